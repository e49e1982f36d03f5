"""The ego under a controller, in a world: recorded vehicles that are replayed, or drivers who react."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from typing import Generic, TypeVar

import numpy as np

from gpmpc_codegen.arrays import Array, direction, wrapped
from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.recordings.tracks import Track
from gpmpc_codegen.junction.runtime.interface import Ego, Request, Vehicle
from gpmpc_codegen.junction.traffic.actuators import Command
from gpmpc_codegen.junction.traffic.car import Car
from gpmpc_codegen.junction.traffic.conditions import Conditions
from gpmpc_codegen.junction.traffic.footprints import are_plainly_apart, separation
from gpmpc_codegen.junction.traffic.mapped_rules import MappedRules
from gpmpc_codegen.junction.traffic.plant import Plant
from gpmpc_codegen.junction.traffic.replayed_world import ReplayedWorld
from gpmpc_codegen.junction.traffic.sensor import PRESETS, Perception, Sensor
from gpmpc_codegen.junction.traffic.world import Episode, World

_SAME_DIRECTION = np.radians(30)
_HALF_ROAD = 12.0  # m
HALF_LANE = 1.75  # m

Reply = TypeVar("Reply", bound=Command)


@dataclass(frozen=True, eq=False)
class Scenario:
    """An episode among replayed vehicles."""

    description: str
    start: Ego
    tracks: tuple[Track, ...]  # as they really moved; the first is the one that the scenario is about
    first_step: int  # of the tracks' clock
    steps: int  # at most
    last_station: float | None = None  # at which the ego is through; by default, the route's end
    noise_seed: int = 0  # of everything that the sensor gets wrong
    conditions: Conditions = field(default_factory=Conditions)
    requests: tuple[tuple[float, Request], ...] = ()  # each from a time on; by default, any signal is green
    mapped: MappedRules | None = None  # by which it is judged; without them, by the project's [rules]

    def open(self, design: Design) -> AbstractContextManager[ReplayedWorld]:
        extent = self.start, self.last_station or design.route.curve.length, self.steps, self.first_step
        return nullcontext(ReplayedWorld(design, *extent, list(self.tracks), self.requests, self.mapped))


@dataclass(frozen=True)
class Collision:
    vehicle: str
    time: float
    ego_speed: float
    from_behind: bool  # the vehicle drove into the ego from behind, in the ego's own lane
    at_first_sight: bool  # its track begins on top of the ego


@dataclass(frozen=True, eq=False)
class Step(Generic[Reply]):
    """`ego` and `vehicles` are what the controller was told, and can be replayed. Judge a run by the rest."""

    time: float
    ego: Ego
    station: float
    vehicles: list[Vehicle]
    reply: Reply
    collisions: list[Collision]
    true_ego: Ego
    true_vehicles: list[Vehicle]  # under their tracks' ids, and with their headings
    switched_ids: Mapping[str, str]
    request: Request = field(default_factory=Request)
    true_states: Mapping[str, float] = field(default_factory=dict)  # the plant's, besides those of `true_ego`

    def true_vehicle(self, track: Track) -> Vehicle | None:
        return next((each for each in self.true_vehicles if each.id == track.id), None)

    def reported_id(self, track: Track) -> str:
        """The id that the sensor has for this track by now."""
        return self.switched_ids.get(track.id, track.id)


def path_of(steps: Sequence[Step[Reply]], name: str) -> list[tuple[int, Vehicle]]:
    """The steps at which a vehicle was there, and where it was."""
    return [(number, each) for number, step in enumerate(steps) for each in step.true_vehicles if str(each.id) == name]


class Odometer:
    """Follows the ego's station from step to step."""

    def __init__(self, design: Design, start: Ego) -> None:
        curve = design.route.curve
        self._spacing, self._knots = (
            curve.spacing,
            np.hstack([curve.points + design.model.origin, curve.tangents]).tolist(),
        )
        self._station = design.route.locate(_position(start) - design.model.origin, start.heading)[0]

    def station(self, ego: Ego) -> float:
        knot = min(max(round(self._station / self._spacing), 0), len(self._knots) - 1)
        x, y, tangent_x, tangent_y = self._knots[knot]
        self._station = knot * self._spacing + (ego.x - x) * tangent_x + (ego.y - y) * tangent_y
        return self._station


def ego_on_route(design: Design, station: float, speed: float | None = None) -> Ego:
    route = design.route
    x, y = route.curve.frame(station).position + design.model.origin
    route_speed, heading, steering = (
        float(route.curve.interpolate(row, station)) for row in (route.speeds, route.headings, route.steering)
    )
    return Ego(float(x), float(y), route_speed if speed is None else speed, heading, steering)


