"""Seeded encounters of a few steps each, with every kind of road user, from any place near the junction."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from math import pi

import numpy as np

from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.runtime.interface import Loss, Request, StepInputs
from gpmpc_codegen.junction.traffic.closed_loop import HALF_LANE
from gpmpc_codegen.junction.verification.scenes.script import (
    BICYCLE,
    BUS,
    CAR,
    PEDESTRIAN,
    Crossing,
    RoadUser,
    Scene,
    crossings_of,
    ego_near,
    free_path,
    route_of,
    steps_in,
    too_fast,
)

_STEPS = 3  # a first sight, a second measurement, and a step that remembers a decision
_TURNING = 0.5  # s that it takes to see a turn
_LOSSES: tuple[Loss | None, ...] = (None, "plan", None, "objects", None, "budget", None)


def encounters(design: Design, random: np.random.Generator) -> Iterator[Scene]:
    """The paper's controller makes no decision, so one round tells all about it."""
    for number, kind in enumerate([*_KINDS] * (design.settings.verify.encounter_rounds if design.has_zones else 1)):
        on_route = design.on_each_route[number % len(design.on_each_route)]
        place = _Place(on_route, random)
        users = [_KINDS[kind](place)]
        users = [replace(each, drift=random.normal(0, 0.06 * each.speed)) for each in users]
        users += [place.crossing_car()] * bool(random.random() < 0.3)
        steps = steps_in(on_route, _TURNING) if kind == "a car that turns round" and number < len(_KINDS) else _STEPS
        aside, heading_error = (random.choice([0.1, 0.1, 1.0]) * random.normal(0, [0.5, 0.1])).tolist()
        start = ego_near(on_route, random, place.station, place.speed, aside, heading_error)
        scene = Scene(f"{on_route.route_name} meets {kind} (encounter {number})", on_route, start, steps, users)
        yield _with_loss(scene, _LOSSES[number % len(_LOSSES)])
    yield from _alone(design, random)


def _with_loss(scene: Scene, loss: Loss | None) -> Scene:
    """It comes last, and lasts for longer than a glitch."""
    if loss is None:
        return scene
    steps = scene.steps - 1, scene.steps + (0 if loss == "budget" else steps_in(scene.design, 0.1))
    changes = dict.fromkeys(range(*steps), partial(_losing, loss))
    return replace(scene, name=f"{scene.name}, and loses its {loss}", steps=steps[1], changes=changes)


def _losing(loss: Loss, inputs: StepInputs) -> StepInputs:
    return replace(inputs, loss=loss)


def _alone(design: Design, random: np.random.Generator) -> Iterator[Scene]:
    """What the caller can ask for, and starts that are hard for the solver."""
    length, speed, signal = (
        design.route.curve.length,
        design.settings.ego.speed,
        "green" if design.meets_signal else None,
    )

    def scene(what: str, station: float, speed: float, aside: float = 0.0, heading_error: float = 0.0) -> Scene:
        return Scene(
            f"{design.route_name} {what}",
            design,
            ego_near(design, random, station, speed, aside, heading_error),
            _STEPS,
        )

    for before in (0.3, 1.5):
        ending = scene("stops at its end", length - before * design.stopping_distance(speed), speed)
        yield replace(ending, requests={0: Request(signal, stop_at_end=True)})
    yield replace(scene("gets a set speed", 2.0, 4.0), requests={0: Request(signal, 2.0), 2: Request(signal, 0.0)})
    yield scene("sets out with a heading error", 5.0, 0.0, 0.5, 0.3)
    yield _with_loss(scene("is outside its corridor", 5.0, speed, -1.5, -0.1), "budget")
    yield _with_loss(scene("comes to rest", 5.0, 0.05), "plan")
    parked = RoadUser(free_path(design, 20.0, 12.0, 1.0), 0.0, 0.0, has_heading=False)
    yield replace(scene("passes a car of unknown heading", 5.0, speed), users=[parked])
    turning = RoadUser(free_path(design, 30.0, 6.0, pi, 0.25), 0.0, 4.1)
    yield replace(scene("meets a car that turns round", 5.0, speed), users=[turning], steps=steps_in(design, _TURNING))
    bent = min(design.on_each_route, key=lambda each: each.route.fastest.min())
    start = too_fast(
        ego_near(bent, random, float(bent.route.curve.stations[np.argmin(bent.route.fastest)]), speed), 1.6
    )
    yield _with_loss(Scene(f"{bent.route_name} is too fast", bent, start, _STEPS), "plan")
    if design.intersection_area:
        for station in (
            design.intersection_area[0] - 0.8 * design.stopping_distance(speed),
            design.intersection_area[0] - 2.0,
        ):
            for loss in ("plan", "objects"):
                yield _with_loss(scene("nears the junction", station, speed), loss)


