"""`compress`, against scikit-learn and GPyTorch themselves, and its C on the host and on an emulated Cortex-M7."""

import ctypes
import re
import subprocess

import casadi as ca
import fitted_models as models
import gpytorch
import numpy as np
import pandas as pd
import pytest
import torch
from emulated_gps import WARNINGS, as_c, printed_on_cortex_m7, printed_on_linux
from hypothesis import given, settings
from hypothesis import strategies as st
from running import run
from sklearn.compose import TransformedTargetRegressor
from sklearn.decomposition import PCA
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, DotProduct, ExpSineSquared, Matern, RationalQuadratic, WhiteKernel
from sklearn.linear_model import Ridge
from sklearn.multioutput import MultiOutputRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler, StandardScaler

import gpmpc_codegen as gpmpc
from gpmpc_codegen.toolchain.compile import CMAKE

SEEDS, INPUTS, OUTPUTS = st.integers(0, 2**32), st.integers(1, 4), st.integers(1, 3)
POINTS, TARGETS, QUERIES = models.samples(np.random.default_rng(0), 400, 2, 2)


def through_casadi(gp, queries):
    return [each.full().T for each in gp.function.map(len(queries))(np.asarray(queries).T)]


def regressor(kernel=None, points=POINTS, targets=TARGETS[:, 0], **options):
    kernel = kernel or RBF(1.0) + WhiteKernel(0.003)
    return GaussianProcessRegressor(kernel, optimizer=None, **options).fit(points, targets)


def assert_within(budget, found, expected):
    assert np.abs(found[0] - expected[0]).max() <= budget
    assert np.abs(np.sqrt(found[1]) - np.sqrt(expected[1])).max() <= budget


@given(SEEDS, INPUTS, OUTPUTS)
def test_an_uncompressed_gp_is_scikit_learns(seed, inputs, outputs):
    points, targets, queries = models.samples(random := np.random.default_rng(seed), 40, inputs, outputs)
    model, queries = models.scikit_model(random, points + 1, targets), np.vstack([1.5 * queries[:30], points[:3] + 1])
    found = through_casadi(gpmpc.compress(model, error=0), queries)
    np.testing.assert_allclose(found, models.scikit_predictions(model, queries), rtol=0, atol=1e-7)


@pytest.mark.parametrize("kind", ["exact", "variational"])
@given(seed=SEEDS, inputs=INPUTS, outputs=OUTPUTS)
def test_an_uncompressed_gp_is_gpytorchs(kind, seed, inputs, outputs):
    points, targets, queries = models.samples(random := np.random.default_rng(seed), 40, inputs, outputs)
    model = models.torch_model(random, points, targets, kind)
    expected = models.torch_predictions(model, queries[:30])
    np.testing.assert_allclose(through_casadi(gpmpc.compress(model, 0), queries[:30]), expected, rtol=0, atol=1e-7)


@pytest.mark.parametrize("library", ["scikit-learn", "exact", "variational"])
@settings(max_examples=8)
@given(seed=SEEDS, inputs=st.integers(1, 3), outputs=st.integers(1, 2), budget=st.sampled_from([0.003, 0.03]))
def test_held_out_queries_meet_the_budget(library, seed, inputs, outputs, budget):
    points, targets, queries = models.samples(random := np.random.default_rng(seed), 200, inputs, outputs)
    if library == "scikit-learn":
        expected = models.scikit_predictions(model := models.scikit_model(random, points, targets), queries)
    else:
        expected = models.torch_predictions(model := models.torch_model(random, points, targets, library), queries)
    gp = gpmpc.compress(model, budget, queries=points if library == "variational" else None)
    assert gp.error <= budget
    assert_within(budget, through_casadi(gp, queries), expected)


def test_a_looser_budget_and_a_smaller_region_take_fewer_points():
    model = regressor()
    tight, loose = (len(gpmpc.compress(model, error).inducing_points) for error in (0.002, 0.05))
    assert len(gpmpc.compress(model, 0.002, queries=QUERIES / 4).inducing_points) < tight / 2
    assert loose < tight < len(POINTS) / 4


def test_a_budget_as_large_as_a_small_residual_gets_a_warning(caplog):
    seen = np.linspace(-2, 2, 60)[:, None]
    small = GaussianProcessRegressor(1e-4 * RBF(0.7) + WhiteKernel(1e-8), optimizer=None).fit(seen, 0.01 * np.sin(seen))
    gpmpc.compress(small, 1e-4)
    assert "give a smaller one" not in caplog.text
    gpmpc.compress(small)
    assert "give a smaller one" in caplog.text and "the original's mean reaches only 0.01." in caplog.text


