"""Driving every route on an empty road. The ego must get through, and obey each stop sign and each signal on its way.

The judge takes the lines from gpmpc.toml and the motion from the plant. It reads none of the controller's own tables.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, get_args

import numpy as np

from gpmpc_codegen.arrays import Array, cross, direction, dot, norm
from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.rule_settings import Control, LineRule
from gpmpc_codegen.junction.runtime.controller import Controller
from gpmpc_codegen.junction.runtime.interface import Ego, Output, Vehicle
from gpmpc_codegen.junction.traffic.closed_loop import HALF_LANE, Scenario, drive, ego_on_route
from gpmpc_codegen.junction.traffic.scenarios import first_speed, free_run

_STANDING = 0.1  # m/s
_AT_THE_LINE = 5.0  # m before a stop sign's line, within which the front bumper has stopped at it
_SAME_LINE = 4.0  # m: lines this close along the route are one line that was written twice
_STAGGERED = 8.0  # m along the route, within which two lines with one control may be those of neighbouring lanes
_RED_LASTS = 2.0  # s for which the ego has to stand before its signal turns green
_STUCK = 8.0  # s of standing, after which it is not going to move
_PATIENCE = 60.0  # s that a run may take beyond three times the route's free running time
_OFF_THE_ROAD = 2 * HALF_LANE  # m from the route
_SHORT_OF_THE_END = 1.0  # m, where the ego is through


@dataclass(frozen=True)
class EmptyRoad:
    """One route's run."""

    route: str
    through: bool
    seconds: float
    ended_at: tuple[float, float]  # the ego's centre, in the recordings' frame
    held_by: str | None  # if it did not get through: why, in the controller's words where it gives a reason
    disobeyed: list[str]  # a sentence for each line that it did not obey

    @property
    def faults(self) -> list[str]:
        """A sentence for each thing that went wrong."""
        x, y = self.ended_at
        stuck = f"On an empty road, {self.route} ends at ({x:.1f}, {y:.1f}): {self.held_by}."
        return [stuck] * (not self.through) + self.disobeyed


@dataclass(frozen=True, eq=False)
class CrossedLine:
    """A line of gpmpc.toml that the route crosses."""

    key: str  # its place in gpmpc.toml
    control: str
    station: float  # of the route, at the crossing
    miss: float  # m by which the route passes the line's end
    is_own: bool  # it is the line of the route's own approach
    point: Array
    forward: Array  # the line's unit normal, on the side that the route leads to

    def beyond(self, ego: Ego, ahead: float) -> float:
        """The metres by which the point that is `ahead` of the ego's centre has passed the line."""
        return float(dot(np.array([ego.x, ego.y]) + ahead * direction(ego.heading) - self.point, self.forward))


def drive_empty_roads(design: Design, controller: Controller) -> list[EmptyRoad]:
    """One run for each of the design's routes. Each signal is red until the ego has stood before it."""
    return [drive_empty_road(each, controller) for each in design.on_each_route]


def drive_empty_road(design: Design, controller: Controller) -> EmptyRoad:
    """On the design's own route."""
    curve, period = design.route.curve, design.period
    start = ego_on_route(design, 0.0, first_speed(design, design.hold_line))
    judge = _Judge(design, start)

    def control(ego: Ego, vehicles: Sequence[Vehicle], **request: Any) -> Output:
        request["signal"] = judge.signal
        return controller.step(ego, vehicles, **request)

    controller.select_route(design.route_name)
    controller.reset()
    most_steps = round((3 * free_run(design)[-1] + _PATIENCE) / period)
    scenario = Scenario("an empty road", start, (), 0, most_steps, curve.length - _SHORT_OF_THE_END)
    ego, seconds, held_by = start, 0.0, None
    for number, step in enumerate(drive(design, scenario, control), 1):
        ego, seconds = step.true_ego, step.time
        judge.watch(ego, step.station)
        if not norm(curve.frame(step.station).position + design.model.origin - (ego.x, ego.y)) < _OFF_THE_ROAD:
            held_by = "the ego leaves its route"
        elif judge.standing > _STUCK or number == most_steps:
            reason = step.reply.reason or (f"the status {step.reply.status}" if step.reply.plan is None else None)
            held_by = "the ego stands" if judge.standing else "the ego only crawls"
            held_by += f", held by '{reason}'" if reason else ", and the controller gives no reason"
        if held_by:
            break
    return EmptyRoad(design.route_name, held_by is None, round(seconds, 6), (ego.x, ego.y), held_by, judge.disobeyed)


