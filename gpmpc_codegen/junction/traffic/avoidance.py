"""Whether a run's collision could have been avoided by the plainest means: full braking."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import takewhile
from math import atan, inf, remainder, sqrt, tau
from typing import Any

import numpy as np

from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.recordings.curves import distances_along
from gpmpc_codegen.junction.runtime.interface import Ego, Vehicle
from gpmpc_codegen.junction.traffic.actuators import Command
from gpmpc_codegen.junction.traffic.car import Car
from gpmpc_codegen.junction.traffic.closed_loop import Collision, Scenario, Step, drive_in, path_of
from gpmpc_codegen.junction.traffic.duties import owes_way
from gpmpc_codegen.junction.traffic.footprints import separation
from gpmpc_codegen.junction.traffic.sensor import PERFECT
from gpmpc_codegen.junction.traffic.world import Episode

DRIVERS_BRAKING = 4.5  # m/s^2 at which another driver is taken to be able to stop, as SUMO's do

_AFTERMATH = 10.0  # s for which a run among reacting drivers goes on after the collision that braking is to avoid

# Errors are steered out over this distance, and this many seconds more than twice the steering's delay.
_LOOK_AHEAD = 4.0  # m
_LOOK_AHEAD_TIME = 0.3  # s


@dataclass(frozen=True)
class _Command:
    acceleration: float
    steering_rate: float
    commands: Mapping[str, float] = field(default_factory=dict)


class FullBraking:
    """A driver who ignores everyone, brakes as hard as the project allows, and steers along the route."""

    def __init__(self, design: Design, car: Car, start: Ego) -> None:
        self._design, self._car, self._wanted = design, car, start.steering

    def __call__(self, ego: Ego, vehicles: list[Vehicle]) -> _Command:
        design, car, limits = self._design, self._car, self._design.settings.ego
        if ego.speed == 0:
            return _Command(-limits.max_braking, 0.0)
        curve, delay = design.route.curve, car.dead_time + car.steering_lag + design.period
        station, offset = design.route.locate(np.array([ego.x, ego.y]) - design.model.origin, ego.heading)
        course = ego.heading + car.slip_angle(self._steering_at(station))
        heading_error = remainder(course - float(curve.interpolate(curve.headings, station)), tau)
        ahead = _LOOK_AHEAD + ego.speed * (_LOOK_AHEAD_TIME + 2 * delay)
        correction = -2 * car.wheelbase * (offset + ahead * heading_error) / ahead**2
        wanted = self._steering_at(station + ego.speed * delay) + correction
        change = min(max(wanted, -car.max_steering), car.max_steering) - self._wanted
        rate = min(max(change / design.period, -limits.max_steering_rate), limits.max_steering_rate)
        self._wanted += rate * design.period
        return _Command(-limits.max_braking, rate)

    def _steering_at(self, station: float) -> float:
        """The angle that keeps the centre on the route. It is the rear axle's path that the wheels bend."""
        curve, wheelbase = self._design.route.curve, self._car.wheelbase
        if not self._car.slips:
            return atan(wheelbase * float(curve.interpolate(curve.curvatures, station)))
        bend = wheelbase * float(curve.interpolate(curve.curvatures, station - wheelbase / 2))
        return atan(bend / sqrt(max(1 - bend**2 / 4, 1e-9)))


