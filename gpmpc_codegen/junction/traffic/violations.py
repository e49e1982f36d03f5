"""Whether the ego obeyed the stop signs and signals of a run."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from gpmpc_codegen.junction.traffic.closed_loop import Step
from gpmpc_codegen.junction.traffic.world import StopLine

RAN_RED, RAN_STOP_SIGN = "entered on red", "ran a stop sign"

_AT_STOP_SIGN = 6.0, 1.0  # m before and beyond its line, between which the front bumper must come to rest
_AT_REST = 0.1  # m/s


def broken_rules(steps: Sequence[Step[Any]], lines: Sequence[StopLine], length: float) -> Iterator[str]:
    fronts = np.array([step.station for step in steps]) + length / 2
    for line in lines:
        if not fronts[0] < line.station < fronts[-1]:
            continue
        if line.signalled:
            # The ego is told each signal until its rear has passed that line, so this one is the line's own.
            yield from [RAN_RED] * (steps[int(np.argmax(fronts > line.station))].request.signal == "red")
        elif fronts[-1] > line.station + _AT_STOP_SIGN[1]:
            near = (fronts > line.station - _AT_STOP_SIGN[0]) & (fronts < line.station + _AT_STOP_SIGN[1])
            speeds = [steps[index].true_ego.speed for index in np.flatnonzero(near).tolist()]
            yield from [RAN_STOP_SIGN] * (min(speeds, default=math.inf) > _AT_REST)