def crossed_lines(design: Design) -> list[CrossedLine]:
    """In the route's order. Of two at one place, the stricter counts. The paper's controller obeys none."""
    rules, approach = design.settings.rules, design.movement.approach if design.movement else None
    named = [(f"rules.approaches.{name}", rule, name == approach) for name, rule in rules.approaches.items()]
    named += [(f"rules.lines[{number}]", rule, False) for number, rule in enumerate(rules.lines)]
    near = [line for each in named if design.has_rules and (line := _crossing(design, *each))]
    # A line counts if the car's body touches it. That of its own approach may lie a lane aside.
    touched = (each for each in near if each.is_own or each.miss < design.settings.ego.width / 2)
    found = [line for line in touched if not any(_is_nearer(other, line) for other in near)]
    kept: list[CrossedLine] = []
    for line in sorted(found, key=lambda each: -get_args(Control).index(each.control)):
        kept += [line] * all(abs(line.station - other.station) > _SAME_LINE for other in kept)
    return sorted(kept, key=lambda each: each.station)


def _is_nearer(line: CrossedLine, other: CrossedLine) -> bool:
    """Whether `line` is that of the ego's lane, and `other` its staggered neighbour."""
    return line.control == other.control and abs(line.station - other.station) < _STAGGERED and line.miss < other.miss


def _crossing(design: Design, key: str, rule: LineRule, is_own: bool) -> CrossedLine | None:
    """Where the route crosses the line in the line's direction, or passes within a lane of its end."""
    if rule.stop_line is None or (design.movement and design.movement.name in rule.except_for):
        return None
    (left, right), curve = np.array(rule.stop_line), design.route.curve
    width, points = float(norm(right - left)), curve.points + design.model.origin
    along = (right - left) / width
    sides = cross(along, points - left)
    for knot in np.flatnonzero((sides[:-1] < 0) != (sides[1:] < 0)):
        share, sign = sides[knot] / (sides[knot] - sides[knot + 1]), np.sign(sides[knot + 1] - sides[knot])
        point = points[knot] + share * (points[knot + 1] - points[knot])
        forward = sign * np.array([-along[1], along[0]])
        is_across = is_own or (sign > 0 and dot(forward, curve.tangents[knot]) > 0.5)
        miss = max(abs(float(dot(point - left, along)) - width / 2) - width / 2, 0.0)
        if is_across and miss < 2 * HALF_LANE:
            station = float(curve.stations[knot] + share * curve.spacing)
            return CrossedLine(key, rule.control, station, miss, is_own, point, forward)
    return None


class _Judge:
    """It works the signals, and notes each line that the front bumper crosses without the right to."""

    def __init__(self, design: Design, start: Ego) -> None:
        self._design, self._half = design, design.settings.ego.length / 2
        binding = (each for each in crossed_lines(design) if each.control in ("stop", "all-way stop", "signal"))
        # A route may begin with the bumper already over a line.
        self._ahead = [each for each in binding if each.station > 2 * self._half or each.beyond(start, self._half) < 0]
        self._signals = [each for each in self._ahead if each.control == "signal"]
        self._released: set[CrossedLine] = set()
        self.standing = 0.0  # s
        self.disobeyed: list[str] = []

    @property
    def signal(self) -> str:
        return "red" if self._signals and self._signals[0] not in self._released else "green"

    def watch(self, ego: Ego, station: float) -> None:
        self.standing = self.standing + self._design.period if ego.speed < _STANDING else 0.0
        if self._signals and self.standing > _RED_LASTS:
            self._released.add(self._signals[0])
        if self._signals and station - self._half > self._signals[0].station:
            del self._signals[0]
        # A line is endless to `beyond`, so on a bent route it counts only once the ego is near.
        for line in [each for each in self._ahead if station + self._half > each.station - 2 * _AT_THE_LINE]:
            beyond = line.beyond(ego, self._half)
            if line.control != "signal" and self.standing and -_AT_THE_LINE < beyond <= 0:
                self._released.add(line)
            if beyond > 0:
                self._ahead.remove(line)
                if line not in self._released:
                    fault = "at a red signal" if line.control == "signal" else "without having stopped at its sign"
                    self.disobeyed.append(
                        f"On an empty road, {self._design.route_name} crosses the line of {line.key} "
                        f"at {ego.speed:.1f} m/s, {fault}."
                    )
