"""scikit-learn's GPs, with the scalers around them folded in. Types are compared exactly: a subclass may differ."""

from dataclasses import replace
from typing import Any

import numpy as np
from sklearn import preprocessing
from sklearn.compose import TransformedTargetRegressor
from sklearn.gaussian_process import GaussianProcessRegressor, kernels
from sklearn.multioutput import MultiOutputRegressor
from sklearn.pipeline import Pipeline

from gpmpc_codegen.arrays import Array
from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.gp.fitted import FittedGp, TrainingData
from gpmpc_codegen.gp.kernels import MATERN_ORDERS, Kernel, Kind

_HIGHEST_POWER = 6
_SCALERS = "StandardScaler, MinMaxScaler, MaxAbsScaler and RobustScaler"


def read_estimator(estimator: Any, name: str) -> list[FittedGp]:
    kind = type(estimator)
    if kind is GaussianProcessRegressor:
        parts = [_regressor(estimator, name)]
    elif kind is MultiOutputRegressor:
        parts = [part for member in _fitted(estimator, "estimators_", name) for part in read_estimator(member, name)]
    elif kind is TransformedTargetRegressor:
        parts = _unscaled(read_estimator(_fitted(estimator, "regressor_", name), name), estimator.transformer_, name)
    elif kind is Pipeline:
        parts = read_estimator(estimator.steps[-1][1], name)
        for _, step in estimator.steps[-2::-1]:
            if step not in (None, "passthrough"):
                parts = [_named(part.after(*_scaling(step, name)), step) for part in parts]
        return parts
    else:
        raise GpmpcError(
            f"{name} is or holds a {kind.__name__}, which cannot be exported. Pass a GaussianProcessRegressor, alone "
            "or in a Pipeline, a MultiOutputRegressor or a TransformedTargetRegressor."
        )
    return [_named(part, estimator) for part in parts]


def _named(gp: FittedGp, estimator: Any) -> FittedGp:
    return replace(gp, input_names=tuple(map(str, getattr(estimator, "feature_names_in_", gp.input_names))))


def _fitted(estimator: Any, field: str, name: str) -> Any:
    if not hasattr(estimator, field):
        raise GpmpcError(f"{name} has not been fitted. Call its fit method first.")
    return getattr(estimator, field)


def _regressor(regressor: Any, name: str) -> FittedGp:
    given = _fitted(regressor, "X_train_", name)
    if not regressor.kernel_.requires_vector_input:
        raise GpmpcError(f"{name} uses the kernel {regressor.kernel_}, which cannot be exported: it is not on vectors.")
    points = np.asarray(given, dtype=float)
    targets = np.reshape(regressor.y_train_, (len(points), -1)).astype(float)
    kernel = _kernel(regressor.kernel_, points.shape[1], name)
    if not kernel.smooth.terms:
        raise GpmpcError(f"{name} has only a WhiteKernel, so it predicts nothing. Add an RBF kernel.")
    # normalize_y's offset and scale are in private fields.
    offset, scales = (
        np.broadcast_to(each, targets.shape[1]).astype(float)
        for each in (regressor._y_train_mean, regressor._y_train_std)
    )
    data = TrainingData(targets, np.broadcast_to(regressor.alpha, len(points)).astype(float))
    weights, slopes = np.reshape(regressor.alpha_, targets.shape), np.zeros((points.shape[1], len(offset)))
    return FittedGp(kernel, points, np.asarray(regressor.L_, dtype=float), weights, offset, slopes, scales, data=data)


def _kernel(kernel: Any, inputs: int, name: str) -> Kernel:
    kind, what = type(kernel), type(kernel).__name__
    if kind in (kernels.Sum, kernels.Product):
        first, second = _kernel(kernel.k1, inputs, name), _kernel(kernel.k2, inputs, name)
        return first + second if kind is kernels.Sum else first * second
    if kind is kernels.ConstantKernel:
        return Kernel.constant(float(kernel.constant_value))
    if kind is kernels.WhiteKernel:
        return Kernel.constant(float(kernel.noise_level), white=True)
    if kind is kernels.DotProduct:
        return Kernel.of(Kind.DOT_PRODUCT, np.ones(inputs), float(kernel.sigma_0) ** 2)
    if kind is kernels.Exponentiation:
        if kernel.exponent in range(1, _HIGHEST_POWER + 1):
            return _kernel(kernel.kernel, inputs, name) ** int(kernel.exponent)
        what += f" with the exponent {kernel.exponent}"
    elif kind is kernels.Matern and kernel.nu not in MATERN_ORDERS:
        what += f" with nu = {kernel.nu}"
    elif kind in (kernels.RBF, kernels.Matern, kernels.RationalQuadratic):
        precisions = np.broadcast_to(np.squeeze(kernel.length_scale), inputs).astype(float) ** -2
        if kind is kernels.RationalQuadratic:
            return Kernel.of(Kind.RATIONAL_QUADRATIC, precisions, float(kernel.alpha))
        return Kernel.of(Kind.RBF, precisions) if kind is kernels.RBF else Kernel.of(Kind.MATERN, precisions, kernel.nu)
    raise GpmpcError(
        f"{name} uses the kernel {what}, which cannot be exported. Refit it with sums, products and whole powers up to "
        f"{_HIGHEST_POWER} of ConstantKernel, WhiteKernel, RBF, RationalQuadratic, DotProduct and Matern with nu = "
        "0.5, 1.5 or 2.5."
    )


def _scaling(step: Any, name: str) -> tuple[Array, Array]:
    """The step as x -> (x - centre) * scales."""
    kind = type(step)
    known = preprocessing.StandardScaler, preprocessing.RobustScaler, preprocessing.MaxAbsScaler
    if kind not in (*known, preprocessing.MinMaxScaler) or getattr(step, "clip", False):
        what = kind.__name__ + " with clip=True" * getattr(step, "clip", False)
        raise GpmpcError(f"{name} has the step {what}, which cannot be exported. Only {_SCALERS} can be folded in.")
    ones = np.ones(_fitted(step, "n_features_in_", name))
    if kind is preprocessing.MinMaxScaler:
        return -step.min_ / step.scale_ * ones, step.scale_ * ones
    centre = step.mean_ if getattr(step, "with_mean", False) else getattr(step, "center_", None)
    return ones * (0.0 if centre is None else centre), ones / (1.0 if step.scale_ is None else step.scale_)


def _unscaled(parts: list[FittedGp], scaler: Any, name: str) -> list[FittedGp]:
    if type(scaler) is preprocessing.FunctionTransformer and scaler.func is None:
        return parts
    ends = np.cumsum([len(part.offset) for part in parts])[:-1]
    centres, factors = (np.split(each, ends) for each in _scaling(scaler, name))
    return [
        replace(part, offset=centre + part.offset / factor, slopes=part.slopes / factor, scales=part.scales / factor)
        for part, centre, factor in zip(parts, centres, factors, strict=True)
    ]