def test_wrappers_and_lists_give_an_output_for_each_gp():
    plain = make_pipeline(StandardScaler(), regressor())
    wrapped = TransformedTargetRegressor(MultiOutputRegressor(plain), transformer=MinMaxScaler()).fit(POINTS, TARGETS)
    one = models.torch_model(np.random.default_rng(1), POINTS[:50], TARGETS[:50, :1], "exact")
    mean, _ = through_casadi(gpmpc.compress([wrapped, gpytorch.models.IndependentModelList(one)], 0.01), QUERIES)
    expected = np.hstack([wrapped.predict(QUERIES), models.torch_predictions(one, QUERIES)[0]])
    assert np.abs(mean - expected).max() <= 0.01


def test_a_trained_float32_model_is_taken_and_left_as_it_was():
    x, y = torch.tensor(POINTS[:80]).float(), torch.tensor(TARGETS[:80, 0]).float()
    model = models.Exact(x, y, gpytorch.likelihoods.GaussianLikelihood())
    model.mean_module, model.covar_module = gpytorch.means.ConstantMean(), gpytorch.kernels.MaternKernel()
    (-gpytorch.mlls.ExactMarginalLogLikelihood(model.likelihood, model)(model(x), y)).backward()
    expected = model.eval()(torch.tensor(QUERIES).float()).mean.detach().numpy()
    assert np.abs(through_casadi(gpmpc.compress(model, 0.01), QUERIES)[0][:, 0] - expected).max() <= 0.01
    assert model.train_targets.dtype == torch.float32 and model.prediction_strategy is not None


def test_the_function_can_be_optimised_through_from_an_inducing_point():
    gp, problem = gpmpc.compress(regressor(Matern(1.5, nu=1.5) + WhiteKernel(0.003)), 0.05), ca.Opti()
    query = problem.variable(2)
    problem.minimize((gp.function(query)[0] - 3.2) ** 2 + 1e-6 * ca.sumsqr(query))
    problem.set_initial(query, gp.inducing_points[np.argmin(np.abs(gp.inducing_points).sum(axis=1))])
    problem.solver("ipopt", {"print_time": False}, {"print_level": 0, "sb": "yes"})
    assert float(gp.function(problem.solve().value(query))[0]) == pytest.approx(3.2, abs=1e-3)


def torch_with(**modules):
    model = models.Exact(torch.tensor(POINTS), torch.tensor(TARGETS[:, 0]), gpytorch.likelihoods.GaussianLikelihood())
    for name, module in ({"mean_module": gpytorch.means.ZeroMean()} | modules).items():
        setattr(model, name, module)
    return model


def doubling_its_inputs():
    model = torch_with(covar_module=gpytorch.kernels.RBFKernel())
    model.forward = lambda x: models.Exact.forward(model, 2 * x.float())
    return model


@pytest.mark.parametrize(
    ("make", "named"),
    [
        (lambda: regressor(ExpSineSquared(), POINTS[:, :1], alpha=1.0), "ExpSineSquared"),
        (lambda: regressor(Matern(nu=2.0), alpha=0.1), "Matern with nu = 2.0"),
        (lambda: regressor(RBF() ** 0.5, alpha=0.1), "Exponentiation with the exponent 0.5"),
        (lambda: regressor(type("Mine", (RBF,), {})(), alpha=0.1), "Mine"),
        (lambda: make_pipeline(PCA(), regressor()).fit(POINTS, TARGETS), "PCA"),
        (lambda: make_pipeline(MinMaxScaler(clip=True), regressor()).fit(POINTS, TARGETS), "MinMaxScaler with clip"),
        (lambda: regressor(WhiteKernel()), "only a WhiteKernel"),
        (lambda: Ridge().fit(POINTS, TARGETS), "Ridge"),
        (GaussianProcessRegressor, "has not been fitted"),
        (lambda: "gp.pkl", "is a str"),
        (lambda: [regressor(), regressor(points=POINTS[:, :1])], "different numbers of inputs"),
        (lambda: torch_with(covar_module=gpytorch.kernels.PeriodicKernel()), "PeriodicKernel"),
        (lambda: torch_with(covar_module=gpytorch.kernels.RBFKernel(), features=torch.nn.Linear(2, 2)), "has a Linear"),
        (doubling_its_inputs, "forward that does more"),
    ],
)
def test_anything_else_is_refused_by_name(make, named):
    with pytest.raises(gpmpc.GpmpcError, match=re.escape(named)):
        gpmpc.compress(make())


