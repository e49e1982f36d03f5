"""What users store: gpmpc.toml and model files. `samples/` keeps one of each released version."""

import io
import json
import shutil
import tomllib
import zipfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpmpc_codegen as gpmpc
from gpmpc_codegen import GpmpcError
from gpmpc_codegen.drivers.model_file import save_model
from gpmpc_codegen.project.folder import open_project

SAMPLES = Path(__file__).parent / "samples/version-1"
SMALLEST = '[recordings]\nfiles = ["tracks.csv"]\n[ego]\npath = [[0, 0], [50, 0]]\n'


def opened(folder, content):
    (folder / "gpmpc.toml").write_bytes(content.encode() if isinstance(content, str) else content)
    return open_project(folder).settings


def test_version_1_settings_open_whole(tmp_path):
    shutil.copy(SAMPLES / "gpmpc.toml", tmp_path)
    stored = tomllib.loads((tmp_path / "gpmpc.toml").read_text())
    assert open_project(tmp_path).settings.model_dump(mode="json", exclude_unset=True) == stored


@pytest.mark.parametrize("kind", ["paper", "calibrated"])
def test_version_1_models_predict_what_they_did(kind):
    expected = json.loads((SAMPLES / "predictions.json").read_text())[kind]
    mean, radius = gpmpc.rollout_function(gpmpc.load_model(SAMPLES / f"{kind}.npz"), "right")(*expected["inputs"])[:2]
    np.testing.assert_allclose([*mean.full()[-1], float(radius[-1])], expected["end"], atol=1e-9)


def test_saving_a_loaded_model_gives_the_same_bytes(paper, tmp_path):
    save_model(paper.model, tmp_path / "again.npz")
    assert (tmp_path / "again.npz").read_bytes() == paper.model_file.read_bytes()


def test_a_byte_order_mark_and_windows_line_ends_change_nothing(tmp_path):
    assert opened(tmp_path, SMALLEST.replace("\n", "\r\n").encode("utf-8-sig")) == opened(tmp_path, SMALLEST)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (SMALLEST + "sped = 3\n", "line 5: unknown key 'ego.sped'. Did you mean 'speed'"),
        (SMALLEST + "horizon = 3\n", r"line 5: .* belongs under \[controller\]"),
        (SMALLEST + "speed = -1\n", "line 5: 'ego.speed': it must be greater"),
        (SMALLEST + 'speed = "8"\n', "line 5: 'ego.speed': it must be a valid number"),
        (SMALLEST + "speed = nan\n", "line 5: 'ego.speed'"),
        (SMALLEST + 'route = "a:b"\n', "either path .* or route"),
        (SMALLEST + '[controller]\nprefix = "a; b"\n', "line 6: 'controller.prefix'"),
        (SMALLEST + "speed = \n", "not valid TOML.*line 5"),
        ("version = 2\n" + SMALLEST, "format version 2.*Upgrade"),
        ('[ego]\nroute = "a:b"\n', "'recordings' is missing"),
    ],
)
def test_bad_settings_are_refused_by_key_and_line(tmp_path, content, message):
    with pytest.raises(GpmpcError, match=rf"gpmpc\.toml.*{message}"):
        opened(tmp_path, content)


def rewritten(change):
    packed = io.BytesIO()
    with zipfile.ZipFile(SAMPLES / "paper.npz") as old, zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as new:
        for name in old.namelist():
            new.writestr(name, change(name, old.read(name)))
    return packed.getvalue()


def pickled_array(name, content):
    stream = io.BytesIO()
    np.save(stream, np.array([print], dtype=object))
    return stream.getvalue() if name == "0.npy" else content


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda name, content: content.replace(b'"version": 1', b'"version": 2'), "format version 2.*Upgrade"),
        (lambda name, content: content.replace(b'"horizon": 40', b'"horizon": "40"'), "where a int belongs"),
        (lambda name, content: content.replace(b'"origin": "0.npy"', b'"origin": "1.npy"'), "'origin' has the shape"),
        (lambda name, content: bytes(300 << 20) if name == "0.npy" else content, "unpacks to more than"),
        (pickled_array, "not of row-major float64"),
    ],
    ids=["newer", "wrong-type", "wrong-shape", "oversized", "pickle"],
)
def test_an_unusable_model_is_refused_by_name(tmp_path, change, message):
    (tmp_path / "model.npz").write_bytes(rewritten(change))
    with pytest.raises(GpmpcError, match=rf"model\.npz.*{message}"):
        gpmpc.load_model(tmp_path / "model.npz")


@given(st.floats(0, 0.999), st.integers(1, 255), st.booleans())
def test_a_damaged_model_is_refused_or_unharmed(tmp_path_factory, share, flip, truncate):
    content, path = bytearray((SAMPLES / "paper.npz").read_bytes()), tmp_path_factory.mktemp("model") / "model.npz"
    at = int(share * len(content))
    content[at] ^= flip
    path.write_bytes(content[:at] if truncate else content)
    try:
        save_model(gpmpc.load_model(path), path)
    except GpmpcError as error:
        assert "model.npz" in str(error)
    else:
        save_model(gpmpc.load_model(SAMPLES / "paper.npz"), path.with_name("intact.npz"))
        assert path.read_bytes() == path.with_name("intact.npz").read_bytes()
