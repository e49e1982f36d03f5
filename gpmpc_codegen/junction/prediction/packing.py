"""Sparse posteriors whose tables are small: a banded factor, and numbers that 16 bits hold exactly.

It is done before the sizes are chosen and the radii are calibrated, so both allow for what it loses.
"""

from dataclasses import replace

import numpy as np

from gpmpc_codegen.arrays import Array, Indices
from gpmpc_codegen.junction.prediction.gp import JITTER, Posterior, Regression

BLOCK = 4  # columns of the factor that end in the same row

_LARGEST = 2**15 - 1
_FINEST_BUDGET = 0.02  # m: packing could use up a smaller one
_NEGLIGIBLE = 2.3, 0.25  # an entry of the factor, times the prior's deviation: for each metre of budget, and at most


def packed_posterior(regression: Regression, points: Array, budget: float) -> Posterior:
    """`budget` is the compression's, in metres."""
    if budget < _FINEST_BUDGET:
        return regression.sparse(points)
    # In the order of an input that spans many length scales, a point has to do only with its neighbours in the list.
    widest = np.argmax(np.ptp(regression.inputs, axis=0) * regression.kernel.inverse_lengths.max(axis=0))
    gp = regression.sparse(rounded(points[np.argsort(points[:, widest], kind="stable")]))
    negligible = min(_NEGLIGIBLE[0] * budget, _NEGLIGIBLE[1]) / np.sqrt(gp.kernel.prior_variance)
    return replace(gp, weights=rounded(gp.weights), factor=rounded(_banded(gp, negligible)))


def unit_of(table: Array) -> float:
    """The least power of two in whose multiples 16 bits span the table. Scaling by it rounds nothing."""
    return float(2 ** np.ceil(np.log2(max(np.abs(table).max(), 1e-9) / _LARGEST)))


def is_packed(gp: Posterior) -> bool:
    return all(np.array_equal(rounded(table), table) for table in (gp.inducing_points, gp.weights, gp.factor))


def block_ends(factor: Array, negligible: float = 0.0) -> Indices:
    """For each block of columns, the row from which on its entries are negligible."""
    size, large = len(factor), np.abs(factor) > negligible
    firsts = np.arange(0, size, BLOCK)
    lasts = [np.flatnonzero(large[:, first : first + BLOCK].any(axis=1)).max(initial=0) for first in firsts]
    return np.maximum(np.add(lasts, 1), np.minimum(firsts + BLOCK, size))


def rounded(table: Array) -> Array:
    return unit_of(table) * np.round(table / unit_of(table))


def _banded(gp: Posterior, negligible: float) -> Array:
    """Makes the factor banded.

    Each row is a function in the kernel's Hilbert space, and is projected there onto the inducing points within its
    band.
    """
    size, ends = len(gp), np.repeat(block_ends(gp.factor, negligible), BLOCK)
    gram = gp.kernel(gp.inducing_points, gp.inducing_points) + JITTER * gp.kernel.prior_variance * np.eye(size)
    banded, products = np.zeros((size, size)), gp.factor @ gram
    for row in range(size):
        kept = np.flatnonzero(ends[: row + 1] > row)
        banded[row, kept] = np.linalg.solve(gram[np.ix_(kept, kept)], products[row, kept])
    return banded
