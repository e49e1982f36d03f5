"""Everything that a controller is generated from. The C and the reference controller both read it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpmpc_codegen.drivers.calibrated import CalibratedPredictor
from gpmpc_codegen.drivers.classifier import listed_count
from gpmpc_codegen.drivers.model import DriverModel
from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.planning.margins import Margins
from gpmpc_codegen.planning.route import Route, plan_route
from gpmpc_codegen.planning.ways import Way, hold_line, junction_box, way_of
from gpmpc_codegen.project.settings import Settings

# What a step accepts.
MAX_INPUT_VEHICLES = 256
LARGEST_COORDINATE = 1e9  # m
LARGEST_HEADING = 1e4  # rad
HIGHEST_SPEED = 80.0  # m/s
LOWEST_SPEED = -1.0  # m/s: sensor noise at a standstill. The ego does not reverse.
LARGEST_VEHICLE = 50.0  # m
FARTHEST_OFF_ROUTE = 50.0  # m
SENSOR_RANGE = 1000.0  # m from the ego: anything farther is not tracked

# Tracking.
MAX_TRACKS = 48
COAST_TIME = 1.0  # s for which a vehicle that is no longer reported is still assumed to be there
LONGEST_JUMP = 8.0  # m: beyond it, an id has been given to another vehicle
EVICTION_MARGIN = 2.0  # m by which a newcomer must be nearer than a track that it displaces
STANDING_SPEED = 0.5  # m/s

# The warm start is dropped if the ego is not where the last plan put it.
PLAN_POSITION_TOLERANCE = 1.5  # m
PLAN_SPEED_TOLERANCE = 2.0  # m/s
PLAN_HEADING_TOLERANCE = 0.5  # rad

# An ego that stands askew cannot set out without first leaving its corridor further. So at a crawl the corridor gives.
CRAWLING_SPEED = 1.5  # m/s: from here on it gives nothing
ROOM_TO_SET_OUT = 0.1  # m

SOFTENED_BEYOND = 0.05  # m of violation, above the error of one linearisation
FAR = 100.0  # m: a constraint that does not apply is moved this far away

HARMLESS = 1000.0  # ranks a vehicle without a claim behind all with one
EQUALLY_CRITICAL = 0.002  # s or m: two vehicles in one zone tie, and rounding must not decide between them

# The look beyond the horizon.
OUTLOOK_STEP = 0.2  # s
OUTLOOK_STEPS = 60
SPEED_LAG = 1.0  # s: the ego is taken to close a gap in speed no faster than this
EXTRA_CELLS = 16  # by which a way runs on beyond its recorded end
LINE_CELLS = 32  # of the straight way of a vehicle that fits no model
LINE_SPACING = 2.0  # m


@dataclass(frozen=True, eq=False)
class Design:
    model: DriverModel
    settings: Settings
    route: Route
    margins: Margins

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
        return MAX_TRACKS if self.has_zones else self.settings.controller.max_vehicles

    @property
    def coast_steps(self) -> int:
        return round(COAST_TIME / self.period)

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
        return self.margins.stopping * self.settings.ego.max_braking

    @property
    def emergency_braking(self) -> float:
        return self.margins.emergency * self.settings.ego.max_braking

    @property
    def stopping_time(self) -> float:
        """While station + stopping_time * speed is short of a limit, emergency braking can keep it so for ever."""
        return self.settings.ego.speed / self.emergency_braking

    def stopping_distance(self, speed: float) -> float:
        """From a steady speed, at the planned braking, once the actuators have answered."""
        ego = self.settings.ego
        return speed * (ego.dead_time + ego.acceleration_lag) + speed**2 / (2 * self.planned_braking)

    @property
    def turning_radius(self) -> float:
        return self.settings.ego.wheelbase / float(np.tan(self.settings.ego.max_steering))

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
    return Design(model, settings, plan_route(model, settings.ego, source), margins or Margins())
