"""The region of a GP's inputs in which its compression is held to the budget, and the probes that sample it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from gpmpc_codegen.arrays import Array, Mask, require

PROBES = 6000  # in each draw

_BEYOND = 0.02  # the box of the inputs, as a share of its size
_NEIGHBOUR = 4  # whose distance says how far a probe typically strays from an input
_COVERED = 1.5  # times that distance: so far the probes are dense enough to count as a check
_ROUNDING = 1e-6  # relative: an input that never varied may have passed through float32 since
_DISTANCES_AT_ONCE = 4_000_000  # which bounds the memory


@dataclass(frozen=True, eq=False)
class Region:
    """The neighbourhood of the inputs and, with `whole_box`, all of the box that they span."""

    inputs: Array  # (any, inputs)
    whole_box: bool

    def __post_init__(self) -> None:
        require(self.inputs.ndim == 2 and self.inputs.size, "a region is empty")

    def outline(self) -> "Region":
        """The same region from as few rows as will do."""
        return Region(np.array([self.inputs.min(axis=0), self.inputs.max(axis=0)]), True) if self.whole_box else self

    def drawing(self) -> Callable[[], Array]:
        """Each call of the result gives new probes. Their sequence is always the same."""
        random, low, size = np.random.default_rng(0), self.inputs.min(axis=0), np.ptp(self.inputs, axis=0)
        unit, distances = self._neighbourhoods
        reach = distances / np.sqrt(unit.shape[1])

        def draw() -> Array:
            rows = random.integers(len(unit), size=PROBES)
            probes = unit[rows] + reach[rows] * random.normal(size=(PROBES, unit.shape[1]))
            if self.whole_box:  # a little wider before it is clipped, so that its faces and corners are probed too
                probes[::2] = random.uniform(-3 * _BEYOND, 1 + 3 * _BEYOND, probes[::2].shape)
            return low + size * np.clip(probes, -_BEYOND, 1 + _BEYOND)

        return draw

    def contains(self, queries: Array) -> Mask:
        low, high = self.inputs.min(axis=0), self.inputs.max(axis=0)
        slack = np.where(
            high > low, _BEYOND * (high - low) + 4 * np.spacing(abs(high) + abs(low)), _ROUNDING * abs(low)
        )
        inside = ((queries >= low - slack) & (queries <= high + slack)).all(axis=1)
        if self.whole_box:
            return inside
        unit, distances = self._neighbourhoods
        parts = np.array_split(self._in_box(queries), 1 + len(queries) * len(unit) // _DISTANCES_AT_ONCE)
        return inside & np.concatenate([(cdist(part, unit) <= _COVERED * distances.T).any(axis=1) for part in parts])

    def _in_box(self, queries: Array) -> Array:
        """With the box as the unit cube."""
        size = np.ptp(self.inputs, axis=0)
        return (queries - self.inputs.min(axis=0)) / np.where(size > 0, size, np.inf)

    @cached_property
    def _neighbourhoods(self) -> tuple[Array, Array]:
        """The distinct inputs in the unit cube, and a column of the distances to their neighbours."""
        unit = np.unique(self._in_box(self.inputs), axis=0)
        return unit, KDTree(unit).query(unit, [min(_NEIGHBOUR + 1, len(unit))])[0]