def drive(
    design: Design,
    episode: Episode,
    control: Callable[..., Reply],
    *,
    car: Car | None = None,
    sensor: Sensor | None = None,
) -> Iterator[Step[Reply]]:
    """`drive_in`, for a caller who has no use for the world."""
    with episode.open(design) as world:
        yield from drive_in(world, design, episode, control, car=car, sensor=sensor)


def drive_in(
    world: World,
    design: Design,
    episode: Episode,
    control: Callable[..., Reply],
    *,
    car: Car | None = None,
    sensor: Sensor | None = None,
) -> Iterator[Step[Reply]]:
    """`control` is a controller's `step`. A vehicle that has hit the ego is taken out, and the run continues.

    `car` stands in for the design's, and `sensor` for that of the episode's conditions.
    """
    ego, conditions = world.start, episode.conditions
    car = (car or Car.of(design)).with_delays_times(conditions.actuators)
    plant, odometer = Plant(car, design.period, ego, conditions.plant, conditions.grip), Odometer(design, ego)
    sensor = sensor or PRESETS[conditions.sensor]
    perception = Perception(sensor, design, world.first_step, episode.noise_seed, conditions.walls)
    for step in range(world.most_steps):
        if (station := odometer.station(ego)) >= world.last_station:
            return
        vehicles, collisions, time = [], [], step * design.period
        for vehicle in world.vehicles():
            if overlaps(design, ego, vehicle):
                first = world.first_seen(vehicle)
                behind = came_from_behind(design, ego, vehicle, first)
                collisions.append(Collision(str(vehicle.id), time, ego.speed, behind, first is vehicle))
                world.remove(vehicle)
            else:
                vehicles.append(vehicle)
        located = perception.locate(ego)
        detected = list(vehicles) if perception.is_exact else perception.detect(ego, station, world.tracks())
        request = world.request(station)
        request = replace(request, states=measured) if (measured := plant.measurements) else request
        request = replace(request, parameters=given) if (given := conditions.given_parameters) else request
        request = replace(request, max_braking=conditions.grip) if conditions.grip else request
        request = replace(request, sight=perception.sight) if perception.sight and conditions.tells_sight else request
        reply = control(located, detected, **request.given)
        truth = ego, vehicles, perception.switched_ids
        yield Step(time, located, station, detected, reply, collisions, *truth, request, plant.true_states)
        world.advance(ego := plant.step(reply))


def _position(body: Ego | Vehicle) -> Array:
    return np.array([body.x, body.y])


def _shapes(design: Design, ego: Ego, vehicle: Vehicle) -> tuple[tuple[float, ...], tuple[float, ...]]:
    size = design.settings.ego
    return (ego.heading, size.length, size.width), (vehicle.heading or 0.0, vehicle.length, vehicle.width)


def overlaps(design: Design, ego: Ego, vehicle: Vehicle) -> bool:
    size = design.settings.ego
    x, y = vehicle.x - ego.x, vehicle.y - ego.y
    if math.hypot(x, y) > (size.length + size.width + vehicle.length + vehicle.width) / 2:
        return False
    shapes = _shapes(design, ego, vehicle)
    return not are_plainly_apart(x, y, *shapes) and bool(separation(np.array([x, y]), *shapes) < 0)


def came_from_behind(design: Design, ego: Ego, vehicle: Vehicle, first: Vehicle) -> bool:
    """For a vehicle that overlaps the ego. `first` is the same vehicle, as it was first seen."""
    size, offset, shapes = design.settings.ego, _position(vehicle) - _position(ego), _shapes(design, ego, vehicle)
    if first is vehicle:  # a track that begins on top of the ego is traced back to where it would first have touched
        earlier = offset - np.arange(0.0, size.length + vehicle.length + 1, 0.1)[:, None] * direction(shapes[1][0])
        offset = earlier[np.argmax(separation(earlier, *shapes) >= 0)]
    curve, here = design.route.curve, _position(ego) - design.model.origin
    stations, offsets = curve.project(np.array([here, here + offset, _position(first) - design.model.origin]))
    headings = np.array([vehicle.heading, first.heading])
    aligned = np.abs(wrapped(headings - curve.interpolate(curve.headings, stations[1:]))) < _SAME_DIRECTION
    # One that came from another arm does not count, since the ego may have pulled out in front of it.
    in_lane = aligned.all() and abs(offsets[1]) < HALF_LANE and abs(offsets[2]) < _HALF_ROAD
    return bool(in_lane and stations[1] < stations[0] - size.length / 2)  # its centre is behind the ego's rear
