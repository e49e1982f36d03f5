"""The ego under a controller, among recorded vehicles that do not react to it."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Generic, TypeVar

import numpy as np

from gpmpc_codegen.arrays import Array, direction, wrapped
from gpmpc_codegen.planning.design import Design
from gpmpc_codegen.recordings.tracks import Track
from gpmpc_codegen.runtime.interface import Ego, Vehicle
from gpmpc_codegen.traffic.actuators import Command as Command
from gpmpc_codegen.traffic.car import Car
from gpmpc_codegen.traffic.conditions import Conditions
from gpmpc_codegen.traffic.footprints import separation
from gpmpc_codegen.traffic.plant import Plant
from gpmpc_codegen.traffic.plant import advance as advance
from gpmpc_codegen.traffic.sensor import PRESETS, Perception, Sensor

_SAME_WAY = np.radians(30)
_HALF_ROAD = 12.0  # m
HALF_LANE = 1.75  # m

Reply = TypeVar("Reply", bound=Command)


@dataclass(frozen=True, eq=False)
class Scenario:
    description: str
    start: Ego
    tracks: tuple[Track, ...]  # as they really moved; the first is the one that the scenario is about
    first_step: int  # of the tracks' clock
    steps: int  # at most
    last_station: float | None = None  # at which the ego is through; by default, the route's end
    noise_seed: int = 0  # of everything that the sensor gets wrong
    conditions: Conditions = field(default_factory=Conditions)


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

    def true_vehicle(self, track: Track) -> Vehicle | None:
        return next((each for each in self.true_vehicles if each.id == track.id), None)

    def reported_id(self, track: Track) -> str:
        """The id that the sensor has for this track by now."""
        return self.switched_ids.get(track.id, track.id)


def ego_on_route(design: Design, station: float, speed: float | None = None) -> Ego:
    route = design.route
    x, y = route.curve.frame(station).position + design.model.origin
    own_speed, heading, steering = (
        float(route.curve.interpolate(row, station)) for row in (route.speeds, route.headings, route.steering)
    )
    return Ego(float(x), float(y), own_speed if speed is None else speed, heading, steering)


def drive(
    design: Design,
    scenario: Scenario,
    control: Callable[[Ego, list[Vehicle]], Reply],
    *,
    car: Car | None = None,
    sensor: Sensor | None = None,
    oracle: Callable[[list[Vehicle]], None] | None = None,
) -> Iterator[Step[Reply]]:
    """A vehicle that has hit the ego is taken out, since it would go on through it. The run continues.

    `car` stands in for the design's, and `sensor` for that of the scenario's conditions. An `oracle` is shown the
    true vehicles before each step.
    """
    ego, tracks, conditions = scenario.start, list(scenario.tracks), scenario.conditions
    car = (car or Car.of(design)).with_delays_times(conditions.actuators)
    plant = Plant(car, design.period, ego, conditions.plant)
    perception = Perception(sensor or PRESETS[conditions.sensor], design, scenario.first_step, scenario.noise_seed)
    station = design.route.locate(_position(ego) - design.model.origin, ego.heading)[0]
    curve = design.route.curve
    knots = np.hstack([curve.points + design.model.origin, curve.tangents]).tolist()
    for step in range(scenario.steps):
        knot = min(max(round(station / curve.spacing), 0), len(knots) - 1)
        x, y, tangent_x, tangent_y = knots[knot]
        station = knot * curve.spacing + (ego.x - x) * tangent_x + (ego.y - y) * tangent_y
        if station >= (scenario.last_station or curve.length):
            return
        now, time = scenario.first_step + step, step * design.period
        present = [
            (track, now - track.first_step) for track in tracks if 0 <= now - track.first_step < len(track.positions)
        ]
        vehicles, collisions = [], []
        for track, sample in present:
            if collision := _collision(design, ego, track, sample, time):
                collisions.append(collision)
                tracks.remove(track)
            else:
                vehicles.append(_as_it_is(track, sample))
        if oracle:
            oracle(vehicles)
        located, detected = perception.locate(ego), perception.detect(ego, station, tracks)
        reply = control(located, detected)
        yield Step(time, located, station, detected, reply, collisions, ego, vehicles, perception.switched_ids)
        ego = plant.step(reply)


def _as_it_is(track: Track, sample: int) -> Vehicle:
    (x, y), (vx, vy) = track.positions[sample].tolist(), track.velocities[sample].tolist()
    return Vehicle(track.id, x, y, vx, vy, track.length, track.width, float(track.headings[sample]))


def _position(ego: Ego) -> Array:
    return np.array([ego.x, ego.y])


def _collision(design: Design, ego: Ego, track: Track, sample: int, time: float) -> Collision | None:
    own = design.settings.ego
    x, y = track.positions[sample].tolist()
    if max(abs(x - ego.x), abs(y - ego.y)) > (own.length + own.width + track.length + track.width) / 2:
        return None
    offset, heading = track.positions[sample] - _position(ego), track.headings[sample]
    shapes = (ego.heading, own.length, own.width), (heading, track.length, track.width)
    if separation(offset, *shapes) >= 0:
        return None
    if sample == 0:  # a track that begins on top of the ego is traced back to where it would first have touched
        earlier = offset - np.arange(0.0, own.length + track.length + 1, 0.1)[:, None] * direction(heading)
        offset = earlier[np.argmax(separation(earlier, *shapes) >= 0)]
    curve, here = design.route.curve, _position(ego) - design.model.origin
    stations, offsets = curve.project(np.array([here, here + offset, track.positions[0] - design.model.origin]))
    aligned = (
        np.abs(wrapped([heading, track.headings[0]] - curve.interpolate(curve.headings, stations[1:]))) < _SAME_WAY
    )
    # One that came from another arm does not count, since the ego may have pulled out in front of it.
    in_lane = aligned.all() and abs(offsets[1]) < HALF_LANE and abs(offsets[2]) < _HALF_ROAD
    behind = stations[1] < stations[0] - own.length / 2  # its centre is behind the ego's rear
    return Collision(track.id, time, ego.speed, bool(in_lane and behind), sample == 0)
