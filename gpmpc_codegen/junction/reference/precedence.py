"""The drivers who are assumed to yield. Their predicted paths add nothing to their reachable occupancy."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from gpmpc_codegen.arrays import Array, norm
from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.planning.junctions import Control
from gpmpc_codegen.junction.planning.limits import LIMITS
from gpmpc_codegen.junction.planning.margins import Kind
from gpmpc_codegen.junction.planning.precedence import GivesWay, Meeting
from gpmpc_codegen.junction.reference.lines import Passage
from gpmpc_codegen.junction.reference.predicted_paths import Footprint, OffModel, OnMovement, PredictedPath
from gpmpc_codegen.junction.reference.speed_profiles import Braking, Effort, Progress, junction_at, leeway_at


@dataclass
class Timers:
    """What is remembered of one driver's waiting. Times are in seconds."""

    standing_time: float = 0.0
    queued: float = 0.0  # since they first stood at their stop sign
    later: int = 0  # the steps for which they were before that sign: until now, or until after the ego set out
    crept: bool = False  # The ego has reached their path since they began to wait.


@dataclass(frozen=True)
class YieldAssumption:
    clear_until: float  # the station on the driver's path up to which they block nothing
    entry: float  # the first station of the route that they would block if they did not yield


@dataclass(eq=False)
class Assumptions:
    """What the rules assume about each of one road user's predicted paths."""

    paths: list[PredictedPath]
    yielding: dict[PredictedPath, YieldAssumption] = field(default_factory=dict)
    leeway: float = math.inf  # s, the leeway that the yielding paths would have if they did not yield
    creep_at: float = math.inf
    meeting: float = 0.0  # the total probability of the paths that meet the route
    presses: bool = False  # its signal may be green by now, and it could reach the ego in the junction

    @property
    def unyielding(self) -> list[PredictedPath]:
        return [each for each in self.paths if each not in self.yielding]


@dataclass(frozen=True, eq=False)
class Driver:
    body: Footprint
    timers: Timers
    listed: Sequence[OnMovement]  # its candidates, active or not
    lane: Array  # the tangent of its likeliest movement


