"""Everything that a controller is generated from. The C and the reference controller both read it."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gpmpc_codegen.arrays import Array, Indices
from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.junction.planning.junctions import (
    NOWHERE,
    Control,
    Junction,
    Line,
    SideConflict,
    lines_on,
    ruled_junctions,
)
from gpmpc_codegen.junction.planning.limits import LIMITS
from gpmpc_codegen.junction.planning.margins import Margins
from gpmpc_codegen.junction.planning.precedence import EgoSide, Precedence, movement_of
from gpmpc_codegen.junction.planning.projected_paths import (
    ProjectedPath,
    car_blocks,
    hold_line,
    project_path,
    side_conflicts,
)
from gpmpc_codegen.junction.planning.road_users import OFF_MODEL_TUBES, OffModelTube
from gpmpc_codegen.junction.planning.route import Route, plan_route, steerable_curve
from gpmpc_codegen.junction.planning.user_problem import UserProblem
from gpmpc_codegen.junction.planning.zones import Zone, keep_clear, zones_of
from gpmpc_codegen.junction.prediction.calibrated import CalibratedPredictor
from gpmpc_codegen.junction.prediction.classifier import listed_count
from gpmpc_codegen.junction.prediction.model import DriverModel
from gpmpc_codegen.junction.recordings.curves import Curve
from gpmpc_codegen.junction.recordings.movements import Movement
from gpmpc_codegen.junction.rule_settings import Rules
from gpmpc_codegen.junction.safety_settings import Safety
from gpmpc_codegen.junction.settings import Settings


@dataclass(frozen=True, eq=False)
class Design:
    model: DriverModel
    settings: Settings
    margins: Margins
    source: str  # the settings file, for messages
    route_number: int = 0  # the route that every route-dependent property refers to
    problem: UserProblem | None = None

    @property
    def horizon(self) -> int:
        return self.settings.controller.horizon

    @property
    def period(self) -> float:
        return self.settings.controller.period

    @cached_property
    def safety(self) -> Safety:
        return self.settings.safety if self.margins.use_models else self.settings.safety.at_constant_velocity()

    @property
    def off_model_tubes(self) -> tuple[OffModelTube, ...]:
        """For each kind of road user."""
        return OFF_MODEL_TUBES if self.margins.use_models else (OffModelTube(0.0, 0.0, 0.0, 0.0),) * 3

    @property
    def has_zones(self) -> bool:
        """Whether the controller has the planner, which comes with the calibrated predictor.

        The paper's controller has only its distance constraints.
        """
        return isinstance(self.model.predictor, CalibratedPredictor)

    @property
    def has_rules(self) -> bool:
        """Whether traffic rules are obeyed. That needs the planner, so the paper's controller ignores them."""
        rules = self.settings.rules
        return self.has_zones and bool(rules.approaches or rules.lines)

    @property
    def papers_car(self) -> bool:
        """The paper's predictor keeps the paper's vehicle model and gains, unless the project describes a real car."""
        ego = self.settings.ego
        actuators = ego.dead_time or ego.acceleration_lag or ego.steering_lag or ego.max_jerk
        return not (self.has_zones or actuators or self.settings.problem.file)

    @property
    def max_tracks(self) -> int:
        return LIMITS.max_tracks if self.has_zones else self.settings.controller.max_vehicles

    @property
    def coast_steps(self) -> int:
        return round(LIMITS.coast_time / self.period)

    @property
    def tentative_steps(self) -> int:
        return max(round(LIMITS.tentative_time / self.period), 1) if self.has_zones else self.coast_steps

    @property
    def confirming_steps(self) -> int:
        return max(math.floor(LIMITS.confirming_time / self.period + 1e-6), 2)

    @property
    def speed_jump(self) -> float:
        return LIMITS.speed_noise + LIMITS.acceleration_error * self.period

    @property
    def gap_steps(self) -> int:
        return max(round(self.margins.gap_outlasts * self.settings.controller.time_gap / self.period), 1)

    @cached_property
    def approaches(self) -> tuple[str, ...]:
        """The roads from which the modelled movements come, in the order of their indices in C."""
        return tuple(dict.fromkeys(each.approach for each in self.model.predictor.movements))

    @cached_property
    def intentions(self) -> int:
        """The most predictions that one vehicle can have."""
        return listed_count(self.model.predictor.movements) + self.has_zones

    @property
    def discs(self) -> int:
        """The number of the paper's distance constraints at each stage. They go to the tubes that are nearest there."""
        return min(self.intentions * self.settings.controller.max_vehicles, max(self.intentions, 3))

    @property
    def planned_braking(self) -> float:
        """The hardest braking of ordinary driving, in m/s^2."""
        return min(self.margins.stopping * self.settings.ego.max_braking, self.margins.firmest)

    @property
    def emergency_braking(self) -> float:
        return self.safety.emergency_share * self.settings.ego.max_braking

    @property
    def stopping_time(self) -> float:
        """In seconds: while station + stopping_time * speed is below a limit, emergency braking can keep it there."""
        return self.settings.ego.speed / self.emergency_braking + self.settings.ego.acceleration_lag

    @property
    def max_jerk(self) -> float | None:
        return self.settings.ego.max_jerk or (LIMITS.default_jerk if self.has_zones else None)

    @property
    def aborting_time(self) -> float:
        """The seconds that an ego at its full acceleration needs to change to ordinary braking, in effect."""
        assert self.max_jerk
        ego = self.settings.ego
        return max(
            ego.acceleration_lag,
            ((ego.max_acceleration + self.planned_braking) / self.max_jerk + ego.acceleration_lag) / 2,
        )

    @property
    def acceleration_time(self) -> float:
        """In seconds: the mean jerk over one period is (command - acceleration) divided by this."""
        lag = self.settings.ego.acceleration_lag
        return self.period / -math.expm1(-self.period / lag) if lag else self.period

    @property
    def pose_memory(self) -> float:
        """The share of its dead reckoning that the pose keeps in each step."""
        return math.exp(-self.period / LIMITS.pose_time)

    @property
    def delay(self) -> tuple[int, float]:
        """The dead time, as whole periods and the seconds that remain."""
        whole = math.floor(self.settings.ego.dead_time / self.period + 1e-6)
        rest = self.settings.ego.dead_time - whole * self.period
        return whole, rest if rest > 1e-6 else 0.0

    @property
    def rolling_back(self) -> float:
        """The m/s by which a plan's speed may fall below zero. The paper's controller would use any to back away."""
        return LIMITS.undershoot if self.has_zones else LIMITS.leeway

    @property
    def stage_times(self) -> Array:
        return self.period * np.arange(self.horizon + 1, dtype=np.float64)

    @property
    def predicted_stages(self) -> Indices:
        """For each stage of the plan, the matching stage of a prediction. The plan begins after the dead time."""
        return np.minimum(np.arange(self.horizon + 1) + self.delay[0], self.horizon)

    @property
    def headway(self) -> float:
        """The seconds from the route's end that the paper's controller keeps, as it stops there."""
        return max(
            self.stopping_time / LIMITS.approach_share, self.settings.controller.time_gap, 2 * LIMITS.profile_step
        )

    def between_steps(self, seconds: float) -> float:
        """Moves a timer's threshold to halfway between two steps, so that rounding cannot decide when it is passed."""
        return (math.floor(seconds / self.period + 1e-6) + 0.5) * self.period

    def stopping_distance(self, speed: float) -> float:
        """The metres to stop from a steady speed at the planned braking, including the dead time and the lag."""
        ego = self.settings.ego
        return speed * (ego.dead_time + ego.acceleration_lag) + speed**2 / (2 * self.planned_braking)

    @property
    def turning_radius(self) -> float:
        return self.settings.ego.wheelbase / float(np.tan(self.settings.ego.max_steering))

    @cached_property
    def on_each_route(self) -> list["Design"]:
        numbers = range(len(self.settings.ego.route_names))
        return [self if number == self.route_number else replace(self, route_number=number) for number in numbers]

    def on_route(self, name: str) -> "Design":
        return self.on_each_route[self.settings.ego.route_names.index(name)]

    @property
    def route_name(self) -> str:
        return self.settings.ego.route_names[self.route_number]

    @cached_property
    def _curve(self) -> Curve:
        return steerable_curve(self.model, self.settings.ego, self.route_name, self.source)

    @cached_property
    def route(self) -> Route:
        rates = min(self.margins.speed_change, self.margins.closing_up * self.planned_braking), self.planned_braking
        return plan_route(self._curve, self.settings.ego, self.papers_car, rates, self._speed_limits())

    def _speed_limits(self) -> list[tuple[float, float]]:
        """Each is a station, and the speed limit from there on."""
        if not self.has_rules:
            return []
        rule = self.settings.rules.approaches.get(self.movement.approach) if self.movement else None
        first = [(-math.inf, rule.speed_limit)] if rule and rule.speed_limit else []
        return first + [(each.station, each.speed_limit) for each in self._lines if each.speed_limit]

    @cached_property
    def _lines(self) -> list[Line]:
        return lines_on(self._curve, self.settings.rules, self.movement, self.model.origin)

    @cached_property
    def movement(self) -> Movement | None:
        """The movement that the ego is on, and whose rules it obeys. A user's path may follow none."""
        curve = self._curve  # This refuses a name that is not a movement's.
        if self.settings.ego.path:
            return movement_of(curve, self.model.movements)
        return next(each for each in self.model.movements if each.name == self.route_name)

    @cached_property
    def projected_paths(self) -> list[ProjectedPath]:
        predictor = self.model.predictor
        drivers = predictor.drivers if isinstance(predictor, CalibratedPredictor) else ()
        approach = self.movement.approach if drivers and self.movement else None
        return [project_path(driver, self.route, approach, self.settings.ego, self.safety) for driver in drivers]

    @cached_property
    def junctions(self) -> list[Junction]:
        """The junctions along the route, in its order.

        Without rules, all conflicts make one junction. A route without conflicts gets a single one at NOWHERE.
        """
        ego, conflicts = self.settings.ego, self._side_conflicts()
        found = list(ruled_junctions(self._lines, conflicts, ego.length / 2)) if self.has_rules else []
        if conflicts and not found:
            entry = min(each.entry for each in conflicts)
            found = [Junction(Control.PRIORITY, entry, entry, max(each.exit for each in conflicts))]
        if not found:
            return [Junction(Control.PRIORITY, NOWHERE, NOWHERE, NOWHERE)]
        if found[0].control is Control.PRIORITY:
            found[0] = replace(found[0], line=self._recorded_waiting(found[0].entry))
        return found

    def _side_conflicts(self) -> list[SideConflict]:
        conflicts, ours = [], self.movement
        for other, projected in zip(self.model.predictor.movements, self.projected_paths, strict=False):
            found = side_conflicts(projected, self.settings.ego, self.safety)
            for cell in np.flatnonzero(found.hit):
                x, y = (other.path.points[cell] + self.model.origin).tolist()
                has_priority = ours is not None and self.settings.rules.has_priority(ours.name, other.name, (x, y))
                conflicts.append(SideConflict(float(found.entry[cell]), float(found.exit[cell]), has_priority))
        return conflicts

    def _recorded_waiting(self, entry: float) -> float:
        movements = zip(self.model.predictor.movements, self.projected_paths, strict=True)
        stops = np.vstack(
            [np.empty((0, 2)), *(movement.stops for movement, projected in movements if projected.shares_road)]
        )
        return min(hold_line(self.route, stops, entry) + self.margins.standoff, entry)

    @property
    def intersection_area(self) -> tuple[float, float] | None:
        """The stations from the first junction's entry to the last one's exit, or None if there is no junction."""
        return None if self.hold_line is None else (self.junctions[0].entry, self.junctions[-1].exit)

    @property
    def hold_line(self) -> float | None:
        """The station at which the ego waits for the first junction, or None if there is none."""
        return None if self.junctions[0].line == NOWHERE else self.junctions[0].line

    @cached_property
    def zones(self) -> list[Zone]:
        found: list[Zone] = []
        for number, (projected, precedence) in enumerate(zip(self.projected_paths, self.precedences, strict=True)):
            found += zones_of(number, projected, car_blocks(projected, self.settings.ego, self.safety), precedence)
        return sorted(found, key=lambda each: each.entry)

    @cached_property
    def keep_clear(self) -> list[tuple[float, float]]:
        """Where the ego does not wait for other traffic. Without rules, that is all of the junction."""
        if not self.has_rules:
            return [(each.line, each.exit) for each in self.junctions]
        signs = [each.line for each in self.junctions if each.control is not Control.SIGNAL]
        return keep_clear(self.zones, signs, self.settings.ego.length)

    @property
    def creep(self) -> float:
        """The metres by which the ego may move its stop forward to see. It then stands in the margins of a conflict."""
        safety = self.safety
        return self.margins.standoff + max(safety.clearance + safety.vehicle.wander - safety.close_clearance, 0.0)

    @property
    def meets_signal(self) -> bool:
        return any(each.control is Control.SIGNAL for each in self.junctions)

    @cached_property
    def precedences(self) -> list[Precedence]:
        """One for each movement, in the order of `projected_paths`."""
        ego_side = EgoSide(self.model, self.settings.rules, self.route, self.movement, self.junctions)
        return [
            ego_side.precedence(movement, projected, car_blocks(projected, self.settings.ego, self.safety).hit)
            for movement, projected in zip(self.model.predictor.movements, self.projected_paths, strict=True)
        ]


