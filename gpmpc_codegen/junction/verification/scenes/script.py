"""What a scene is, and the road users that can be placed in one."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from gpmpc_codegen.arrays import angle_of, direction, left_of
from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.recordings.curves import Curve
from gpmpc_codegen.junction.runtime.interface import Ego, Request, StepInputs, Vehicle
from gpmpc_codegen.junction.traffic.closed_loop import ego_on_route

CAR, BUS, BICYCLE, PEDESTRIAN = (4.5, 1.8), (12.0, 2.5), (1.8, 0.6), (0.5, 0.5)  # m: length and width

_TOUCHING = 1.8  # m between two paths, within which cars on them touch
_SCATTER = 0.02  # m and m/s added to each start, so that no scene lies exactly on one of the controller's thresholds

Change = Callable[[StepInputs], StepInputs]


@dataclass(frozen=True, eq=False)
class RoadUser:
    """It follows a path at a steady acceleration, but never reverses."""

    path: Curve  # in the recordings' frame
    station: float
    speed: float
    acceleration: float = 0.0
    offset: float = 0.0
    size: tuple[float, float] = CAR
    has_heading: bool = True
    age: float = 0.0  # s by which its measurements are late
    drift: float = 0.0  # m/s to the left of its path
    steps: range = range(10**9)  # in which it is reported; `station` and `speed` hold at the first

    def reported(self, name: int, step: int, period: float) -> Vehicle:
        time = (step - self.steps.start) * period - self.age
        time = min(time, -self.speed / self.acceleration) if self.acceleration < 0 else time
        speed = max(self.speed + self.acceleration * time, 0.0)
        position, tangent, _ = self.path.frame(self.station + time * (self.speed + speed) / 2)
        x, y = (position + (self.offset + time * self.drift) * left_of(tangent)).tolist()
        vx, vy = (speed * tangent + self.drift * left_of(tangent)).tolist()
        return Vehicle(name, x, y, vx, vy, *self.size, float(angle_of(tangent)) if self.has_heading else None, self.age)


@dataclass(frozen=True, eq=False)
class Scene:
    name: str
    design: Design  # on its route
    start: Ego
    steps: int
    users: Sequence[RoadUser] = ()
    requests: Mapping[int, Request] = field(default_factory=dict)  # each from a step on; until then, signals are green
    changes: Mapping[int, Change] = field(default_factory=dict)  # to the inputs of single steps

    def inputs(self, step: int, ego: Ego) -> StepInputs:
        """What the controller is told at a step, if the ego is really at `ego`."""
        since = max((each for each in self.requests if each <= step), default=None)
        request = Request("green" if self.design.meets_signal else None) if since is None else self.requests[since]
        users = [
            user.reported(name, step, self.design.period) for name, user in enumerate(self.users) if step in user.steps
        ]
        inputs = StepInputs(ego, users, request)
        return self.changes[step](inputs) if step in self.changes else inputs


@dataclass(frozen=True, eq=False)
class Crossing:
    """Where a movement from another approach first meets the route."""

    movement: int
    path: Curve  # in the recordings' frame
    on_path: float  # stations
    on_route: float


@lru_cache(64)
def crossings_of(design: Design) -> list[Crossing]:
    found = []
    for number, movement in enumerate(design.model.predictor.movements):
        stations, offsets = design.route.curve.project(movement.lane.points)
        meets = (np.abs(offsets) < _TOUCHING) & (stations > 0) & (stations < design.route.curve.length)
        if (first := int(np.argmax(meets))) > 0:
            path = movement.lane.shifted(design.model.origin)
            found.append(Crossing(number, path, float(path.stations[first]), float(stations[first])))
    return found


def steps_in(design: Design, seconds: float) -> int:
    return max(round(seconds / design.period), 2)


def route_of(design: Design) -> Curve:
    return design.route.curve.shifted(design.model.origin)


def free_path(design: Design, station: float, offset: float, angle: float, curvature: float = 0.0) -> Curve:
    """An arc that begins beside the route, at an `angle` to it."""
    route = route_of(design)
    headings = float(angle_of(route.frame(station).tangent)) + angle + curvature * np.arange(0.0, 15.0, 0.25)
    return Curve.through(route.place(station, offset) + 0.25 * np.cumsum(direction(headings), axis=0), 0.5)


def ego_near(
    design: Design,
    random: np.random.Generator,
    station: float,
    speed: float,
    aside: float = 0.0,
    heading_error: float = 0.0,
) -> Ego:
    """Its `speed` is held to what the route allows there, unless that is exceeded on purpose by `too_fast`."""
    along, across, faster = random.uniform(0, _SCATTER, 3).tolist()
    ego = ego_on_route(design, station + along)
    x, y = ((ego.x, ego.y) + (aside + across) * left_of(direction(ego.heading))).tolist()
    return Ego(x, y, min(speed, ego.speed) + faster * (speed > 0), ego.heading + heading_error, ego.steering)


def too_fast(ego: Ego, factor: float) -> Ego:
    return replace(ego, speed=factor * ego.speed)