class Precedence:
    """Decides who is assumed to yield in one step."""

    def __init__(self, design: Design, ego: Progress, passages: Sequence[Passage], halted: bool) -> None:
        self._design, self._ego, self._passages, self._halted = design, ego, passages, halted
        self._urgent = Braking(design, ego, Effort.URGENT, 0.0)
        self._junction = junction_at(design, ego.station)

    def assume_yielding(self, driver: Driver, paths: list[PredictedPath]) -> Assumptions:
        design, found, speed = self._design, Assumptions(list(paths)), float(norm(driver.body.velocity))
        self._keep_time(driver, paths, speed <= LIMITS.standing_speed)
        for number, path in enumerate(paths if driver.body.kind != Kind.PEDESTRIAN else ()):
            if path.blocks.hit.any():
                found.meeting += path.probability
                self._assume_on_path(driver, found, number)
        driver.timers.crept &= self._waits(driver)
        found.creep_at = math.inf if driver.timers.crept else found.creep_at
        close = self._waits(driver) or found.paths != paths
        if found.yielding and (driver.timers.standing_time or (close and speed < LIMITS.crawling_speed)):
            body = PredictedPath(design, driver.body, OffModel(driver.lane, stays=True), 1.0, self._ego, close)
            found.paths = [*(each for each in found.paths if not _is_turning(each)), body]
            found.yielding = {each: assumption for each, assumption in found.yielding.items() if not _is_turning(each)}
        return found

    def heed_tube(self, assumptions: Assumptions, path: PredictedPath, timers: Timers, end: float) -> None:
        """Withdraws the assumption that a path yields, if its tube contradicts that.

        `end` is the tube's last station.
        """
        design, assumption = self._design, assumptions.yielding.get(path)
        if not assumption or not isinstance(path.basis, OnMovement) or timers.standing_time or self._is_abandoned(path):
            return
        comfortable = (
            self._urgent.needed_for(assumption.entry - design.margins.least_standoff) <= design.planned_braking
        )
        possible = (
            self._urgent.needed_for(assumption.entry + design.margins.occupancy_edge) <= design.settings.ego.max_braking
        )
        if end > assumption.clear_until and (
            comfortable or (possible and assumptions.meeting > design.margins.surely_meets)
        ):
            del assumptions.yielding[path]

    def _keep_time(self, driver: Driver, paths: Sequence[PredictedPath], stands: bool) -> None:
        design, timers = self._design, driver.timers
        places = [each.basis for each in paths if isinstance(each.basis, OnMovement)]
        gaps = [each.station + driver.body.length / 2 - design.precedences[each.movement].line for each in places]
        timers.standing_time = (timers.standing_time * (not self._halted) + design.period) * stands
        at_line = any(abs(gap) < LIMITS.at_their_line for gap in gaps)
        if timers.queued or (stands and at_line):
            timers.queued += design.period
        too_late = self._urgent.needed_for(self._junction.line) > design.planned_braking
        ego_has_left = too_late and self._ego.speed > LIMITS.standing_speed
        if min(gaps, default=0.0) < 0 and not at_line:
            timers.queued, timers.later = 0.0, timers.later + 1
        elif timers.later < design.confirming_steps or not ego_has_left:
            timers.later = 0

    def _waits(self, driver: Driver) -> bool:
        return driver.timers.standing_time > self._design.between_steps(self._design.margins.patience)

    def _assume_on_path(self, driver: Driver, found: Assumptions, number: int) -> None:
        design, margins, ego, path = self._design, self._design.margins, self._ego, found.paths[number]
        first, merges = int(np.argmax(path.blocks.hit)), np.flatnonzero(path.merges)
        cell, _ = path.projected.at(path.cells[first])
        if path.is_level or (path.ahead and cell.cosine > margins.following):
            return
        if path.merges[first] and path.in_line[first] and cell.station < ego.station:
            found.yielding[path] = YieldAssumption(math.inf, float(path.blocks.entry[first]))
            return
        unmerged = slice(merges[0] + 1 if len(merges) else None)
        entry = float(path.blocks.entry[unmerged][path.blocks.hit[unmerged]].min())
        beyond = float(path.blocks.exit[unmerged][path.blocks.hit[unmerged]].max())
        found.presses |= self._presses(path, first, beyond)
        depth, waits = self._urgent.stopping_point(design.emergency_braking) - entry, self._waits(driver)
        in_their_way = depth > margins.in_their_way
        must_stop = in_their_way or self._gives_way(driver, path, int(path.cells[first]))
        crossing = (
            ego.station > self._junction.entry and entry < self._junction.exit and ego.speed > LIMITS.crawling_speed
        )
        driver.timers.crept |= depth > 0 and ego.is_confirmed
        if not (must_stop or waits or crossing or (depth > 0 and ego.speed > LIMITS.standing_speed)):
            return
        arrival = path.arrivals(0.0)[first]
        found.leeway = min(found.leeway, leeway_at(design, ego, entry, arrival))
        found.creep_at = min(found.creep_at, entry if waits and not must_stop else math.inf)
        after = 0.0 if must_stop else max(-depth, 0.0) / max(ego.speed, LIMITS.crawling_speed)
        can_stop = _can_stop(path, margins.stopping_for_ego if must_stop else margins.easing_for_ego, after)
        if (
            can_stop
            or (driver.timers.standing_time and (must_stop or waits))
            or (must_stop and self._is_abandoned(path))
        ):
            found.yielding[path] = YieldAssumption(path.clear_until(), entry)
        elif in_their_way:
            close = path.closely()
            if _can_stop(close, margins.stopping_for_ego) or close.fastest_now < LIMITS.crawling_speed:
                found.paths[number], found.yielding[close] = close, YieldAssumption(close.clear_until(), entry)

    def _presses(self, path: PredictedPath, first: int, beyond: float) -> bool:
        if not isinstance(path.basis, OnMovement):
            return False
        meeting = self._design.precedences[path.basis.movement].at(int(path.cells[first]))
        passage = self._passages[meeting.junction]
        if not (passage.entered and passage.go and passage.amber >= self._design.margins.amber_time):
            return False
        reached = self._ego.station + path.arrivals(0.0)[first] * self._ego.speed
        return meeting.gives_way == GivesWay.ON_GREEN and bool(reached < beyond)

    def _is_abandoned(self, path: PredictedPath) -> bool:
        if not isinstance(path.basis, OnMovement) or path.probability >= self._design.margins.abandoned:
            return False
        cell, _ = path.projected.at(
            np.array(min(max(int(path.station / path.projected.spacing), 0), len(path.projected) - 2))
        )
        return not cell.right <= path.basis.offset <= cell.left

    def _gives_way(self, driver: Driver, path: PredictedPath, cell: int) -> bool:
        precedences, projected_paths = self._design.precedences, self._design.projected_paths
        if isinstance(path.basis, OnMovement):
            return self._gives_way_at(precedences[path.basis.movement].at(cell), driver.timers)
        near = [each for each in driver.listed if each.station < 0 or abs(each.offset) < LIMITS.near_movement]
        meetings = [
            precedences[each.movement].at(int(each.station / projected_paths[each.movement].spacing)) for each in near
        ]
        duties = [self._gives_way_at(each, driver.timers) for each in meetings if each.gives_way != GivesWay.NO_MEETING]
        return bool(duties) and all(duties)

    def _gives_way_at(self, meeting: Meeting, timers: Timers) -> bool:
        passage = self._passages[meeting.junction]
        may_go = passage.junction.control is not Control.SIGNAL or passage.go is not None
        has_set_out = timers.queued and not timers.standing_time and not passage.entered
        return {
            GivesWay.ALWAYS: may_go,
            GivesWay.ON_GREEN: may_go,
            GivesWay.ON_ARROW: passage.go == "protected",
            GivesWay.IN_TURN: not has_set_out and timers.queued <= passage.waited,
            GivesWay.AFTER_STOP: timers.later > 0,
        }.get(meeting.gives_way, False)


def _can_stop(path: PredictedPath, braking: float, after: float = 0.0) -> bool:
    return path.station + path.fastest_now * (after + path.fastest_now / (2 * braking)) < path.clear_until()


def _is_turning(path: PredictedPath) -> bool:
    return isinstance(path.basis, OffModel) and path.basis.curvature is not None
