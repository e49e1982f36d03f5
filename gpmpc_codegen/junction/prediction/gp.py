"""The drivers' GPs as the model file holds them, and their exact and sparse regression.

Their kernels are sums of squared-exponential terms. Like any other GP, they are evaluated as a `FactoredGp`.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import cho_solve, cholesky, qr, solve_triangular
from scipy.linalg.blas import dger

from gpmpc_codegen.arrays import Array, require, require_shape
from gpmpc_codegen.gp import kernels
from gpmpc_codegen.gp.factored import FactoredGp

# Relative to the prior variance. It bounds the weights, and with them the rounding error in float32.
JITTER = 1e-6


@dataclass(frozen=True, eq=False)
class Kernel:
    """A sum of squared-exponential terms, which covers every sum and product of constant and RBF kernels."""

    variances: Array  # (terms,)
    inverse_lengths: Array  # (terms, inputs); all zero in a constant term

    def __post_init__(self) -> None:
        require_shape("variances", self.variances, max(len(self.variances), 1))
        require((self.variances > 0).all(), "a kernel's variance is not positive")
        require_shape("inverse_lengths", self.inverse_lengths, len(self.variances), self.inverse_lengths.shape[-1])

    @property
    def prior_variance(self) -> float:
        return float(self.variances.sum())

    @cached_property
    def general(self) -> kernels.Kernel:
        factors = (kernels.Factor(kernels.Kind.RBF, scale**2) for scale in self.inverse_lengths)
        pairs = zip(self.variances.tolist(), factors, strict=True)
        return kernels.Kernel(tuple(kernels.Term(variance, (factor,)) for variance, factor in pairs))

    def __call__(self, a: Array, b: Array) -> Array:
        return self.general(a, b)


@dataclass(frozen=True, eq=False)
class Posterior:
    """All outputs share the kernel, and so the variance."""

    kernel: Kernel
    inducing_points: Array  # (points, inputs)
    weights: Array  # (points, outputs)
    factor: Array  # (points, points), lower triangular: it lowers the variance
    offset: Array  # (outputs,)
    noise: float

    def __post_init__(self) -> None:
        require_shape("inducing_points", self.inducing_points, len(self), self.kernel.inverse_lengths.shape[1])
        require_shape("weights", self.weights, len(self), len(self.offset))
        require_shape("factor", self.factor, len(self), len(self))
        require(
            len(self) and self.offset.ndim == 1 and self.noise >= 0, "a GP is empty, or its offset or noise is wrong"
        )

    def __len__(self) -> int:
        return len(self.inducing_points)

    @cached_property
    def factored(self) -> FactoredGp:
        kernel = self.kernel.general + kernels.Kernel.constant(self.noise, white=True)
        points, outputs = self.inducing_points, len(self.offset)
        slopes, scales = np.zeros((points.shape[1], outputs)), np.ones(outputs)
        return FactoredGp(kernel, points, self.weights, self.offset, slopes, scales, self.factor, self.factor[:0])

    def predict(self, queries: Array) -> tuple[Array, Array]:
        """The mean (queries, outputs), and the variance (queries,) with the noise included."""
        mean, variance = self.factored.predict(queries)
        return mean, variance[:, 0]

    def mean(self, queries: Array) -> Array:
        """That of `predict`, without the variance, which costs far more."""
        return self.factored.mean(queries)

    def gradient(self, queries: Array) -> Array:
        """The gradient of the first output's mean: (queries, inputs)."""
        total = np.zeros_like(queries)
        for term, scale in zip(self.kernel.general.terms, self.kernel.inverse_lengths, strict=True):
            weighted = term(queries, self.inducing_points) * self.weights[:, 0]
            total += scale**2 * (weighted @ self.inducing_points - weighted.sum(axis=1)[:, None] * queries)
        return total


