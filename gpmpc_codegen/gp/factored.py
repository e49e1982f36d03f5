"""The one form in which a posterior is evaluated: by NumPy here, by CasADi, and by the generated C.

With k the kernel between a query x and the points, and the prior variance k(x, x) without its white noise,

    mean = offset + x' slopes + scales k' weights
    variance = scales^2 (noise + max(prior variance - |lowering k|^2 + |raising k|^2, 0))

The square of a factor keeps its digits in float32, and k' K^-1 k does not.
"""

from dataclasses import dataclass

import numpy as np

from gpmpc_codegen.arrays import Array
from gpmpc_codegen.gp.kernels import Kernel

_ENTRIES_AT_ONCE = 4_000_000  # of a kernel matrix, which bounds the memory


class PosteriorMean:
    """What every form of a posterior has. Its outputs share the kernel. Queries are rows, and so are answers."""

    kernel: Kernel
    points: Array  # (points, inputs)
    weights: Array  # (points, outputs)
    offset: Array  # (outputs,)
    slopes: Array  # (inputs, outputs)
    scales: Array  # (outputs,)

    def trend(self, queries: Array) -> Array:
        return self.offset + queries @ self.slopes

    def mean(self, queries: Array) -> Array:
        return np.concatenate([self._mean(part, self.kernel(part, self.points)) for part in self._in_parts(queries)])

    def _mean(self, queries: Array, covariance: Array) -> Array:
        return self.trend(queries) + self.scales * (covariance @ self.weights)

    def _in_parts(self, queries: Array) -> list[Array]:
        size = max(_ENTRIES_AT_ONCE // len(self.points), 1)
        return [queries[first : first + size] for first in range(0, max(len(queries), 1), size)]


@dataclass(frozen=True, eq=False)
class FactoredGp(PosteriorMean):
    kernel: Kernel
    points: Array
    weights: Array
    offset: Array
    slopes: Array
    scales: Array
    lowering: Array  # (any, points or fewer): the variance may rest on the first points alone
    raising: Array  # likewise. It has rows only if a variational GP is less sure than its prior.

    @property
    def signed_factors(self) -> list[tuple[int, Array]]:
        """Those that have rows, each with the sign of its square in the variance."""
        return [(sign, factor) for sign, factor in ((-1, self.lowering), (1, self.raising)) if len(factor)]

    def predict(self, queries: Array) -> tuple[Array, Array]:
        """The mean and the variance."""
        means, variances = [], []
        for part in self._in_parts(queries):
            covariance, left = self.kernel(part, self.points), self.kernel.smooth.diagonal(part)
            for sign, factor in self.signed_factors:
                left += sign * np.sum((covariance[:, : factor.shape[1]] @ factor.T) ** 2, axis=1)
            means.append(self._mean(part, covariance))
            variances.append(self.kernel.white.diagonal(part) + np.maximum(left, 0.0))
        return np.concatenate(means), np.concatenate(variances)[:, None] * self.scales**2

    def noise(self, queries: Array) -> Array:
        """The part of the variance that no two queries share."""
        return self.kernel.white.diagonal(queries)[:, None] * self.scales**2

    def covariance(self, a: Array, b: Array) -> Array:
        """(outputs, len(a), len(b)), without the white noise."""
        total = self.kernel(a, b)
        for sign, factor in self.signed_factors:
            first, second = (self.kernel(each, self.points[: factor.shape[1]]) @ factor.T for each in (a, b))
            total += sign * first @ second.T
        return total * self.scales[:, None, None] ** 2
