"""The lines that a run is judged at, and whether the ego obeyed them."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.planning.junctions import Control
from gpmpc_codegen.junction.traffic.closed_loop import Step
from gpmpc_codegen.junction.traffic.mapped_rules import MappedRules
from gpmpc_codegen.junction.traffic.world import StopLine

RAN_RED, RAN_STOP_SIGN = "entered on red", "ran a stop sign"

_AT_STOP_SIGN = 6.0, 1.0  # m before and beyond its line, between which the front bumper must come to rest
_AT_REST = 0.1  # m/s


def stop_lines(design: Design, mapped: MappedRules | None) -> list[StopLine]:
    """Stop signs are the map's, if there is one. Signals are those of [rules], which tie them to their logs."""
    half, ruled = design.settings.ego.length / 2, (each for each in design.junctions if each.control >= Control.STOP)
    own = [StopLine(each.line + half, each.control is Control.SIGNAL) for each in ruled]
    if mapped is None:
        return own
    lines = [each for each in own if each.signalled] + [each for each in mapped.lines if not each.signalled]
    return sorted(lines, key=lambda each: each.station)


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
