"""The junctions along the ego's route: each one's control, its stop line, and its intersection area.

The intersection area is the stretch of the route on which crossing traffic could hit a waiting ego.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from gpmpc_codegen.arrays import Array
from gpmpc_codegen.junction.planning.limits import LIMITS
from gpmpc_codegen.junction.recordings.curves import Curve
from gpmpc_codegen.junction.recordings.movements import Movement
from gpmpc_codegen.junction.rule_settings import LineRule, Rules
from gpmpc_codegen.junction.rules.crossings import obeyed_lines

NOWHERE = -1e9  # the station of a line or an intersection area that does not exist

_SAME_LINE = 4.0  # m. Two lines that are closer together count as one.
_ROOM_TO_WAIT = 12.0  # m. Conflicts that are at least this far apart belong to different junctions.
_LINE_IN_AREA = 6.0  # m by which a conflict may begin before its junction's line, since its edge is mostly margin


class Control(IntEnum):
    """Ordered from the least strict to the strictest. The names are those of `control` in gpmpc.toml."""

    PRIORITY = 0
    YIELD = 1
    STOP = 2
    ALL_WAY_STOP = 3
    SIGNAL = 4

    @staticmethod
    def of(rule: LineRule) -> "Control":
        return Control[rule.control.upper().replace("-", "_").replace(" ", "_")]


@dataclass(frozen=True)
class Line:
    station: float  # m, where a path crosses it
    control: Control
    speed_limit: float | None


@dataclass(frozen=True)
class Junction:
    """The stations are those of the ego's centre."""

    control: Control
    line: float  # where the ego waits: at a stop line, or else where the recorded drivers did
    entry: float  # of the intersection area
    exit: float


class SideConflict(NamedTuple):
    """A stretch of the route on which another movement's vehicles could hit a waiting ego from the side."""

    entry: float  # m along the route
    exit: float
    has_priority: bool  # the ego has priority over that movement there


def lines_on(path: Curve, rules: Rules, movement: Movement | None, origin: Array) -> list[Line]:
    """The lines that this movement's path must obey, in its order. Of two at one place, the stricter counts."""
    approach, name = (movement.approach, movement.name) if movement else (None, None)
    obeyed = obeyed_lines(path, rules, approach, name, origin)
    found = [Line(crossed.station, Control.of(rule), rule.speed_limit) for rule, crossed in obeyed]
    lines: list[Line] = []
    for line in sorted(found, key=lambda each: -each.control):
        lines += [line] * all(abs(line.station - other.station) > _SAME_LINE for other in lines)
    return sorted(lines, key=lambda each: each.station)


def ruled_junctions(lines: Sequence[Line], conflicts: Sequence[SideConflict], half_length: float) -> Iterator[Junction]:
    """Each line begins a junction, and so does a conflict that follows a gap in which the ego could wait.

    An intersection area ends before the next line, since the ego must be able to wait there even if a driveway crosses.
    """
    stops = [(line.station - half_length, line.control) for line in lines if line.control is not Control.PRIORITY]
    owners = np.searchsorted([station - _LINE_IN_AREA for station, _ in stops], [each.entry for each in conflicts])
    for number in range(len(stops) + 1):
        waiting = stops[number][0] - LIMITS.at_line if number < len(stops) else np.inf
        here = [conflict for conflict, owner in zip(conflicts, owners, strict=True) if owner == number]
        areas = [(entry, min(end, waiting)) for entry, end in (_beyond_line(here) if number else _joined(here))]
        if number:
            station, control = stops[number - 1]
            entry, end = areas.pop(0) if areas else (station, station)
            yield Junction(control, station, max(entry, station), max(end, station))
        yield from (Junction(Control.PRIORITY, entry, entry, end) for entry, end in areas)


def _beyond_line(conflicts: Sequence[SideConflict]) -> list[tuple[float, float]]:
    """The first area after a line ends with the last traffic that the ego must yield to there.

    Otherwise, on a roundabout, it would stretch to the last entry that the ego passes.
    """
    areas = _joined(conflicts)
    awaited = _joined([each for each in conflicts if each.entry < areas[0][1] and not each.has_priority])
    return [(areas[0][0], awaited[0][1]), *awaited[1:], *areas[1:]] if awaited else areas


def _joined(conflicts: Sequence[SideConflict]) -> list[tuple[float, float]]:
    """The entry and the exit of each intersection area. Conflicts with no room to wait between them share one."""
    areas: list[tuple[float, float]] = []
    for entry, end, _ in sorted(conflicts):
        if areas and entry < areas[-1][1] + _ROOM_TO_WAIT:
            areas[-1] = areas[-1][0], max(areas[-1][1], end)
        else:
            areas.append((entry, end))
    return areas