@pytest.mark.parametrize(
    ("model", "options", "cause"),
    [
        ({}, {"error": -1}, "not negative"),
        ({}, {"queries": [[1, 2, 3]]}, "each of the 2 inputs"),
        ({}, {"max_inducing_points": 5}, "On at most 5 it is out by .* Raise error"),
        ({"kernel": RBF(0.4)}, {"max_inducing_points": 100}, "Add a WhiteKernel"),
    ],
)
def test_a_budget_that_cannot_be_met_gets_its_true_cause(model, options, cause):
    with pytest.raises(gpmpc.GpmpcError, match=cause):
        gpmpc.compress(regressor(**model), **options)


@pytest.fixture(scope="module")
def mixed():
    """Every kind of factor, inputs in UTM with an awkward name, and a variational GP less sure than its prior."""
    kernel = Matern(1.5, nu=2.5) + 0.5 * RationalQuadratic() * RBF(3.0) + 0.1 * DotProduct() + WhiteKernel(0.01)
    shift, unsure = (
        np.array([6e5, 5.8e6]),
        models.torch_model(np.random.default_rng(3), POINTS, TARGETS[:, :1], "variational"),
    )
    table = pd.DataFrame(POINTS + shift, columns=["east */", "north"])
    scaled = make_pipeline(StandardScaler(), GaussianProcessRegressor(kernel, optimizer=None, normalize_y=True))
    unsure.covar_module, unsure.mean_module = gpytorch.kernels.MaternKernel(0.5).double(), gpytorch.means.ZeroMean()
    with torch.no_grad():
        for name, value in unsure.named_parameters():
            value += torch.tensor(shift) if "inducing" in name else 0.3
    return gpmpc.compress([scaled.fit(table, TARGETS), unsure], 0.03), QUERIES[:40] + shift


@pytest.mark.parametrize(("precision", "tolerance"), [("float64", 1e-7), ("float32", 1e-3)])
def test_the_c_agrees_with_casadi_and_every_target_computes_the_same_bits(mixed, tmp_path, precision, tolerance):
    """A UTM coordinate alone rounds by 1e-9. float32 gets a thirtieth of the budget."""
    gp, queries = mixed
    gp.write_c(tmp_path, "residual", precision)
    assert "raising" in (tmp_path / "residual.c").read_text().partition("*/")[2]
    (tmp_path / "queries.h").write_text(f"static const double queries[][2] = {as_c([*queries, [np.nan, 0.0]])};")
    sources = "gp_answers.c", "residual.c", "residual_self_test.c"
    printed = printed_on_cortex_m7(tmp_path, *sources)
    found = printed[1:].reshape(len(queries) + 1, 6, -1).transpose(1, 0, 2)
    assert printed[0] and np.isnan(found[:, -1]).all()
    np.testing.assert_allclose(found[:2, :-1], through_casadi(gp, queries), rtol=0, atol=tolerance)
    np.testing.assert_array_equal(found[2:4], found[[0, 0]])
    for compiler in "gcc", "clang -DRESIDUAL_NO_DISPATCH", "aarch64-linux-gnu-gcc":
        np.testing.assert_array_equal(printed_on_linux(tmp_path, compiler, *sources), printed)


def test_the_mean_does_without_points_that_only_the_variance_needs(tmp_path):
    """Here the targets are so small that the standard deviation sets the number of points."""
    model = regressor(RBF(0.7) + WhiteKernel(0.003), targets=0.1 * TARGETS[:, 0])
    gp = gpmpc.compress(model, 0.01)
    assert_within(0.01, through_casadi(gp, QUERIES), models.scikit_predictions(model, QUERIES))
    gp.write_c(tmp_path)
    assert int(re.findall(r"first_for_mean = (\d+)", (tmp_path / "gp.c").read_text())[0]) > len(gp.inducing_points) / 4
    run("cc", *WARNINGS, "-shared", "-fPIC", "gp.c", "-lm", "-o", "gp.so", cwd=tmp_path)
    query, mean = QUERIES[0].copy(), np.zeros(1)
    ctypes.CDLL(tmp_path / "gp.so").gp_predict(query.ctypes, mean.ctypes, None)
    assert mean[0] == pytest.approx(float(gp.function(query)[0]), abs=1e-10)


