"""The junctions along the ego's route: each one's control, stop line, and the box that a waiting ego leaves free."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from gpmpc_codegen.arrays import Array
from gpmpc_codegen.junction.planning.limits import AT_LINE
from gpmpc_codegen.junction.recordings.curves import Curve
from gpmpc_codegen.junction.recordings.movements import Movement
from gpmpc_codegen.junction.rule_settings import LineRule, Rules
from gpmpc_codegen.junction.rules.crossings import obeyed_lines

NOWHERE = -1e9  # the station of a line or a box that does not exist

_SAME_LINE = 4.0  # m
_ROOM_TO_WAIT = 12.0  # m between two conflicts, from which they belong to different junctions
_LINE_IN_BOX = 6.0  # m by which a conflict may begin before its own junction's line, since a box is mostly margin


class Control(IntEnum):
    """The stricter, the later. The names are those of `control` in gpmpc.toml."""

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
    station: float  # at which a path crosses it
    control: Control
    speed_limit: float | None


@dataclass(frozen=True)
class Junction:
    """The stations are those of the ego's centre."""

    control: Control
    line: float  # where the ego waits: at a stop line, or else where the recorded drivers did
    entry: float  # of the box
    exit: float


def lines_on(path: Curve, rules: Rules, movement: Movement | None, origin: Array) -> list[Line]:
    """Those that the path of this movement must obey, in its order. Of two at one place, the stricter counts."""
    approach, name = (movement.approach, movement.name) if movement else (None, None)
    obeyed = obeyed_lines(path, rules, approach, name, origin)
    found = [Line(crossed.station, Control.of(rule), rule.speed_limit) for rule, crossed in obeyed]
    lines: list[Line] = []
    for line in sorted(found, key=lambda each: -each.control):
        lines += [line] * all(abs(line.station - other.station) > _SAME_LINE for other in lines)
    return sorted(lines, key=lambda each: each.station)


def ruled_junctions(lines: Sequence[Line], conflicts: Array, half_length: float) -> Iterator[Junction]:
    """Each line begins a junction, and so does a conflict after a gap.

    `conflicts` are rows of an entry, an exit, and 1 where the ego has priority.
    A box ends short of the next line. The ego must be able to wait there, even if a driveway crosses that place.
    """
    stops = [(line.station - half_length, line.control) for line in lines if line.control is not Control.PRIORITY]
    owners = np.searchsorted([station - _LINE_IN_BOX for station, _ in stops], conflicts[:, 0])
    for number in range(len(stops) + 1):
        waiting = stops[number][0] - AT_LINE if number < len(stops) else np.inf
        own = conflicts[owners == number]
        boxes = [(entry, min(end, waiting)) for entry, end in (_beyond_line(own) if number else _joined(own))]
        if number:
            station, control = stops[number - 1]
            entry, end = boxes.pop(0) if boxes else (station, station)
            yield Junction(control, station, max(entry, station), max(end, station))
        yield from (Junction(Control.PRIORITY, entry, entry, end) for entry, end in boxes)


def _beyond_line(conflicts: Array) -> list[tuple[float, float]]:
    """A line's box ends with the traffic that the ego waits for there, and not with a roundabout's last entry."""
    boxes = _joined(conflicts)
    awaited = _joined(conflicts[(conflicts[:, 0] < boxes[0][1]) & (conflicts[:, 2] == 0)]) if boxes else []
    return [(boxes[0][0], awaited[0][1]), *awaited[1:], *boxes[1:]] if awaited else boxes


def _joined(conflicts: Array) -> list[tuple[float, float]]:
    boxes: list[tuple[float, float]] = []
    for entry, end in sorted(conflicts[:, :2].tolist()):
        if boxes and entry < boxes[-1][1] + _ROOM_TO_WAIT:
            boxes[-1] = boxes[-1][0], max(boxes[-1][1], end)
        else:
            boxes.append((entry, end))
    return boxes