def make_design(model: DriverModel, settings: Settings, source: str, margins: Margins | None = None) -> Design:
    wanted = {
        "controller.period": (settings.controller.period, model.period),
        "controller.horizon": (settings.controller.horizon, model.horizon),
        "predictor.omega": (settings.predictor.omega, model.omega),
    }
    for key, (setting, trained) in wanted.items():
        if model.kind == "calibrated" and setting != trained:
            raise GpmpcError(
                f"{source}: {key} is {setting}, but the model was calibrated for {trained}. Match it, or train again."
            )
    if model.kind != settings.predictor.kind:
        raise GpmpcError(
            f'{source}: the model file holds a "{model.kind}" predictor. Set predictor.kind = "{model.kind}".'
        )
    design = Design(model, settings, margins or Margins(), source)
    design = replace(design, margins=design.margins.under_rules()) if design.has_rules else design
    if share := settings.safety.acceleration_share:
        design = replace(design, margins=replace(design.margins, going=share))
    _ = [each.route for each in design.on_each_route]  # A route that cannot be driven is refused now.
    _check_stop_lines(design)
    return design


def _check_stop_lines(design: Design) -> None:
    """Refuses a stop line that lies off its road, which the ego would otherwise drive past without a word."""
    rules, model = design.settings.rules, design.model
    for name, rule in rules.approaches.items() if design.has_rules else ():
        alone = Rules(approaches={name: rule})
        movements = [each for each in model.movements if each.approach == name]
        if (
            rule.stop_line
            and movements
            and not any(lines_on(each.lane, alone, each, model.origin) for each in movements)
        ):
            raise GpmpcError(
                f"{design.source}: rules.approaches.{name}.stop_line: no movement from '{name}' crosses it. "
                "Give its two ends in the recordings' own frame; 'gpmpc inspect' draws it."
            )
