"""How often something happened in runs that are independent, though the steps within each are not."""

from dataclasses import dataclass

from scipy.special import betaincinv

from gpmpc_codegen.arrays import Indices

CONFIDENCE = 0.95


@dataclass(frozen=True)
class Frequency:
    broken: int
    steps: int
    share: float | None  # None without a step
    lower: float  # the confidence interval of that share
    upper: float


def frequency_of(broken: Indices, steps: Indices) -> Frequency:
    """Each has a count for each run.

    The interval is Clopper and Pearson's, for as many independent steps as would vary as much as these runs do. Where
    the runs show no variation to go by, each counts as one step.
    """
    total, runs = int(steps.sum()), int((steps > 0).sum())
    if not total:
        return Frequency(0, 0, None, 0.0, 1.0)
    share = float(broken.sum() / total)
    variance = float(((broken - share * steps) ** 2).sum()) / total**2 * runs / max(runs - 1, 1)
    size = min(share * (1 - share) / variance, total) if variance > 0 and runs > 1 else runs
    count, tail = share * size, (1 - CONFIDENCE) / 2
    lower = float(betaincinv(count, size - count + 1, tail)) if share > 0 else 0.0
    upper = float(betaincinv(count + 1, size - count, 1 - tail)) if share < 1 else 1.0
    return Frequency(int(broken.sum()), total, share, lower, upper)
