"""The smallest inducing set whose predictions stay within an error budget of the exact GP's."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import numpy as np

from gpmpc_codegen.arrays import Array, norm
from gpmpc_codegen.junction.prediction.gp import Posterior, Regression
from gpmpc_codegen.junction.settings import CompressionSettings

MOST_HORIZONS = 400  # for each model, to judge a size on


class Tubes(NamedTuple):
    """Discs along the horizon that should hold a vehicle's centre."""

    mean: Array  # (tubes, stages, 2)
    radius: Array  # (tubes, stages)


@dataclass(frozen=True)
class Compression:
    name: str
    training_points: int
    inducing_points: int
    error: float  # metres, at the budget's share of horizons
    within_budget: bool
    sizes: tuple[int, ...]  # all that were tried
    errors: tuple[float, ...]


class Sparsifier:
    """One regression's sparse posteriors, on a nested sequence of inducing sets that is extended on demand."""

    def __init__(
        self, regression: Regression, sparse: Callable[[Regression, Array], Posterior] = Regression.sparse
    ) -> None:
        self._regression, self._sparse = regression, sparse
        self._order = regression.inducing_order()
        self._chosen: list[int] = []
        self._made: dict[int, Posterior] = {}

    def __call__(self, size: int) -> Posterior:
        if size not in self._made:
            self._chosen.extend(islice(self._order, max(size - len(self._chosen), 0)))
            self._made[size] = self._sparse(self._regression, self._regression.inputs[self._chosen[:size]])
        return self._made[size]


def tube_distance(first: Tubes, second: Tubes) -> Array:
    """For each horizon, the largest difference in the mean or the radius, in metres."""
    return np.maximum(norm(first.mean - second.mean), np.abs(first.radius - second.radius)).max(axis=1)


def smallest_size(
    name: str,
    tubes_at: Callable[[int], Tubes],
    exact: Tubes,
    training_points: int,
    budget: CompressionSettings,
    earlier: Compression | None = None,
) -> Compression:
    """Grow the set by a quarter at a time until it meets the budget, then halve the last stretch down to one point.

    After an `earlier` search, go on from the size that it found.
    """
    errors: dict[int, float] = {}

    def meets_budget(size: int) -> bool:
        if size not in errors:
            errors[size] = float(np.quantile(tube_distance(tubes_at(size), exact), budget.share, method="higher"))
        return errors[size] <= budget.error

    cap = min(budget.max_inducing_points, training_points)
    size = earlier.inducing_points if earlier else 2
    too_small = size - 1
    while not meets_budget(size) and size < cap:
        too_small, size = size, min(max(size + 2, round(1.25 * size)), cap)
    while meets_budget(size) and size - too_small > 1:
        middle = (too_small + size) // 2
        too_small, size = (too_small, middle) if meets_budget(middle) else (middle, size)
    tried = (dict(zip(earlier.sizes, earlier.errors, strict=True)) if earlier else {}) | errors
    sizes, their_errors = zip(*sorted(tried.items()), strict=True)
    return Compression(name, training_points, size, errors[size], meets_budget(size), sizes, their_errors)
