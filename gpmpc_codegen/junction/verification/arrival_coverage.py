"""Judging the arrival bounds against the times at which held-out drivers really reached each conflict, and left it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpmpc_codegen.junction.prediction.arrivals import time_to_cover
from gpmpc_codegen.junction.prediction.calibrated import CalibratedPredictor
from gpmpc_codegen.junction.prediction.passages import passages_on
from gpmpc_codegen.junction.recordings.tracks import Track


class Timing(NamedTuple):
    """One prediction, for one moment and one conflict. A time beyond the reach of the bounds is infinite."""

    is_leaving: bool
    bound: float  # s: the earliest arrival, or the latest departure
    actual: float


@dataclass(frozen=True)
class ArrivalCoverage:
    """For the true movement. Each share should be 1 - omega."""

    predictions: int
    earliest: float  # the share of the predictions in which the driver did not reach the conflict before its bound
    latest: float  # likewise, in which they had left it by its bound
    earliest_slack_median: float | None  # s from the earliest arrival to the actual one


def timings(
    predictor: CalibratedPredictor, truth: Sequence[Track], measured: Sequence[Track], period: float
) -> Iterator[Timing]:
    for number, movement in enumerate(predictor.movements):
        seen = passages_on(movement, predictor.movements, truth, measured, period)
        if seen is None or predictor.arrivals is None:
            continue
        bounds = predictor.arrivals.travel(predictor.arrivals.band(number, seen.motion, seen.station))
        for moment, conflict, side in np.argwhere(seen.counts).tolist():
            bound = time_to_cover(bounds[side][moment], seen.distance[moment, conflict, side])
            yield Timing(bool(side), bound, float(seen.seconds[moment, conflict, side]))


def arrival_coverage(found: Sequence[Timing]) -> ArrivalCoverage | None:
    reaching, leaving = ([each for each in found if each.is_leaving is side] for side in (False, True))
    if not reaching or not leaving:
        return None
    slacks = [each.actual - each.bound for each in reaching if np.isfinite([each.actual, each.bound]).all()]
    return ArrivalCoverage(
        predictions=len(found),
        earliest=float(np.mean([each.actual >= each.bound for each in reaching])),
        latest=float(np.mean([each.actual <= each.bound for each in leaving])),
        earliest_slack_median=float(np.median(slacks)) if slacks else None,
    )