class _Place:
    """Where the ego is, before a place at which a movement crosses its route, and who might be around it."""

    def __init__(self, design: Design, random: np.random.Generator) -> None:
        self._design, self._random, self._uniform = design, random, random.uniform
        route, crossings = route_of(design), crossings_of(design)
        middle = route.length / 2  # a route that no movement crosses gets a straight way across it
        across = Crossing(0, free_path(design, middle, -10.0, pi / 2), 10.0, middle)
        self._crossings = crossings or [across]
        self._crossing = self._any_crossing()
        self.speed = float(
            random.choice([0.0, 0.25, 0.7, 1.0, 1.0]) * self._uniform(0.6, 1) * design.settings.ego.speed
        )
        self._seconds = self._uniform(0.3, 3.5)
        self.station = max(self._crossing.on_route - self._uniform(2, 12) - self._seconds * self.speed, 0.0)
        self._ahead = self.station + 6 + self._uniform(0.3, 2.5) * max(self.speed, 3.0)

    def crossing_car(self, size: tuple[float, float] = CAR, fastest: float = 12.0) -> RoadUser:
        crossing, speed = self._crossing, self._uniform(0.3, 1) * fastest
        self._crossing = self._any_crossing()
        station = crossing.on_path - speed * (self._seconds + self._uniform(-1, 2)) - size[0] / 2
        return self._user(crossing, station, speed, size)

    def fast_car(self) -> RoadUser:
        """So near that neither may be able to stop."""
        speed = self._uniform(8, 14)
        return self._user(self._crossing, self._crossing.on_path - speed * self._uniform(0.5, 2.0), speed)

    def slow_car(self) -> RoadUser:
        speed = self._random.choice([0.0, self._uniform(0.6, 2.5)])
        return self._user(self._crossing, self._crossing.on_path - self._uniform(2, 10), float(speed))

    def distant_car(self) -> RoadUser:
        return self._user(self._crossing, -self._uniform(8, 25), self._uniform(8, 14))

    def merging_car(self) -> RoadUser:
        """This moves the ego to just beyond the place at which they meet."""
        route = route_of(self._design)
        merging = [each for each in self._crossings if abs(route.project(each.path.points[-1])[1]) < HALF_LANE]
        crossing = merging[self._random.integers(len(merging))] if merging else self._crossing
        self.station = crossing.on_route + self._uniform(2, 14)
        return self._user(crossing, crossing.on_path - self._uniform(5, 15), self._uniform(4, 9))

    def blocked_car(self) -> RoadUser:
        """This moves the ego into its way."""
        self.station, self.speed = max(self._crossing.on_route - self._uniform(0, 5), 0.0), self._uniform(0, 3)
        return self._user(self._crossing, self._crossing.on_path - self._uniform(5, 14), self._uniform(2, 8))

    def approaching_car(self) -> RoadUser:
        """This moves the ego into the junction, but not yet into its way."""
        self.station, self.speed = max(self._crossing.on_route - self._uniform(6, 12), 0.0), self._uniform(1.6, 5)
        return self._user(self._crossing, self._crossing.on_path - self._uniform(10, 30), self._uniform(2, 7))

    def sudden_car(self) -> RoadUser:
        """This puts the ego where it can only just stop short of its way, or only just cannot."""
        self.speed, speed = self._uniform(3, 8), self._uniform(1, 8)
        room = self.speed * (0.4 + self.speed / (2 * self._design.settings.ego.max_braking)) * self._uniform(0.2, 1.3)
        self.station = max(self._crossing.on_route - 3.5 - room, 0.0)
        seconds = (room + 3.5) / self.speed * self._uniform(0.3, 2.5)
        return self._user(self._crossing, self._crossing.on_path - 2 - speed * seconds, speed)

    def car_at_a_late_stop(self) -> RoadUser:
        """This puts the ego where ordinary braking only just stops it at its line, or only just does not."""
        self.speed = self._uniform(1, 6)
        line = self._design.hold_line or self.station
        self.station = max(line - self._design.stopping_distance(self.speed) * self._uniform(0.8, 1.5), 0.0)
        return self._user(self._crossing, self._crossing.on_path - self._uniform(12, 25), self._uniform(6, 10))

    def neighbour(self) -> RoadUser:
        side, station = self._random.choice([-1, 1]), self.station + self._uniform(-4, 3)
        return RoadUser(route_of(self._design), station, self.speed + 1, offset=side * self._uniform(2.3, 3.3))

    def any_car(self) -> RoadUser:
        """On any movement, and perhaps well aside of it."""
        movements = self._design.model.predictor.movements
        path = movements[self._random.integers(len(movements))].lane.shifted(self._design.model.origin)
        nearest = float(path.project(route_of(self._design).frame(self._crossing.on_route).position)[0])
        return RoadUser(path, nearest - self._uniform(-5, 25), self._uniform(2, 12), offset=self._uniform(-2.5, 2.5))

    def leader(self, speed: float | None = None, size: tuple[float, float] = CAR) -> RoadUser:
        speed = self._uniform(1, 9) if speed is None else speed
        braking, offset = -self._uniform(0, 3), self._uniform(-0.5, 0.5)
        return RoadUser(route_of(self._design), self._ahead + size[0] / 2, speed, braking, offset, size, self._coin())

    def follower(self) -> RoadUser:
        offset = self._random.choice([0.0, 3.3]) + self._uniform(-0.3, 0.3)
        return RoadUser(
            route_of(self._design), self.station - self._uniform(3, 15), self.speed + 3, offset=float(offset)
        )

    def stray(self, size: tuple[float, float], fastest: float, curvature: float = 0.0) -> RoadUser:
        """It keeps to no movement, and heads for the route or along it."""
        side, angle = self._random.choice([-1, 1]), self._uniform(0.1, pi - 0.1)
        path = free_path(self._design, self._ahead, side * self._uniform(1.5, 6), -side * angle, side * curvature)
        return RoadUser(path, 0.0, self._uniform(0.4, 1) * fastest, size=size, has_heading=self._coin())

    def _user(self, crossing: Crossing, station: float, speed: float, size: tuple[float, float] = CAR) -> RoadUser:
        acceleration, offset = self._uniform(-3, 1.5) * (speed > 0), self._uniform(-0.5, 0.5)
        age = self._uniform(0, 0.2) * (self._random.random() < 0.25)
        return RoadUser(crossing.path, station, speed, acceleration, offset, size, self._coin(), age)

    def _any_crossing(self) -> Crossing:
        return self._crossings[self._random.integers(len(self._crossings))]

    def _coin(self) -> bool:
        return bool(self._random.random() < 0.6)


