"""When the drivers on each movement must give way to the ego, at each place where the two meet."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from itertools import pairwise

import numpy as np

from gpmpc_codegen.arrays import Array, Indices, Mask, dot
from gpmpc_codegen.junction.planning.junctions import NOWHERE, Control, Junction, Line, lines_on
from gpmpc_codegen.junction.planning.limits import LIMITS
from gpmpc_codegen.junction.planning.projected_paths import ProjectedPath
from gpmpc_codegen.junction.planning.route import Route
from gpmpc_codegen.junction.prediction.model import DriverModel
from gpmpc_codegen.junction.recordings.curves import Curve
from gpmpc_codegen.junction.recordings.movements import Movement
from gpmpc_codegen.junction.rule_settings import Rules

_ONCOMING = np.cos(np.radians(135))
_APART = 5  # cells. Two stretches that are farther apart are different meetings.
_AS_NEAR = 0.5  # m. A meeting is placed at the first cell that is within this of the nearest to the route.
_ON_MOVEMENT = 3.5  # m within which a user's path follows a movement


class GivesWay(IntEnum):
    NEVER = 0
    ALWAYS = 1  # always; but at a signal, only while the ego's signal lets it go
    ON_GREEN = 2  # while the ego has green, since theirs is then assumed to be red
    ON_ARROW = 3  # likewise, but only while the ego has a green arrow
    IN_TURN = 4  # at an all-way stop, unless they stopped first
    NO_MEETING = 5


@dataclass(frozen=True)
class Meeting:
    """A place where a movement meets the route."""

    last_cell: int  # the last of the cells that are nearer to this meeting than to the next
    gives_way: GivesWay
    junction: int  # of the ego's route


@dataclass(frozen=True)
class Precedence:
    """How the rules rank one movement against the ego's route."""

    meetings: list[Meeting]
    line: float  # the station of its stop sign on its own path, or NOWHERE
    passes: bool  # it comes from another road, and neither crosses the route nor merges into it
    keeps_beyond: float  # Its vehicles keep out of the ego's lane before this station. NOWHERE on the ego's road.

    def at(self, cell: int) -> Meeting:
        return next((each for each in self.meetings if cell <= each.last_cell), self.meetings[-1])


def movement_of(curve: Curve, movements: Sequence[Movement]) -> Movement | None:
    """The movement that a user's path follows over all of that movement's middle half, if there is one."""

    def gap(movement: Movement) -> float:
        count = len(movement.path.points)
        stations, offsets = curve.project(movement.path.points[count // 4 : count - count // 4])
        return float(np.abs(offsets).max()) if 0 < stations[0] < stations[-1] < curve.length else np.inf

    return min((each for each in movements if gap(each) < _ON_MOVEMENT), key=gap, default=None)


@dataclass(frozen=True, eq=False)
class EgoSide:
    """The ego's route and rules, against which each other movement is ranked."""

    model: DriverModel
    rules: Rules
    route: Route
    movement: Movement | None
    junctions: Sequence[Junction]

    def precedence(self, other: Movement, projected: ProjectedPath, touching: Mask) -> Precedence:
        """`touching` marks the cells in which a car on `other` can block the route."""
        lines = lines_on(other.path, self.rules, other, self.model.origin)
        sign = next((each.station for each in lines if each.control in (Control.STOP, Control.ALL_WAY_STOP)), NOWHERE)
        cells = np.flatnonzero(touching)
        passes = not projected.shares_road and bool(np.abs(projected.cells.offset).min() > LIMITS.passing_distance)
        keeps_beyond = NOWHERE if projected.shares_road else self.junctions[0].line
        if not len(cells):
            return Precedence([Meeting(len(projected) - 1, GivesWay.NO_MEETING, 0)], sign, passes, keeps_beyond)
        stretches = np.split(cells, np.flatnonzero(np.diff(cells) > _APART) + 1)
        ends = [int(before[-1] + after[0]) // 2 for before, after in pairwise(stretches)] + [len(projected) - 1]
        found = (self._at(other, projected, lines, stretch) for stretch in stretches)
        return Precedence(
            [Meeting(end, *rule) for end, rule in zip(ends, found, strict=True)], sign, passes, keeps_beyond
        )

    def _at(
        self, other: Movement, projected: ProjectedPath, lines: Sequence[Line], stretch: Indices
    ) -> tuple[GivesWay, int]:
        offsets = np.abs(projected.cells.offset[stretch])
        cell = stretch[np.argmax(offsets < offsets.min() + _AS_NEAR)]
        begins = projected.cells.station[stretch[0]]
        number = int(np.argmin([max(each.entry - begins, begins - each.exit) for each in self.junctions]))
        if self.movement is None or self.movement.approach == other.approach:
            return GivesWay.NEVER, number
        junction, names = self.junctions[number], (self.movement.name, other.name)
        x, y = (other.path.points[cell] + self.model.origin).tolist()
        if self.rules.has_priority(*names, (x, y)):
            return GivesWay.ALWAYS, number
        line = next((each for each in lines[::-1] if each.station < projected.spacing * cell), None)
        if line is None or line.control is not junction.control:
            return GivesWay.NEVER, number
        yields = self.rules.has_priority(*names[::-1], (x, y))
        if junction.control is Control.SIGNAL:
            # A movement's signal is that of its first signalled line.
            firsts = (
                next(each for each in sequence if each.control is Control.SIGNAL)
                for sequence in (self.junctions, lines)
            )
            if self.rules.is_never_green_with(*names) and tuple(firsts) == (junction, line):
                return GivesWay.ON_GREEN, number
            oncoming = self._facing(other.path.frame(line.station).tangent, junction) < _ONCOMING
            return GivesWay.ON_ARROW if yields or oncoming else GivesWay.ON_GREEN, number
        return GivesWay.IN_TURN if junction.control is Control.ALL_WAY_STOP and not yields else GivesWay.NEVER, number

    def _facing(self, tangent: Array, junction: Junction) -> float:
        return float(dot(tangent, self.route.curve.frame(junction.line).tangent))
