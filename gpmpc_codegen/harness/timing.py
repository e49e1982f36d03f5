"""Summaries of timings."""

import numpy as np
from numpy.typing import ArrayLike


def spread(values: ArrayLike, suffix: str = "") -> dict[str, float]:
    median, high, worst = np.quantile(np.asarray(values, dtype=float), [0.5, 0.99, 1.0]).tolist()
    return {f"median{suffix}": median, f"p99{suffix}": high, f"max{suffix}": worst}


def microseconds(seconds: ArrayLike) -> dict[str, float]:
    return spread(np.round(1e6 * np.asarray(seconds), 2), "_us")
