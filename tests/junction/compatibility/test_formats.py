"""What users store: gpmpc.toml and model files. `samples/` keeps one of each released version."""

import io
import json
import shutil
import tomllib
import zipfile
from functools import reduce
from operator import getitem

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from places import SAMPLES

import gpmpc_codegen as gpmpc
from gpmpc_codegen import GpmpcError
from gpmpc_codegen.junction.prediction.model_file import save_model
from gpmpc_codegen.junction.project import open_project

VERSION_1 = SAMPLES / "version-1"
SMALLEST = '[recordings]\nfiles = ["tracks.csv"]\n[ego]\npath = [[0, 0], [50, 0]]\n'


def opened(folder, content):
    (folder / "gpmpc.toml").write_bytes(content.encode() if isinstance(content, str) else content)
    return open_project(folder).settings


def test_version_1_settings_open_whole(tmp_path):
    shutil.copy(VERSION_1 / "gpmpc.toml", tmp_path)
    stored = tomllib.loads((tmp_path / "gpmpc.toml").read_text())
    assert open_project(tmp_path).settings.model_dump(mode="json", exclude_unset=True) == stored


@pytest.mark.parametrize("kind", ["paper", "calibrated"])
def test_version_1_models_predict_what_they_did(kind):
    expected = json.loads((VERSION_1 / "predictions.json").read_text())[kind]
    mean, radius = gpmpc.rollout_function(gpmpc.load_model(VERSION_1 / f"{kind}.npz"), "right")(*expected["inputs"])[:2]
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
        (SMALLEST + 'route = "a:b"\n', "just one of path .* route .* and routes"),
        (SMALLEST + '[controller]\nprefix = "a; b"\n', "line 6: 'controller.prefix'"),
        (SMALLEST + "speed = \n", "not valid TOML.*line 5"),
        ("version = 2\n" + SMALLEST, "format version 2.*Upgrade"),
        ('[ego]\nroute = "a:b"\n', "'recordings' is missing"),
    ],
)
def test_bad_settings_are_refused_by_key_and_line(tmp_path, content, message):
    with pytest.raises(GpmpcError, match=rf"gpmpc\.toml.*{message}"):
        opened(tmp_path, content)


def rewritten(change, kind="paper"):
    packed = io.BytesIO()
    with zipfile.ZipFile(VERSION_1 / f"{kind}.npz") as old, zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as new:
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
        (lambda name, content: content.replace(b'"version": 1', b'"version": 4'), "format version 4.*Upgrade"),
        (lambda name, content: content.replace(b'"horizon": 40', b'"horizon": "40"'), "where a int belongs"),
        (lambda name, content: content.replace(b'"origin": "0.npy"', b'"origin": "1.npy"'), "'origin' has the shape"),
        (lambda name, content: bytes(300 << 20) if name == "0.npy" else content, "unpacks to more than"),
        (lambda name, content: content.replace(b'"horizon": 40', b'"horizon": 4000000'), "beyond the limits"),
        (pickled_array, "not of row-major float64"),
    ],
    ids=["newer", "wrong-type", "wrong-shape", "oversized", "endless", "pickle"],
)
def test_an_unusable_model_is_refused_by_name(tmp_path, change, message):
    (tmp_path / "model.npz").write_bytes(rewritten(change))
    with pytest.raises(GpmpcError, match=rf"model\.npz.*{message}"):
        gpmpc.load_model(tmp_path / "model.npz")


@given(st.floats(0, 0.999), st.integers(1, 255), st.booleans())
def test_a_damaged_model_is_refused_or_unharmed(tmp_path_factory, share, flip, truncate):
    content, path = bytearray((VERSION_1 / "paper.npz").read_bytes()), tmp_path_factory.mktemp("model") / "model.npz"
    at = int(share * len(content))
    content[at] ^= flip
    path.write_bytes(content[:at] if truncate else content)
    try:
        save_model(gpmpc.load_model(path), path)
    except GpmpcError as error:
        assert "model.npz" in str(error)
    else:
        save_model(gpmpc.load_model(VERSION_1 / "paper.npz"), path.with_name("intact.npz"))
        assert path.read_bytes() == path.with_name("intact.npz").read_bytes()


VALUES = [
    "0",
    "-1",
    "1.5",
    "1e400",
    "nan",
    "true",
    '""',
    '"x"',
    '"\\u0000"',
    "[]",
    "[[]]",
    "[1,2]",
    "{}",
    "{a=1}",
    "[{}]",
    "2026-01-01",
    "99999999999999999999999",
]


@given(st.data())
def test_any_value_for_any_key_gives_settings_or_a_message(tmp_path_factory, data):
    lines = (VERSION_1 / "gpmpc.toml").read_text().splitlines()
    for at in data.draw(st.lists(st.integers(0, len(lines) - 1), min_size=1, max_size=3)):
        lines[at] = lines[at].partition("=")[0] + "=" + data.draw(st.sampled_from(VALUES) | st.text(max_size=5))
    try:
        assert opened(tmp_path_factory.mktemp("settings"), "\n".join(lines).encode(errors="replace")).version == 1
    except GpmpcError as error:
        assert "gpmpc.toml" in str(error)


def leaves(value, path=()):
    children = value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ()
    return [path, *(leaf for key, child in children for leaf in leaves(child, (*path, key)))]


@pytest.mark.parametrize("kind", ["paper", "calibrated"])
@given(data=st.data())
def test_any_value_in_a_model_gives_a_usable_model_or_a_message(tmp_path_factory, kind, data):
    def change(name, content):
        if name != "model.json":
            return content
        root = json.loads(content)
        *way, last = data.draw(st.sampled_from(leaves(root)[1:]))
        arrays = st.integers(0, 40).map("{}.npy".format)
        reduce(getitem, way, root)[last] = data.draw(
            st.sampled_from([0, -1, 0.0, -1.5, 10**12, "", [], {}, None]) | arrays
        )
        return json.dumps(root)

    (path := tmp_path_factory.mktemp("model") / "model.npz").write_bytes(rewritten(change, kind))
    try:
        model = gpmpc.load_model(path)
    except GpmpcError as error:
        assert "model.npz" in str(error)
    else:
        assert gpmpc.rollout_function(model, model.predictor.movements[0].name).n_out() >= 2
