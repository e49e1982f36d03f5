"""scikit-learn's `GaussianProcessRegressor`: fitting one, and taking over a fitted one without changing its meaning."""

import warnings
from itertools import product
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, Product, Sum, WhiteKernel

from gpmpc_codegen.arrays import Array
from gpmpc_codegen.drivers.gp import Kernel, Regression
from gpmpc_codegen.errors import GpmpcError

_Term = tuple[float, Array | None]  # a variance and squared inverse lengths; None for white noise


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


def from_regressor(regressor: Any, name: str = "the regressor") -> Regression:
    if not isinstance(regressor, GaussianProcessRegressor):
        raise GpmpcError(f"{name} is a {type(regressor).__name__}. Pass a scikit-learn GaussianProcessRegressor.")
    if not hasattr(regressor, "X_train_"):
        raise GpmpcError(f"{name} has not been fitted. Call its fit method first.")
    inputs = np.asarray(regressor.X_train_, dtype=float)
    normalised = np.reshape(regressor.y_train_, (len(inputs), -1))
    # normalize_y scales the kernel and alpha along with the targets. scikit-learn keeps the scale in private fields.
    offset = np.broadcast_to(regressor._y_train_mean, normalised.shape[1]).astype(float)
    scales = np.unique(regressor._y_train_std)
    if len(scales) > 1:
        raise GpmpcError(f"{name} has several outputs and normalize_y. Fit one regressor for each output.")
    power = float(scales[0]) ** 2
    terms = _expand(regressor.kernel_, inputs.shape[1], name)
    smooth = [(variance, squares) for variance, squares in terms if squares is not None]
    if not smooth:
        raise GpmpcError(f"{name} has only a WhiteKernel, so it predicts nothing. Add an RBF kernel.")
    kernel = Kernel(power * np.array([term[0] for term in smooth]), np.sqrt([term[1] for term in smooth]))
    noise = power * sum(variance for variance, squares in terms if squares is None)
    nugget = power * np.broadcast_to(regressor.alpha, len(inputs)).astype(float)
    return Regression(kernel, inputs, offset + scales[0] * normalised, offset, float(noise), nugget)


def to_regressor(regression: Regression) -> GaussianProcessRegressor:
    """The same GP in scikit-learn, for targets less their offset."""
    kernel = WhiteKernel(regression.noise)
    for variance, scale in zip(regression.kernel.variances, regression.kernel.inverse_lengths, strict=True):
        kernel = ConstantKernel(variance) * RBF(1 / np.maximum(scale, 1e-30)) + kernel
    regressor = GaussianProcessRegressor(kernel, alpha=regression.nugget, optimizer=None)
    return regressor.fit(regression.inputs, regression.targets - regression.offset)


def _expand(kernel: Any, inputs: int, name: str) -> list[_Term]:
    """Multiply a kernel out into a sum of terms."""
    kind = type(kernel)  # not isinstance: Matern is a subclass of RBF
    if kind is ConstantKernel:
        return [(float(kernel.constant_value), np.zeros(inputs))]
    if kind is RBF:
        return [(1.0, np.broadcast_to(np.squeeze(kernel.length_scale), inputs).astype(float) ** -2)]
    if kind is WhiteKernel:
        return [(float(kernel.noise_level), None)]
    if kind not in (Sum, Product):
        raise GpmpcError(
            f"{name} uses the kernel {kind.__name__}, which cannot be exported. "
            "Refit it with sums and products of ConstantKernel, RBF and WhiteKernel."
        )
    first, second = _expand(kernel.k1, inputs, name), _expand(kernel.k2, inputs, name)
    if kind is Sum:
        return first + second
    return [(a * b, None if p is None or q is None else p + q) for (a, p), (b, q) in product(first, second)]
