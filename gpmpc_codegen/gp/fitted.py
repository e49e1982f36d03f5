"""A GP as it was fitted, whether it is exact, variational or compressed, and whichever library it is from.

With k the kernel between a query x and the points, and v = root^-1 k,

    mean = offset + x' slopes + scales k' weights        variance = scales^2 (k(x, x) - |v|^2 + |spread' v|^2)

The variance may rest on the first points alone: then v is cut off after as many entries as `spread` has rows.
Compression works on this form. What is exported is `factored`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import cho_solve, cholesky, qr, solve_triangular

from gpmpc_codegen.arrays import Array, Indices, Mask, require, require_shape
from gpmpc_codegen.gp.factored import FactoredGp, PosteriorMean
from gpmpc_codegen.gp.kernels import Kernel

_NEGLIGIBLE = 1e-12  # a share of the prior variance


@dataclass(frozen=True, eq=False)
class TrainingData:
    targets: Array  # (points, outputs): less the prior mean, and in units of the scales
    nugget: Array  # (points,): the noise that is in them alone, and not in the kernel

    def solved(self, kernel: Kernel, points: Array) -> tuple[Array, Array]:
        """The root and the weights of the exact posterior."""
        covariance = kernel(points, points)
        np.fill_diagonal(covariance, kernel.diagonal(points) + self.nugget)
        root = cholesky(covariance, lower=True, overwrite_a=True)
        return root, cho_solve((root, True), self.targets)


@dataclass(frozen=True, eq=False)
class FittedGp(PosteriorMean):
    """Its outputs share the kernel. A model whose outputs do not is a sequence of these."""

    kernel: Kernel
    points: Array  # (points, inputs)
    root: Array  # (points, points), lower triangular
    weights: Array  # (points, outputs)
    offset: Array  # (outputs,)
    slopes: Array  # (inputs, outputs)
    scales: Array  # (outputs,)
    spread: Array | None = None  # (points or fewer, any); None in an exact GP
    data: TrainingData | None = None  # of an exact GP
    input_names: tuple[str, ...] = ()  # if it was fitted on a table with a header
    fitted_on: Array | None = None  # the training inputs of a GP that was sparse already, where they are known

    def __post_init__(self) -> None:
        (count, inputs), outputs = self.points.shape, len(self.offset)
        shapes = {"root": (count, count), "weights": (count, outputs), "slopes": (inputs, outputs)}
        for name, shape in (shapes | {"offset": (outputs,), "scales": (outputs,)}).items():
            require_shape(name, getattr(self, name), *shape)
        require(count and outputs and self.root.diagonal().all(), "a GP is empty or singular")
        require(self.spread is None or (self.spread.ndim == 2 and len(self.spread) <= count), "'spread' is too large")
        require(len(self.input_names) in (0, inputs), "a GP has the wrong number of names")
        for factor in (factor for term in self.kernel.terms for factor in term.factors):
            require_shape("precisions", factor.precisions, inputs)
            require(np.shape(factor.centre) in ((), (inputs,)), "'centre' has the wrong shape")

    @property
    def training_inputs(self) -> Array:
        """Or else the points, which stand in for them."""
        return self.points if self.fitted_on is None else self.fitted_on

    @property
    def used_inputs(self) -> Mask:
        precisions = [factor.precisions for term in self.kernel.terms for factor in term.factors]
        return np.any([*precisions, *self.slopes.T], axis=0)

    def variance(self, queries: Array) -> Array:
        parts = []
        for part in self._in_parts(queries):
            whitened = self.whitened(part)
            left = 0.0 if self.spread is None else np.sum((self.spread.T @ whitened) ** 2, axis=0)
            parts.append(self.kernel.diagonal(part) - np.sum(whitened**2, axis=0) + left)
        return np.maximum(np.concatenate(parts), 0.0)[:, None] * self.scales**2

    def whitened(self, queries: Array) -> Array:
        """v, with a column for each query."""
        covariance = self.kernel(queries, self.points[: len(self._variance_root)])
        return solve_triangular(self._variance_root, covariance.T, lower=True, check_finite=False)

    @property
    def _variance_root(self) -> Array:
        return self.root if self.spread is None else self.root[: len(self.spread), : len(self.spread)]

    @cached_property
    def factored(self) -> FactoredGp:
        """Its factors are upper trapezoids."""
        return FactoredGp(
            self.kernel, self.points, self.weights, self.offset, self.slopes, self.scales, *self._factors()
        )

    def _factors(self) -> tuple[Array, Array]:
        identity = np.eye(len(self._variance_root))
        inverse = solve_triangular(self._variance_root, identity, lower=True)
        if self.spread is None:
            return qr(inverse, mode="r")[0], identity[:0]
        shares, directions = np.linalg.eigh(identity - self.spread @ self.spread.T)
        rows = np.sqrt(np.abs(shares))[:, None] * (directions.T @ inverse)
        lowering, raising = (rows[sign * shares > _NEGLIGIBLE] for sign in (1, -1))
        return np.linalg.qr(lowering).R, np.linalg.qr(raising).R

    def given_only(self, kept: Mask) -> Self:
        """The same prior, conditioned on some of its data. A variational GP has none, and stays as it is."""
        if self.data is None or not kept.any():
            return self
        data = TrainingData(self.data.targets[kept], self.data.nugget[kept])
        root, weights = data.solved(self.kernel, self.points[kept])
        return replace(self, points=self.points[kept], root=root, weights=weights, data=data)

    def each_output(self) -> list[Self]:
        return [
            replace(
                self,
                **{name: getattr(self, name)[..., [output]] for name in ("weights", "offset", "slopes", "scales")},
                data=self.data and replace(self.data, targets=self.data.targets[:, [output]]),
            )
            for output in range(len(self.offset))
        ]

    def after(self, centre: Array, scales: Array) -> Self:
        """The GP that this one is, if it is given (x - centre) * scales in place of x."""
        slopes = scales[:, None] * self.slopes
        points, offset = centre + self.points / scales, self.offset - centre @ slopes
        kernel, seen = (
            self.kernel.after(centre, scales),
            None if self.fitted_on is None else centre + self.fitted_on / scales,
        )
        return replace(self, kernel=kernel, points=points, offset=offset, slopes=slopes, fitted_on=seen)

    def on_columns(self, columns: Indices, inputs: int) -> Self:
        """The GP of so many `inputs` that this one is, if it is given x[columns] in place of x."""
        placing = np.eye(inputs)[columns]
        return replace(
            self,
            kernel=self.kernel.on_columns(placing),
            points=self.points @ placing,
            slopes=placing.T @ self.slopes,
            input_names=(),
            fitted_on=None if self.fitted_on is None else self.fitted_on @ placing,
        )


def with_outputs_unscaled(parts: Sequence[FittedGp], centre: Array, scales: Array) -> list[FittedGp]:
    """The GPs of y, where `parts` are those of (y - centre) * scales."""
    ends = np.cumsum([len(part.offset) for part in parts])[:-1]
    return [
        replace(part, offset=middle + part.offset / factor, slopes=part.slopes / factor, scales=part.scales / factor)
        for part, middle, factor in zip(parts, np.split(centre, ends), np.split(scales, ends), strict=True)
    ]
