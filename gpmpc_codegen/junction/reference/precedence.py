"""Whom the ego counts on to stop: the courses that are held, and make no claim."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from gpmpc_codegen.arrays import Array, norm
from gpmpc_codegen.junction.planning import limits
from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.planning.junctions import Control
from gpmpc_codegen.junction.planning.margins import Kind
from gpmpc_codegen.junction.planning.precedence import GivesWay, Meeting
from gpmpc_codegen.junction.reference.claims import Course, Footprint, OffModel, OnMovement
from gpmpc_codegen.junction.reference.lines import Passage
from gpmpc_codegen.junction.reference.runs import Braking, Effort, Progress, junction_at, leeway_at


@dataclass
class Timers:
    """One driver's, in seconds."""

    standing: float = 0.0
    queued: float = 0.0  # since they first stood at their stop sign
    later: int = 0  # the steps for which they were short of that sign: until now, or until after the ego set out
    crept: bool = False  # the ego has reached their way since they began to wait


@dataclass(frozen=True)
class Hold:
    clear_until: float  # on the driver's own way
    entry: float  # on the route


@dataclass(eq=False)
class Holds:
    """What the rules make of one road user's courses."""

    courses: list[Course]
    held: dict[Course, Hold] = field(default_factory=dict)
    leeway: float = math.inf  # that the held ones would have
    creep_at: float = math.inf
    meeting: float = 0.0  # the probability of those that meet the route
    presses: bool = False  # its signal may be green by now, and it could reach the ego in the junction

    @property
    def claiming(self) -> list[Course]:
        return [each for each in self.courses if each not in self.held]


@dataclass(frozen=True, eq=False)
class Driver:
    body: Footprint
    timers: Timers
    listed: Sequence[OnMovement]  # its candidates, active or not
    lane: Array  # the tangent of the likeliest


