"""scikit-learn's GPs, with the scalers around them folded in. Types are compared exactly: a subclass may differ."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn import preprocessing
from sklearn.compose import ColumnTransformer, TransformedTargetRegressor
from sklearn.gaussian_process import GaussianProcessRegressor, kernels
from sklearn.model_selection._search import BaseSearchCV
from sklearn.multioutput import MultiOutputRegressor
from sklearn.pipeline import Pipeline

from gpmpc_codegen.arrays import Array, Indices
from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.gp.agreement import FLOAT32, FLOAT64, Imported, require_agreement
from gpmpc_codegen.gp.fitted import FittedGp, TrainingData, with_outputs_unscaled
from gpmpc_codegen.gp.kernels import MATERN_ORDERS, Kernel, Kind

_HIGHEST_POWER = 6
_SCALERS = "StandardScaler, MinMaxScaler, MaxAbsScaler and RobustScaler"
_ADVICE = (
    "If it has next to no noise, rounding alone moves it that far: add a WhiteKernel or raise alpha. If it has been "
    "changed since it was fitted, fit it again."
)


@dataclass(frozen=True, eq=False)
class _Scaling:
    """x -> (x[columns] - centre) * scales."""

    columns: Indices
    centre: Array
    scales: Array

    @staticmethod
    def identity(inputs: int) -> "_Scaling":
        return _Scaling(np.arange(inputs), np.zeros(inputs), np.ones(inputs))

    def then(self, later: "_Scaling") -> "_Scaling":
        centre, scales = self.centre[later.columns], self.scales[later.columns]
        return _Scaling(self.columns[later.columns], centre + later.centre / scales, scales * later.scales)


def read_estimator(estimator: Any, name: str, allowed: float) -> Imported:
    """Whatever hides a GP's variance is not asked for it, so the GP inside is compared with its export too."""

    def inside(member: Any) -> Imported:
        require_agreement(found := read_estimator(member, name, allowed), name, allowed)
        return found

    kind, steps = type(estimator), _steps(estimator)
    if type(steps[-1]) is GaussianProcessRegressor:
        parts = [_regressor(steps[-1], name)]
        tolerance = FLOAT32 if np.asarray(steps[-1].X_train_).dtype == np.float32 else FLOAT64
    else:
        members = [inside(member) for member in _members(steps[-1], name)]
        parts, tolerance = [part for member in members for part in member.parts], members[0].tolerance
    if type(steps[-1]) is TransformedTargetRegressor:
        scaling = _scaling(steps[-1].transformer_, sum(len(part.offset) for part in parts), name)
        parts = with_outputs_unscaled(parts, scaling.centre, scaling.scales)
    names = tuple(map(str, getattr(steps[0], "feature_names_in_", ())))
    if kind is Pipeline and len(steps) > 1:
        inputs = _fitted(steps[0], "n_features_in_", name)
        scaling = _chained(steps[:-1], inputs, name)
        if len(set(scaling.columns)) < len(scaling.columns):
            raise GpmpcError(f"{name} gives one column to its GP twice, which cannot be exported. Select each once.")
        parts = [part.after(scaling.centre, scaling.scales).on_columns(scaling.columns, inputs) for part in parts]
    ask = partial(_answers, estimator, names, with_variance=type(steps[-1]) is GaussianProcessRegressor)
    return Imported([replace(part, input_names=names) for part in parts], ask, tolerance, _ADVICE)


def _answers(estimator: Any, names: tuple[str, ...], queries: Array, with_variance: bool) -> tuple[Array, Array | None]:
    table = pd.DataFrame(queries, columns=list(names)) if names else queries.copy()  # a scaler may work in place
    if not with_variance:
        return np.reshape(estimator.predict(table), (len(queries), -1)), None
    mean, deviation = (np.reshape(each, (len(queries), -1)) for each in estimator.predict(table, return_std=True))
    return mean, deviation**2


def _steps(estimator: Any) -> list[Any]:
    """Those of a Pipeline and of the Pipelines in it, without any that is switched off. Anything else is one step."""
    if type(estimator) is not Pipeline:
        return [estimator]
    steps = [step for _, each in estimator.steps for step in _steps(each)]
    return [step for step in steps if step not in (None, "passthrough")] or [None]


def _members(wrapper: Any, name: str) -> list[Any]:
    if type(wrapper) is MultiOutputRegressor:
        return _fitted(wrapper, "estimators_", name)
    if type(wrapper) is TransformedTargetRegressor:
        return [_fitted(wrapper, "regressor_", name)]
    if isinstance(wrapper, BaseSearchCV):
        if not wrapper.refit:
            raise GpmpcError(f"{name} is a search that keeps no regressor. Fit it with refit=True.")
        return [_fitted(wrapper, "best_estimator_", name)]
    raise GpmpcError(
        f"{name} is or holds a {type(wrapper).__name__}, which cannot be exported. Pass a GaussianProcessRegressor, "
        "alone or in a Pipeline, a MultiOutputRegressor, a TransformedTargetRegressor or a search such as GridSearchCV."
    )


def _fitted(estimator: Any, field: str, name: str) -> Any:
    if not hasattr(estimator, field):
        raise GpmpcError(f"{name} has not been fitted. Call its fit method first.")
    return getattr(estimator, field)


def _regressor(regressor: Any, name: str) -> FittedGp:
    given = _fitted(regressor, "X_train_", name)
    if np.asarray(given).dtype.kind in "OSU" and not regressor.kernel_.requires_vector_input:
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


def _chained(steps: list[Any], inputs: int, name: str) -> _Scaling:
    whole = _Scaling.identity(inputs)
    for step in steps:
        whole = whole.then(_scaling(step, len(whole.columns), name))
    return whole


def _scaling(step: Any, inputs: int, name: str) -> _Scaling:
    kind, same = type(step), _Scaling.identity(inputs)
    if step in (None, "passthrough") or (kind is preprocessing.FunctionTransformer and step.func is None):
        return same
    if kind is Pipeline:
        return _chained(_steps(step), inputs, name)
    if kind is ColumnTransformer:
        return _by_column(step, same, name)
    known = preprocessing.StandardScaler, preprocessing.RobustScaler, preprocessing.MaxAbsScaler
    if kind not in (*known, preprocessing.MinMaxScaler) or getattr(step, "clip", False):
        what = kind.__name__ + " with clip=True" * getattr(step, "clip", False)
        raise GpmpcError(f"{name} has the step {what}, which cannot be exported. Only {_SCALERS} can be folded in.")
    ones = np.ones(_fitted(step, "n_features_in_", name))
    if kind is preprocessing.MinMaxScaler:
        return _Scaling(same.columns, -step.min_ * ones / step.scale_, step.scale_ * ones)
    centre = step.mean_ if getattr(step, "with_mean", False) else getattr(step, "center_", None)
    scales = ones / (1.0 if step.scale_ is None else step.scale_)
    return _Scaling(same.columns, ones * (0.0 if centre is None else centre), scales)


def _by_column(step: Any, same: _Scaling, name: str) -> _Scaling:
    pieces = []
    for label, transformer, _ in _fitted(step, "transformers_", name):
        # Only this private field has the columns as numbers, however they were named.
        chosen = same.columns[list(step._transformer_to_input_indices[label])]
        if transformer != "drop" and len(chosen):
            piece, weight = _scaling(transformer, len(chosen), name), (step.transformer_weights or {}).get(label, 1.0)
            pieces.append((chosen[piece.columns], piece.centre, weight * piece.scales))
    return _Scaling(*map(np.concatenate, zip(*pieces, strict=True)))
