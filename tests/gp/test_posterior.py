"""A compressed GP as data: its covariance, its region, and its file."""

import io
import json
import zipfile

import fitted_models as models
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from places import SAMPLES
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, DotProduct, WhiteKernel

import gpmpc_codegen as gpmpc
from gpmpc_codegen.gp.posterior import posterior_of
from gpmpc_codegen.gp.saving import from_bytes, to_bytes

SAMPLE = SAMPLES / "gp-1" / "residual.npz"
POINTS, TARGETS, QUERIES = models.samples(np.random.default_rng(0), 150, 2, 2)


@pytest.fixture(scope="module")
def regressor():
    kernel = RBF(1.5) + 0.1 * DotProduct() + WhiteKernel(0.01)
    return GaussianProcessRegressor(kernel, optimizer=None, normalize_y=True).fit(POINTS, TARGETS)


@pytest.mark.parametrize(("budget", "tolerance"), [(0, 1e-9), (0.003, 0.001)])
def test_covariance_and_noise_are_scikit_learns(regressor, budget, tolerance):
    """Deviations are below 0.16, so 0.003 in them is at most 0.001 in a covariance."""
    posterior, queries = posterior_of(gpmpc.compress(regressor, budget)), QUERIES[:30]
    covariance, noise = posterior.covariance(queries, queries), posterior.noise(queries)
    whole = covariance + noise.T[:, :, None] * np.eye(30)
    assert np.abs(whole - regressor.predict(queries, return_cov=True)[1].transpose(2, 0, 1)).max() < tolerance
    assert np.linalg.eigvalsh(covariance).min() > -1e-12
    np.testing.assert_allclose(noise, np.tile(0.01 * TARGETS.var(axis=0), (30, 1)))
    np.testing.assert_allclose(posterior.covariance(queries[:3], queries), covariance[:, :3], atol=1e-12)
    mean, variance = (each.full().T for each in posterior.function.map(30)(queries.T))
    np.testing.assert_allclose([posterior.mean(queries), posterior.variance(queries)], [mean, variance], atol=1e-9)
    np.testing.assert_allclose(whole.diagonal(axis1=1, axis2=2).T, variance, atol=1e-9)


def test_the_region_is_the_box_or_the_neighbourhood_of_the_queries(regressor):
    angles = np.linspace(0, 2 * np.pi, 200)
    ring = np.column_stack([np.cos(angles), np.sin(angles)])
    box, near = (posterior_of(gpmpc.compress(regressor, 0.02, queries=each)) for each in (None, ring))
    asked = [[0.6, 0.8], [0, 0], POINTS.max(axis=0), 1.2 * POINTS.max(axis=0), [np.nan, 0]]
    assert box.outside(asked).tolist() == [False, False, False, True, True]
    assert near.outside(asked).tolist() == [False, True, True, True, True]


@settings(max_examples=10)
@given(st.integers(0, 2**32), st.integers(1, 3), st.integers(1, 2))
def test_a_saved_gp_is_the_same_gp_and_the_same_bytes(seed, inputs, outputs):
    points, targets, queries = models.samples(random := np.random.default_rng(seed), 20, inputs, outputs)
    posterior = posterior_of(gpmpc.compress(models.scikit_model(random, points, targets), 0))
    loaded = from_bytes(data := to_bytes(posterior), "the test")
    assert to_bytes(loaded) == data
    for name in ("mean", "variance", "outside"):
        np.testing.assert_allclose(*(getattr(each, name)(queries[:20]) for each in (loaded, posterior)), atol=1e-10)


def test_a_loaded_gp_does_all_that_a_compressed_one_does(regressor, tmp_path):
    first, second = (gpmpc.compress(regressor, 0.02).save(tmp_path / name) for name in ("a.npz", "new/b.npz"))
    assert first.read_bytes() == second.read_bytes()
    gp = gpmpc.load_gp(str(first))
    assert 0 < gp.error <= 0.02 and gp.write_c(tmp_path / "c")
    assert np.abs(gp.function(QUERIES[0])[0].full().T - regressor.predict(QUERIES[:1])).max() <= 0.02
    with pytest.raises(gpmpc.GpmpcError, match="cannot be written"):
        gp.save(tmp_path)


def test_the_released_file_predicts_what_it_did():
    expected, gp = json.loads(SAMPLE.with_name("predictions.json").read_text()), gpmpc.load_gp(SAMPLE)
    found = [each.full().T for each in gp.function.map(len(expected["queries"]))(np.transpose(expected["queries"]))]
    np.testing.assert_allclose(found, [expected["means"], expected["variances"]], rtol=0, atol=1e-9)
    assert posterior_of(gp).input_names == ("speed", "steering")


def edited(old, new):
    packed = io.BytesIO()
    with zipfile.ZipFile(SAMPLE) as sample, zipfile.ZipFile(packed, "w") as archive:
        for name in sample.namelist():
            archive.writestr(
                name, sample.read(name).replace(old, new, 1) if name == "model.json" else sample.read(name)
            )
    return packed.getvalue()


def numpys_own():
    np.savez(packed := io.BytesIO(), weights=np.array([print], dtype=object))
    return packed.getvalue()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (lambda: SAMPLE.read_bytes()[:-40], "not an intact GP file"),
        (lambda: SAMPLE.read_bytes().replace(b"Matern", b"Mateln"), "CRC"),
        (lambda: b"", "not an intact GP file"),
        (numpys_own, "another kind of archive"),
        ((SAMPLES / "version-1" / "paper.npz").read_bytes, "another kind of archive"),
        (lambda: edited(b'"version": 1', b'"version": 2'), "format version 2.*Upgrade"),
        (lambda: edited(b'"Matern"', b'"Periodic"'), "Periodic"),
        (lambda: edited(b'"shape": 2.5', b'"shape": 2.0'), "unknown order"),
        (lambda: edited(b'"weights": "', b'"weights": "0.npy", "was": "'), "'weights' has the shape"),
        (lambda: None, "No such file"),
    ],
)
def test_any_other_file_is_refused_with_its_name_and_the_cause(tmp_path, content, cause):
    if (data := content()) is not None:
        (tmp_path / "mine.npz").write_bytes(data)
    with pytest.raises(gpmpc.GpmpcError, match=rf"mine\.npz.*{cause}"):
        gpmpc.load_gp(tmp_path / "mine.npz")


def test_what_is_not_a_compressed_gp_is_told_what_to_do(regressor):
    for other, cure in (
        (regressor, "compress it first"),
        (SAMPLE, "load_gp"),
        (gpmpc.load_gp(SAMPLE).function, "not its"),
    ):
        with pytest.raises(gpmpc.GpmpcError, match=cure):
            posterior_of(other)