class Precedence:
    """For one step."""

    def __init__(self, design: Design, ego: Progress, passages: Sequence[Passage], halted: bool) -> None:
        self._design, self._ego, self._passages, self._halted = design, ego, passages, halted
        self._urgent = Braking(design, ego, Effort.URGENT, 0.0)
        self._box = junction_at(design, ego.station)

    def hold(self, driver: Driver, courses: list[Course]) -> Holds:
        design, found, speed = self._design, Holds(list(courses)), float(norm(driver.body.velocity))
        self._keep_time(driver, courses, speed <= limits.STANDING_SPEED)
        for number, course in enumerate(courses if driver.body.kind != Kind.PEDESTRIAN else ()):
            if course.blocks.hit.any():
                found.meeting += course.probability
                self._hold_course(driver, found, number)
        driver.timers.crept &= self._waits(driver)
        found.creep_at = math.inf if driver.timers.crept else found.creep_at
        close = self._waits(driver) or found.courses != courses
        if found.held and (driver.timers.standing or (close and speed < limits.CRAWLING_SPEED)):
            body = Course(design, driver.body, OffModel(driver.lane, stays=True), 1.0, self._ego, close)
            found.courses = [*(each for each in found.courses if not _is_turning(each)), body]
            found.held = {each: own for each, own in found.held.items() if not _is_turning(each)}
        return found

    def heed_tube(self, holds: Holds, course: Course, timers: Timers, end: float) -> None:
        """`end` is the last station of the course's tube."""
        design, hold = self._design, holds.held.get(course)
        if not hold or not isinstance(course.basis, OnMovement) or timers.standing or self._is_abandoned(course):
            return
        comfortable = self._urgent.needed_for(hold.entry - design.margins.least_standoff) <= design.planned_braking
        possible = self._urgent.needed_for(hold.entry + design.margins.claim_edge) <= design.settings.ego.max_braking
        if end > hold.clear_until and (comfortable or (possible and holds.meeting > design.margins.surely_meets)):
            del holds.held[course]

    def _keep_time(self, driver: Driver, courses: Sequence[Course], stands: bool) -> None:
        design, timers = self._design, driver.timers
        places = [each.basis for each in courses if isinstance(each.basis, OnMovement)]
        gaps = [each.station + driver.body.length / 2 - design.precedences[each.movement].line for each in places]
        timers.standing = (timers.standing * (not self._halted) + design.period) * stands
        at_line = any(abs(gap) < limits.AT_THEIR_LINE for gap in gaps)
        if timers.queued or (stands and at_line):
            timers.queued += design.period
        too_late = self._urgent.needed_for(self._box.line) > design.planned_braking
        ego_has_left = too_late and self._ego.speed > limits.STANDING_SPEED
        if min(gaps, default=0.0) < 0 and not at_line:
            timers.queued, timers.later = 0.0, timers.later + 1
        elif timers.later < design.confirming_steps or not ego_has_left:
            timers.later = 0

    def _waits(self, driver: Driver) -> bool:
        return driver.timers.standing > self._design.between_steps(self._design.margins.patience)

    def _hold_course(self, driver: Driver, found: Holds, number: int) -> None:
        design, margins, ego, course = self._design, self._design.margins, self._ego, found.courses[number]
        first, merges = int(np.argmax(course.blocks.hit)), np.flatnonzero(course.merges)
        cell, _ = course.way.at(course.cells[first])
        if course.is_level or (course.ahead and cell.cosine > margins.following):
            return
        if course.merges[first] and course.in_line[first] and cell.station < ego.station:
            found.held[course] = Hold(math.inf, float(course.blocks.entry[first]))
            return
        unmerged = slice(merges[0] + 1 if len(merges) else None)
        entry = float(course.blocks.entry[unmerged][course.blocks.hit[unmerged]].min())
        beyond = float(course.blocks.exit[unmerged][course.blocks.hit[unmerged]].max())
        found.presses |= self._presses(course, first, beyond)
        depth, waits = self._urgent.stopping_point(design.emergency_braking) - entry, self._waits(driver)
        in_their_way = depth > margins.in_their_way
        must_stop = in_their_way or self._gives_way(driver, course, int(course.cells[first]))
        crossing = ego.station > self._box.entry and entry < self._box.exit and ego.speed > limits.CRAWLING_SPEED
        driver.timers.crept |= depth > 0 and ego.is_confirmed
        if not (must_stop or waits or crossing or (depth > 0 and ego.speed > limits.STANDING_SPEED)):
            return
        arrival = course.arrivals(0.0)[first]
        found.leeway = min(found.leeway, leeway_at(design, ego, entry, arrival))
        found.creep_at = min(found.creep_at, entry if waits and not must_stop else math.inf)
        after = 0.0 if must_stop else max(-depth, 0.0) / max(ego.speed, limits.CRAWLING_SPEED)
        can_stop = _can_stop(course, margins.stopping_for_ego if must_stop else margins.easing_for_ego, after)
        if can_stop or (driver.timers.standing and (must_stop or waits)) or (must_stop and self._is_abandoned(course)):
            found.held[course] = Hold(course.clear_until(), entry)
        elif in_their_way:
            close = course.closely()
            if _can_stop(close, margins.stopping_for_ego) or close.fastest_now < limits.CRAWLING_SPEED:
                found.courses[number], found.held[close] = close, Hold(close.clear_until(), entry)

    def _presses(self, course: Course, first: int, beyond: float) -> bool:
        if not isinstance(course.basis, OnMovement):
            return False
        meeting = self._design.precedences[course.basis.movement].at(int(course.cells[first]))
        own = self._passages[meeting.junction]
        if not (own.entered and own.go and own.amber >= self._design.margins.amber_time):
            return False
        reached = self._ego.station + course.arrivals(0.0)[first] * self._ego.speed
        return meeting.gives_way == GivesWay.ON_GREEN and bool(reached < beyond)

    def _is_abandoned(self, course: Course) -> bool:
        if not isinstance(course.basis, OnMovement) or course.probability >= self._design.margins.abandoned:
            return False
        cell, _ = course.way.at(np.array(min(max(int(course.station / course.way.spacing), 0), len(course.way) - 2)))
        return not cell.right <= course.basis.offset <= cell.left

    def _gives_way(self, driver: Driver, course: Course, cell: int) -> bool:
        precedences, ways = self._design.precedences, self._design.ways
        if isinstance(course.basis, OnMovement):
            return self._gives_way_at(precedences[course.basis.movement].at(cell), driver.timers)
        near = [each for each in driver.listed if each.station < 0 or abs(each.offset) < limits.NEAR_MOVEMENT]
        meetings = [precedences[each.movement].at(int(each.station / ways[each.movement].spacing)) for each in near]
        duties = [self._gives_way_at(each, driver.timers) for each in meetings if each.gives_way != GivesWay.NO_MEETING]
        return bool(duties) and all(duties)

    def _gives_way_at(self, meeting: Meeting, timers: Timers) -> bool:
        own = self._passages[meeting.junction]
        may_go = own.junction.control is not Control.SIGNAL or own.go is not None
        has_set_out = timers.queued and not timers.standing and not own.entered
        return {
            GivesWay.ALWAYS: may_go,
            GivesWay.ON_GREEN: may_go,
            GivesWay.ON_ARROW: own.go == "protected",
            GivesWay.IN_TURN: not has_set_out and timers.queued <= own.waited,
            GivesWay.AFTER_STOP: timers.later > 0,
        }.get(meeting.gives_way, False)


def _can_stop(course: Course, braking: float, after: float = 0.0) -> bool:
    return course.station + course.fastest_now * (after + course.fastest_now / (2 * braking)) < course.clear_until()


def _is_turning(course: Course) -> bool:
    return isinstance(course.basis, OffModel) and course.basis.curvature is not None