@dataclass(frozen=True, eq=False)
class Regression:
    """A prior and its data."""

    kernel: Kernel
    inputs: Array  # (samples, inputs)
    targets: Array  # (samples, outputs)
    offset: Array  # (outputs,): the prior mean
    noise: float  # a variance that is in the data and in predictions, like scikit-learn's WhiteKernel
    nugget: Array  # (samples,): variances that are in the data alone, like scikit-learn's alpha

    def __post_init__(self) -> None:
        require_shape("inputs", self.inputs, len(self.nugget), self.kernel.inverse_lengths.shape[1])
        require_shape("targets", self.targets, len(self.nugget), len(self.offset))
        require(self.offset.ndim == self.nugget.ndim == 1 and self.noise >= 0, "a GP's offset or noise is wrong")

    def exact(self) -> Posterior:
        root = cholesky(self.kernel(self.inputs, self.inputs) + np.diag(self.noise + self.nugget), lower=True)
        weights = cho_solve((root, True), self.targets - self.offset)
        factor = solve_triangular(root, np.eye(len(root)), lower=True)
        return Posterior(self.kernel, self.inputs, weights, factor, self.offset, self.noise)

    def sparse(self, points: Array) -> Posterior:
        """The variational posterior of Titsias (2009) on these inducing points.

        With K_mm = L L' and A = L^-1 K_mn / sigma = U S V', the data explain the variance
        k' L^-T U S^2 (1 + S^2)^-1 U' L^-1 k. A QR decomposition folds that into one triangle.
        """
        identity = np.eye(len(points))
        root = cholesky(self.kernel(points, points) + JITTER * self.kernel.prior_variance * identity, lower=True)
        whitening = solve_triangular(root, identity, lower=True)
        features = whitening @ self.kernel(points, self.inputs) / self._deviations
        squares, basis = np.linalg.eigh(features @ features.T)
        squares = np.maximum(squares, 0.0)[:, None]
        rotated = basis.T @ whitening
        weights = rotated.T @ (basis.T @ features @ self._whitened_targets / (1 + squares))
        upper = qr((np.sqrt(squares / (1 + squares)) * rotated)[:, ::-1], mode="r")[0]
        return Posterior(self.kernel, points, weights, upper[::-1, ::-1].copy(), self.offset, self.noise)

    def inducing_order(self) -> Iterator[int]:
        """Samples, each the one that raises the variational lower bound most after those before it.

        `left` is the whitened covariance that the chosen points do not explain, `solved` is (I + Q)^-1 `left` with Q
        the part that they do. Both change by rank-one updates, so a choice costs O(samples^2).
        """
        deviations, targets = self._deviations, self._whitened_targets
        left = self.kernel(self.inputs, self.inputs) / np.outer(deviations, deviations)
        solved = left.copy()
        negligible = 10 * JITTER * self.kernel.prior_variance / deviations**2
        outputs = targets.shape[1]
        while (useful := left.diagonal() > negligible).any():
            diagonal = np.where(useful, left.diagonal(), np.inf)
            growth = 1 + np.maximum(np.einsum("ij,ij->j", left, solved) / diagonal, 0.0)
            fit = np.sum((targets.T @ solved) ** 2, axis=0) / (diagonal * growth)
            gain = fit + outputs * (np.einsum("ij,ij->j", left, left) / diagonal - np.log(growth))
            best = int(np.argmax(np.where(useful, gain, -np.inf)))
            feature, response = left[:, best] / np.sqrt(diagonal[best]), solved[:, best] / np.sqrt(diagonal[best])
            left = _less_outer(left, feature, feature)
            solved = _less_outer(solved, response, feature + response @ left / growth[best])
            yield best

    @property
    def _deviations(self) -> Array:
        return np.sqrt(np.maximum(self.noise + self.nugget, JITTER * self.kernel.prior_variance))

    @property
    def _whitened_targets(self) -> Array:
        return (self.targets - self.offset) / self._deviations[:, None]


def _less_outer(matrix: Array, column: Array, row: Array) -> Array:
    """`matrix` - `column` `row`', written over `matrix`. BLAS takes it column by column, so transposed."""
    return dger(-1.0, row, column, a=matrix.T, overwrite_a=True).T