_KINDS: dict[str, Callable[[_Place], RoadUser]] = {
    "a crossing car": _Place.crossing_car,
    "a fast car": _Place.fast_car,
    "a slow car": _Place.slow_car,
    "a crossing bus": lambda place: place.crossing_car(BUS),
    "a crossing cyclist": lambda place: place.crossing_car(BICYCLE, 6.0),
    "a car beyond the recordings": _Place.distant_car,
    "a car on any movement": _Place.any_car,
    "a leader": _Place.leader,
    "a standing car": lambda place: place.leader(0.0),
    "a standing bus": lambda place: place.leader(0.0, BUS),
    "a follower": _Place.follower,
    "a pedestrian": lambda place: place.stray(PEDESTRIAN, 1.6),
    "a stray car": lambda place: place.stray(CAR, 8.0),
    "a car that turns round": lambda place: place.stray(CAR, 5.0, 0.2),
    "a car that merges behind it": _Place.merging_car,
    "a car whose way it is in": _Place.blocked_car,
    "a car whose way it is about to cross": _Place.approaching_car,
    "a sudden car": _Place.sudden_car,
    "another sudden car": _Place.sudden_car,
    "a car as it comes to its line": _Place.car_at_a_late_stop,
    "a neighbour": _Place.neighbour,
    "a parked car": lambda place: replace(place.stray(CAR, 0.0), has_heading=False),
    "a parked bus": lambda place: replace(place.stray(BUS, 0.0), has_heading=True),
}
