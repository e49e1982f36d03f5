"""Which of the lines in [rules] a path must obey, and where it comes to them."""

from typing import NamedTuple

import numpy as np

from gpmpc_codegen.arrays import Array
from gpmpc_codegen.junction.recordings.curves import Curve, resampled
from gpmpc_codegen.junction.rule_settings import LineRule, Rules

BEFORE_PATH = 10.0  # m before its recorded start, within which a line still belongs to a path
STAGGER = 8.0  # m along a road, within which two lines may be those of neighbouring lanes
SQUARELY = 0.3  # m: a path that passes a line's end by less than this crosses the line
BESIDE_LINE = 1.5  # m by which a path may pass the end of a line, and still obey it

_BESIDE_OWN_LINE = 4.0  # m, likewise, for the line of its own approach


class Crossing(NamedTuple):
    """The place where a path comes nearest to a line."""

    station: float
    miss: float  # m by which the path passes the line's end
    is_forwards: bool  # the line runs from the driver's left to their right
    is_in_view: bool

    def is_obeyed(self, is_own_line: bool) -> bool:
        if is_own_line:
            return self.is_in_view and self.miss < _BESIDE_OWN_LINE
        return self.is_in_view and self.is_forwards and self.miss < BESIDE_LINE


def crossing(path: Curve, ends: Array) -> Crossing:
    stations, offsets = path.project(resampled(ends, 0.1)[0])
    nearest = int(np.argmin(np.abs(offsets)))
    station, is_forwards = float(stations[nearest]), bool(offsets[0] - offsets[-1] > np.ptp(stations) / 2)
    return Crossing(station, abs(float(offsets[nearest])), is_forwards, -BEFORE_PATH < station < path.length)


def obeyed_lines(
    path: Curve, rules: Rules, approach: str | None, movement: str | None, origin: Array
) -> list[tuple[LineRule, Crossing]]:
    """In the order of the rules. `path` is relative to `origin`, and belongs to that approach and movement, if any.

    A line that the path only passes is left out if it crosses one with the same control nearby: that is its lane's.
    """
    approach_rule, found = rules.approaches.get(approach or ""), []
    for rule in rules.all_lines():
        if rule.stop_line and movement not in rule.except_for:
            crossed = crossing(path, np.array(rule.stop_line) - origin)
            found += [(rule, crossed)] * crossed.is_obeyed(rule is approach_rule)
    return [
        (rule, crossed)
        for rule, crossed in found
        if not any(
            other.control == rule.control
            and abs(its.station - crossed.station) < STAGGER
            and its.miss + SQUARELY < crossed.miss
            for other, its in found
        )
    ]
