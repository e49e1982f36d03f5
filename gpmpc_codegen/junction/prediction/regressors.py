"""scikit-learn's `GaussianProcessRegressor`: fitting one, and its form in the predictors, with the same meaning."""

import warnings
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, WhiteKernel

from gpmpc_codegen.arrays import Array
from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.gp.fitted import FittedGp
from gpmpc_codegen.gp.kernels import Kind
from gpmpc_codegen.gp.reading import read_gps
from gpmpc_codegen.junction.prediction.gp import Kernel, Regression


def fit_regressor(inputs: Array, targets: Array, shortest_lengths: Array) -> GaussianProcessRegressor:
    """A zero-mean GP with a squared-exponential kernel, its hyperparameters by marginal likelihood."""
    power = float(np.mean(targets**2)) + 1e-4
    spread = float(np.mean(np.var(targets, axis=0))) + 1e-4
    kernel = ConstantKernel(power, (1e-3 * power, 1e2 * power)) * RBF(
        4 * shortest_lengths, np.outer(shortest_lengths, [1, 200])
    ) + WhiteKernel(0.3 * spread, (1e-4 * power, 10 * power))
    with warnings.catch_warnings():
        # A length at its upper bound only says that this input does not matter.
        warnings.simplefilter("ignore", ConvergenceWarning)
        return GaussianProcessRegressor(kernel).fit(inputs, targets)


def from_regressor(regressor: Any) -> Regression:
    name = "the regressor"
    return as_regression(read_gps(regressor, name)[0], name)


def as_regression(gp: FittedGp, name: str) -> Regression:
    """In the form that the generated predictors evaluate: exact, and a sum of squared-exponential terms."""
    others = sorted({factor.kind for term in gp.kernel.terms for factor in term.factors} - {Kind.RBF})
    if others or gp.data is None or gp.slopes.any():
        what = (
            f"uses the kernel {others[0]}"
            if others
            else "is variational, sparse or multitask"
            if gp.data is None
            else "has a linear mean"
        )
        raise GpmpcError(
            f"{name} {what}, which cannot be exported to the paper's predictor. Import it into a project with "
            'predictor.kind = "calibrated", or refit it with sums and products of ConstantKernel, RBF and WhiteKernel.'
        )
    power, smooth, none = float(gp.scales[0]) ** 2, gp.kernel.smooth.terms, np.zeros(gp.points.shape[1])
    squares = [sum((factor.precisions for factor in term.factors), none) for term in smooth]
    kernel = Kernel(power * np.array([term.variance for term in smooth]), np.sqrt(squares))
    noise = power * sum(term.variance for term in gp.kernel.terms if term.white)
    targets = gp.offset + gp.scales * gp.data.targets
    return Regression(kernel, gp.points, targets, gp.offset, float(noise), power * gp.data.nugget)


def to_regressor(regression: Regression) -> GaussianProcessRegressor:
    """The same GP in scikit-learn, for targets less their offset."""
    kernel = WhiteKernel(regression.noise)
    for variance, scale in zip(regression.kernel.variances, regression.kernel.inverse_lengths, strict=True):
        kernel = ConstantKernel(variance) * RBF(1 / np.maximum(scale, 1e-30)) + kernel
    regressor = GaussianProcessRegressor(kernel, alpha=regression.nugget, optimizer=None)
    return regressor.fit(regression.inputs, regression.targets - regression.offset)
