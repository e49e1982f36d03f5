"""Summaries of timings."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike


@dataclass(frozen=True)
class Times:
    median_us: float
    p99_us: float
    max_us: float


@dataclass(frozen=True)
class Counts:
    """Of instructions, or of cycles."""

    median: int
    p99: int
    max: int


@dataclass(frozen=True)
class Histogram:
    edges: list[float]
    counts: list[int]


def microseconds(seconds: ArrayLike) -> Times:
    return Times(*_spread(np.round(1e6 * np.asarray(seconds), 2)))


def counts(values: ArrayLike) -> Counts:
    return Counts(*map(round, _spread(values)))


def histogram(values: ArrayLike) -> Histogram:
    heights, edges = np.histogram(np.asarray(values, dtype=float), bins=30)
    return Histogram(np.round(edges, 2).tolist(), heights.tolist())


def _spread(values: ArrayLike) -> list[float]:
    return np.quantile(np.asarray(values, dtype=float), [0.5, 0.99, 1.0]).tolist()
