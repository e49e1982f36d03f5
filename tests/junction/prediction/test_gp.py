from itertools import islice

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, DotProduct, Matern, RationalQuadratic
from sklearn.gaussian_process.kernels import ConstantKernel as Constant
from sklearn.gaussian_process.kernels import WhiteKernel as White

from gpmpc_codegen import GpmpcError
from gpmpc_codegen.gp.symbolic import gp_function_with_gradient
from gpmpc_codegen.junction.prediction.gp import JITTER
from gpmpc_codegen.junction.prediction.packing import is_packed, packed_posterior
from gpmpc_codegen.junction.prediction.regressors import from_regressor

RANDOM = np.random.default_rng(0)
INPUTS, QUERIES = RANDOM.uniform(-10, 10, (60, 2)), RANDOM.uniform(-14, 14, (25, 2))
TARGETS = 7 + 3 * np.sin(INPUTS[:, 0] / 3) + 0.2 * INPUTS[:, 1] + RANDOM.normal(0, 0.1, 60)
KERNELS = [
    RBF(3.0),
    2.0 * RBF([3.0, 6.0]) + White(0.05),
    Constant(4.0) * (RBF(4.0) + White(0.01)) + Constant(0.5),
    1.5 * RBF(8.0) + 0.3 * RBF([2.0, 3.0]) * RBF(5.0) + White(0.02) * RBF(1.0),
]


def fitted(kernel, **options):
    return GaussianProcessRegressor(kernel, optimizer=None, **options).fit(INPUTS, TARGETS)


@pytest.mark.parametrize("kernel", KERNELS, ids=str)
@pytest.mark.parametrize("normalize_y", [False, True])
@pytest.mark.parametrize("alpha", [0.01, RANDOM.uniform(0.01, 0.3, 60)], ids=["alpha", "alphas"])
def test_an_imported_gp_means_what_it_means_in_scikit_learn(kernel, normalize_y, alpha):
    regressor = fitted(kernel, normalize_y=normalize_y, alpha=alpha)
    expected_mean, expected_deviation = regressor.predict(QUERIES, return_std=True)
    exact = from_regressor(regressor).exact()
    exported = [each.full().ravel() for each in gp_function_with_gradient(exact.factored).map(len(QUERIES))(QUERIES.T)]
    for mean, variance in (exact.predict(QUERIES), exported[:2]):
        np.testing.assert_allclose(mean.ravel(), expected_mean, rtol=0, atol=1e-8)
        np.testing.assert_allclose(variance, expected_deviation**2, rtol=0, atol=1e-8)
    slopes = [
        (regressor.predict(QUERIES + step) - regressor.predict(QUERIES - step)) / 2e-5 for step in 1e-5 * np.eye(2)
    ]
    for gradient in (exact.gradient(QUERIES), exported[2].reshape(-1, 2)):
        np.testing.assert_allclose(gradient, np.transpose(slopes), atol=1e-7)  # the differences' own error


def test_the_papers_fitted_gps_agree_with_scikit_learn(paper):
    for field in paper.model.predictor.fields:
        for regression in field.regressions:
            kernel = regression.kernel.variances[0] * RBF(1 / regression.kernel.inverse_lengths[0]) + White(
                regression.noise
            )
            regressor = GaussianProcessRegressor(kernel, optimizer=None).fit(
                regression.inputs, regression.targets[:, 0]
            )
            mean, deviation = regressor.predict(field.movement.path.points, return_std=True)
            found = np.column_stack(regression.exact().predict(field.movement.path.points))
            np.testing.assert_allclose(found, np.column_stack([mean, deviation**2]), rtol=0, atol=1e-8)


@pytest.mark.parametrize("kernel", [Matern(), RBF() + DotProduct(), 2 * RationalQuadratic(), RBF() ** 0.5], ids=str)
def test_any_other_kernel_is_refused_by_name(kernel):
    with pytest.raises(
        GpmpcError, match=r"kernel (Matern|DotProduct|RationalQuadratic|Exponentiation.*), which cannot"
    ):
        from_regressor(fitted(kernel, alpha=0.1))


def test_an_unfitted_regressor_is_refused():
    with pytest.raises(GpmpcError, match="has not been fitted"):
        from_regressor(GaussianProcessRegressor())


def textbook(regression, points):
    """Titsias' posterior at the queries and his lower bound, with plain inverses."""
    kernel, noise, targets = regression.kernel, regression.noise + regression.nugget[0], regression.targets[:, 0]
    k_mm = kernel(points, points) + JITTER * kernel.prior_variance * np.eye(len(points))
    k_mn, k_mq = kernel(points, INPUTS), kernel(points, QUERIES)
    sigma = np.linalg.inv(k_mm + k_mn @ k_mn.T / noise)
    variance = regression.noise + kernel.prior_variance - np.diag(k_mq.T @ (np.linalg.inv(k_mm) - sigma) @ k_mq)
    explained = k_mn.T @ np.linalg.solve(k_mm, k_mn)
    covariance = explained + noise * np.eye(len(INPUTS))
    bound = (
        -np.linalg.slogdet(covariance)[1] - targets @ np.linalg.solve(covariance, targets) + np.trace(explained) / noise
    )
    return k_mq.T @ sigma @ k_mn @ targets / noise, variance, bound


def test_the_sparse_posterior_is_the_variational_one():
    regression = from_regressor(fitted(KERNELS[1]))
    mean, variance = regression.sparse(INPUTS[:12]).predict(QUERIES)
    np.testing.assert_allclose([mean[:, 0], variance], textbook(regression, INPUTS[:12])[:2], atol=1e-8)


def test_each_inducing_point_raises_the_bound_most():
    regression, chosen = from_regressor(fitted(KERNELS[1])), []
    for _, index in zip(range(6), regression.inducing_order(), strict=False):
        others = [other for other in range(len(INPUTS)) if other not in chosen]
        assert index == max(others, key=lambda other: textbook(regression, INPUTS[[*chosen, other]])[2])
        chosen.append(index)


@given(st.floats(0.5, 300), st.integers(1, 60))
def test_the_variance_is_never_negative(length, size):
    regression = from_regressor(fitted(100.0 * RBF(length), alpha=1e-6))
    assert (regression.sparse(INPUTS[:size]).predict(INPUTS)[1] >= 0).all()


def test_a_packed_posterior_is_small_and_stays_near_scikit_learns():
    random = np.random.default_rng(0)
    inputs, queries = random.uniform([0, -1], [150, 1], (2, 600, 2))
    targets = np.sin(inputs[:, 0] / 8) * inputs[:, 1] + random.normal(0, 0.5, 600)
    regressor = GaussianProcessRegressor(RBF([8.0, 2.0]), alpha=0.25, optimizer=None).fit(inputs, targets)
    regression = from_regressor(regressor)
    points = inputs[list(islice(regression.inducing_order(), 60))]
    packed = packed_posterior(regression, points, budget=0.1)
    assert is_packed(packed) and not is_packed(packed_posterior(regression, points, budget=0.001))
    assert np.count_nonzero(packed.factor) < 0.7 * 60 * 61 / 2
    (mean, variance), (expected, deviation) = packed.predict(queries), regressor.predict(queries, return_std=True)
    # The noise has a deviation of 0.5.
    assert np.abs(mean[:, 0] - expected).max() < 0.02
    assert np.quantile(np.abs(np.sqrt(variance) - deviation), 0.95) < 0.05