def last_chance(design: Design, path: Sequence[tuple[int, Vehicle]], from_behind: bool = False) -> int:
    """The step from which on a driver could no longer stop short of the strip that the ego sweeps.

    `path` is where that driver was at each step, up to the collision. One who comes from behind is in that strip all
    along, and has to stop short of the collision's place.
    """
    rows = np.array([(each.x, each.y, each.heading, np.hypot(each.vx, each.vy)) for _, each in path], dtype=float)
    curve, ego, vehicle = design.route.curve, design.settings.ego, path[0][1]
    stations, _ = curve.project(centres := rows[:, :2] - design.model.origin)
    shapes = (
        (curve.interpolate(curve.headings, stations), ego.length, ego.width),
        (rows[:, 2], vehicle.length, vehicle.width),
    )
    clear = np.flatnonzero(from_behind | (separation(centres - curve.frame(stations).position, *shapes) > 0))
    if not len(clear):
        return path[0][0]
    travelled = distances_along(centres)[: clear[-1] + 1]
    could_stop = np.flatnonzero(rows[: clear[-1] + 1, 3] ** 2 / (2 * DRIVERS_BRAKING) <= travelled[-1] - travelled)
    return path[min(could_stop[-1] + 1, len(path) - 1) if len(could_stop) else 0][0]


def is_unavoidable(design: Design, scenario: Scenario, car: Car | None = None) -> bool:
    """Full braking from the first step collides too, through the same plant and actuators. At rest, that is standing.

    A run that starts on the approach has no such excuse: it was given the room to stop.
    """
    return scenario.conditions.start == "anywhere" and _braking_collides(design, scenario, [], car)


def is_excused(design: Design, scenario: Scenario, steps: Sequence[Step[Any]], car: Car | None = None) -> bool:
    """Every collision of the run is unavoidable: from its start, or because of a driver who did not give way.

    Such a driver also hits an ego that brakes in full from the step at which they could no longer stop.
    """
    tracks, line = {each.id: each for each in scenario.tracks}, design.hold_line or 0.0
    signal = next((each for each in steps if each.station > line), steps[-1]).request.signal

    def broke_in(collision: Collision) -> bool:
        path = path_of(steps, collision.vehicle)
        if not path or not owes_way(design, tracks[collision.vehicle], signal, scenario.mapped):
            return False
        return _braking_collides(design, scenario, steps[: last_chance(design, path) + 1], car, collision.vehicle)

    collisions = [each for step in steps for each in step.collisions]
    return bool(collisions) and (is_unavoidable(design, scenario, car) or all(map(broke_in, collisions)))


def is_excused_in_traffic(
    design: Design, episode: Episode, steps: Sequence[Step[Any]], collision: Collision, had_to_yield: Collection[str]
) -> bool:
    """Among drivers who react: the other one was at fault, and also hits an ego that brakes in full in time.

    That is from the step at which that driver could no longer stop.
    """
    path = path_of(steps, collision.vehicle)
    from_step = last_chance(design, path, collision.from_behind) if path else round(collision.time / design.period)
    came_unseen = not path or 0 < path[0][0] == from_step
    if not (collision.from_behind or came_unseen or collision.vehicle in had_to_yield):
        return False
    until = collision.time + _AFTERMATH
    return _braking_collides(design, episode, steps[: from_step + 1], None, collision.vehicle, until)


def braking_after(design: Design, car: Car, steps: Sequence[Step[Any]], start: Ego) -> Callable[..., Command]:
    """A driver who repeats the commands of these steps, but brakes in full from the last of them on."""
    commands, braking = (
        (each.reply for each in steps[:-1]),
        FullBraking(design, car, steps[-1].true_ego if steps else start),
    )
    return lambda ego, vehicles, **_: next(commands, None) or braking(ego, vehicles)


def _braking_collides(
    design: Design,
    episode: Episode,
    steps: Sequence[Step[Any]],
    car: Car | None,
    vehicle: str | None = None,
    until: float = inf,
) -> bool:
    """Whether `braking_after` these steps hits that `vehicle`, or any, by the time `until`."""
    car = car or Car.of(design)
    with episode.open(design) as world:
        driver = braking_after(design, car.with_delays_times(episode.conditions.actuators), steps, world.start)
        braked = drive_in(world, design, episode, driver, car=car, sensor=PERFECT)
        in_time = takewhile(lambda step: step.time <= until, braked)
        return any(vehicle in (None, each.vehicle) for step in in_time for each in step.collisions)