@pytest.mark.parametrize("table", [None, "weights0", "lowering0", "raising1", "inverse_lengths0"])
def test_the_test_vectors_hold_and_catch_a_wrong_entry(mixed, tmp_path, table):
    mixed[0].write_c(tmp_path, "residual")
    source = tmp_path / "residual.c"
    source.write_text(re.sub(rf"({table}\[\d+\] = \{{\s*(0\.0,\s+)*)", r"\g<1>1.001 * ", source.read_text()))
    run("cc", *WARNINGS, *tmp_path.glob("*.c"), "-lm", "-o", tmp_path / "test")
    assert subprocess.run([tmp_path / "test"], capture_output=True).returncode == (table is not None)


def test_the_cs_jacobian_is_the_slope_of_scikit_learns_mean(tmp_path):
    """Central differences of 1e-5 are good to about 1e-9."""
    model = make_pipeline(StandardScaler(), regressor(Matern([1.0, 2.0], nu=2.5) + 0.1 * DotProduct(), alpha=0.01))
    gpmpc.compress(model.fit(POINTS[:40] * [1, 3], TARGETS[:40]), 0).write_c(tmp_path)
    run("cc", *WARNINGS, "-shared", "-fPIC", "gp.c", "-lm", "-o", "gp.so", cwd=tmp_path)
    query, mean, jacobian = QUERIES[0].copy(), np.zeros(2), np.zeros((2, 2))
    ctypes.CDLL(tmp_path / "gp.so").gp_predict_with_jacobian(query.ctypes, mean.ctypes, jacobian.ctypes, None)
    steps = 1e-5 * np.eye(2)
    np.testing.assert_allclose(mean, model.predict([query])[0], atol=1e-10)
    np.testing.assert_allclose(
        jacobian.T, (model.predict(query + steps) - model.predict(query - steps)) / 2e-5, atol=1e-7
    )


@pytest.mark.parametrize("length", [1e-4, 2.0])
def test_the_self_test_allows_for_a_gp_without_noise(tmp_path, length):
    """With a long length scale its sums cancel badly. With a short one it is steep at each of its points."""
    points = POINTS[:60] + 20
    gpmpc.compress(regressor(RBF(length), points, np.sin(points[:, 0])), 0, queries=points[:1]).write_c(tmp_path)
    run("cc", "-O2", *tmp_path.glob("*.c"), "-lm", "-o", tmp_path / "test")
    assert "hold" in run(tmp_path / "test")


def test_the_self_test_allows_for_float32s_rounding_of_positions(tmp_path):
    """The points span 400 length scales, so a position's last digit moves the kernel far more than its own."""
    points = POINTS[:20]
    model = regressor(RBF(0.01), points, 5 + np.sin(points[:, 0]), alpha=0.01)
    near = np.vstack([points + step for step in 0.002 * np.random.default_rng(0).normal(size=(6, 2))])
    gpmpc.compress(model, 0.01, queries=near).write_c(tmp_path, precision="float32")
    run("cc", "-O2", *tmp_path.glob("*.c"), "-lm", "-o", tmp_path / "test")
    assert "hold" in run(tmp_path / "test")


def test_the_c_builds_with_cmake_and_overwrites_only_its_own(tmp_path):
    gp = gpmpc.compress(regressor(), 0.05)
    assert gp.write_c(tmp_path) == gp.write_c(tmp_path)
    for arguments in ("-S . -B build", "--build build"):
        run(CMAKE, *arguments.split(), cwd=tmp_path)
    assert "100% tests passed" in run(CMAKE.with_name("ctest"), "--test-dir", tmp_path / "build")
    (tmp_path / "gp.c").write_text("mine")
    with pytest.raises(gpmpc.GpmpcError, match=r"gp\.c exists"):
        gp.write_c(tmp_path)
    assert (tmp_path / "gp.c").read_text() == "mine"
    with pytest.raises(gpmpc.GpmpcError, match="small letters"):
        gp.write_c(tmp_path, "a;b")
    with pytest.raises(gpmpc.GpmpcError, match="rounding alone"):
        gpmpc.compress(regressor(), 1e-5).write_c(tmp_path / "single", precision="float32")
