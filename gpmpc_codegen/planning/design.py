"""Everything that a controller is generated from. The C and the reference controller both read it."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpmpc_codegen.arrays import Array, Indices
from gpmpc_codegen.drivers.calibrated import CalibratedPredictor
from gpmpc_codegen.drivers.classifier import listed_count
from gpmpc_codegen.drivers.model import DriverModel
from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.planning import limits
from gpmpc_codegen.planning.margins import Margins
from gpmpc_codegen.planning.route import Route, plan_route
from gpmpc_codegen.planning.ways import Way, hold_line, junction_box, way_of
from gpmpc_codegen.project.settings import Settings


@dataclass(frozen=True, eq=False)
class Design:
    model: DriverModel
    settings: Settings
    margins: Margins
    source: str  # the settings file, for messages

    @property
    def horizon(self) -> int:
        return self.settings.controller.horizon

    @property
    def period(self) -> float:
        return self.settings.controller.period

    @property
    def has_zones(self) -> bool:
        """Footprints and conflict zones come with the calibrated predictor. The paper's has its distance rule alone."""
        return isinstance(self.model.predictor, CalibratedPredictor)

    @property
    def papers_car(self) -> bool:
        """The paper's predictor keeps the paper's vehicle model and gains, unless the project describes a real car."""
        ego = self.settings.ego
        return not (self.has_zones or ego.dead_time or ego.acceleration_lag or ego.steering_lag or ego.max_jerk)

    @property
    def max_tracks(self) -> int:
        return limits.MAX_TRACKS if self.has_zones else self.settings.controller.max_vehicles

    @property
    def coast_steps(self) -> int:
        return round(limits.COAST_TIME / self.period)

    @property
    def glimpse_steps(self) -> int:
        return max(round(limits.GLIMPSE_TIME / self.period), 1) if self.has_zones else self.coast_steps

    @property
    def gap_steps(self) -> int:
        return max(round(self.margins.gap_outlasts * self.settings.controller.time_gap / self.period), 1)

    @property
    def intentions(self) -> int:
        """The most predictions that one vehicle can have."""
        return listed_count(self.model.predictor.movements) + self.has_zones

    @property
    def discs(self) -> int:
        """The paper's distance constraints at each stage. They go to the tubes that are nearest there."""
        return min(self.intentions * self.settings.controller.max_vehicles, max(self.intentions, 3))

    @property
    def planned_braking(self) -> float:
        """That of ordinary driving."""
        return min(self.margins.stopping * self.settings.ego.max_braking, self.margins.firmest)

    @property
    def emergency_braking(self) -> float:
        return self.margins.emergency * self.settings.ego.max_braking

    @property
    def stopping_time(self) -> float:
        """While station + stopping_time * speed is short of a limit, emergency braking can keep it so for ever."""
        return self.settings.ego.speed / self.emergency_braking + self.settings.ego.acceleration_lag

    @property
    def max_jerk(self) -> float | None:
        return self.settings.ego.max_jerk or (limits.DEFAULT_JERK if self.has_zones else None)

    @property
    def acceleration_time(self) -> float:
        """Over one period, the jerk is the command's lead on the acceleration, divided by this."""
        lag = self.settings.ego.acceleration_lag
        return self.period / -math.expm1(-self.period / lag) if lag else self.period

    @property
    def pose_memory(self) -> float:
        """The share of its dead reckoning that the pose keeps in each step."""
        return math.exp(-self.period / limits.POSE_TIME)

    @property
    def delay(self) -> tuple[int, float]:
        """The dead time, as whole periods and the seconds that remain."""
        whole = math.floor(self.settings.ego.dead_time / self.period + 1e-6)
        rest = self.settings.ego.dead_time - whole * self.period
        return whole, rest if rest > 1e-6 else 0.0

    @property
    def rolling_back(self) -> float:
        """The speed by which a plan may undershoot a standstill. The paper's rule would use any to back away."""
        return limits.UNDERSHOOT if self.has_zones else limits.LEEWAY

    @property
    def stage_times(self) -> Array:
        return self.period * np.arange(self.horizon + 1, dtype=np.float64)

    @property
    def predicted_stages(self) -> Indices:
        """For each stage of the plan, which begins after the dead time, that of a prediction."""
        return np.minimum(np.arange(self.horizon + 1) + self.delay[0], self.horizon)

    @property
    def headway(self) -> float:
        """The seconds from a stop that the ego keeps as it approaches one."""
        return max(self.stopping_time / limits.APPROACH, self.settings.controller.time_gap, 2 * limits.RUN_STEP)

    @property
    def conflict_spacing(self) -> float:
        """Of the safety layer's table, which reaches well beyond an ordinary stop."""
        return max(1.0, 2 * self.stopping_distance(self.settings.ego.speed) / limits.CONFLICTS)

    def stopping_distance(self, speed: float) -> float:
        """From a steady speed, at the planned braking, once the actuators have answered."""
        ego = self.settings.ego
        return speed * (ego.dead_time + ego.acceleration_lag) + speed**2 / (2 * self.planned_braking)

    @property
    def turning_radius(self) -> float:
        return self.settings.ego.wheelbase / float(np.tan(self.settings.ego.max_steering))

    @cached_property
    def route(self) -> Route:
        return plan_route(self.model, self.settings.ego, self.source, self.papers_car, self.planned_braking)

    @cached_property
    def ways(self) -> list[Way]:
        predictor = self.model.predictor
        drivers = predictor.drivers if isinstance(predictor, CalibratedPredictor) else ()
        return [way_of(driver, self.route, self.settings.ego, self.margins) for driver in drivers]

    @cached_property
    def box(self) -> tuple[float, float] | None:
        return junction_box(self.ways, self.settings.ego, self.margins)

    @cached_property
    def hold_line(self) -> float | None:
        if self.box is None:
            return None
        own = [
            movement.stops
            for movement, way in zip(self.model.predictor.movements, self.ways, strict=True)
            if way.shares_road
        ]
        waiting = hold_line(self.route, np.vstack([np.empty((0, 2)), *own]), self.box[0])
        return min(waiting + self.margins.standoff, self.box[0])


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
    _ = design.route  # a way that cannot be driven is refused now
    return design
