"""Whole functions, drawn from a GP's posterior, for several runs at once.

A run's function is the mean plus a sum of basis functions, each times a standard normal number of that run's own. The
basis is the Cholesky factor of the covariance at some pivots. A query whose variance it does not yet explain becomes a
pivot. The new basis function is negligible at all earlier queries, so a run's function stays the one that it has seen.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import solve_triangular

from gpmpc_codegen.arrays import Array
from gpmpc_codegen.gp.posterior import Posterior

MOST_PIVOTS = 4000  # which bounds the memory. Beyond them, what the basis does not explain is drawn as white noise.

_UNEXPLAINED = 1e-4  # the share of a query's variance that may be left to white noise
_ROUNDING = 1e-10  # the share of the prior's variance that a posterior's may be out by


class DrawnGp:
    def __init__(self, posterior: Posterior, runs: int, random: np.random.Generator) -> None:
        outputs = (each for part in posterior.parts for each in part.each_output())
        self._outputs = [_DrawnOutput(replace(posterior, parts=(each,)), runs, random) for each in outputs]

    def __call__(self, queries: Array) -> Array:
        """Each run's function at that run's query, with new white noise: (runs, outputs)."""
        return np.column_stack([each(queries) for each in self._outputs])


class _DrawnOutput:
    def __init__(self, posterior: Posterior, runs: int, random: np.random.Generator) -> None:
        self._posterior, self._random = posterior, random
        self._pivots, self._root = np.empty((0, posterior.inputs)), np.empty((0, 0))
        self._normals = np.empty((0, runs))  # a row for each pivot

    def __call__(self, queries: Array) -> Array:
        posterior, (gp,) = self._posterior, self._posterior.parts
        variance, noise = posterior.variance(queries)[:, 0], posterior.noise(queries)[:, 0]
        tolerance = _UNEXPLAINED * variance + _ROUNDING * gp.scales**2 * gp.kernel.diagonal(queries)
        basis = np.empty((0, len(queries)))
        if len(self._pivots):
            covariance = posterior.covariance(self._pivots, queries)[0]
            basis = solve_triangular(self._root, covariance, lower=True, check_finite=False)
        if (variance - noise - (basis**2).sum(axis=0) > tolerance).any():
            basis = self._extended(queries, basis, tolerance)
        white = np.sqrt(np.maximum(variance - (basis**2).sum(axis=0), 0.0)) * self._random.standard_normal(len(queries))
        return posterior.mean(queries)[:, 0] + (basis * self._normals).sum(axis=0) + white

    def _extended(self, queries: Array, basis: Array, tolerance: Array) -> Array:
        """A pivoted Cholesky factorisation of what the basis leaves of the queries' covariance."""
        left, chosen = self._posterior.covariance(queries, queries)[0] - basis.T @ basis, list[int]()
        added = list[Array]()
        while len(basis) + len(added) < MOST_PIVOTS and (is_open := left.diagonal() > tolerance).any():
            chosen.append(pivot := int(np.argmax(np.where(is_open, left.diagonal(), 0.0))))
            added.append(row := left[pivot] / np.sqrt(left[pivot, pivot]))
            left = left - np.outer(row, row)
        if not added:
            return basis
        basis = np.vstack([basis, *added])
        self._root = np.vstack([np.pad(self._root, ((0, 0), (0, len(added)))), basis[:, chosen].T])
        self._pivots = np.vstack([self._pivots, queries[chosen]])
        self._normals = np.vstack([self._normals, self._random.standard_normal((len(added), len(queries)))])
        return basis
