"""Summaries of timings."""

import numpy as np
from numpy.typing import ArrayLike


def spread(values: ArrayLike, suffix: str = "") -> dict[str, float]:
    median, high, worst = np.quantile(np.asarray(values, dtype=float), [0.5, 0.99, 1.0]).tolist()
    return {f"median{suffix}": median, f"p99{suffix}": high, f"max{suffix}": worst}


def microseconds(seconds: ArrayLike) -> dict[str, float]:
    return spread(np.round(1e6 * np.asarray(seconds), 2), "_us")


def histogram(values: ArrayLike) -> dict[str, list[float]]:
    counts, edges = np.histogram(np.asarray(values, dtype=float), bins=30)
    return {"edges": np.round(edges, 2).tolist(), "counts": counts.tolist()}
