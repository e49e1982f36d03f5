"""Whether a run's collision could have been avoided by the plainest means: full braking from the first step."""

from dataclasses import dataclass
from math import atan, remainder, sqrt, tau

import numpy as np

from gpmpc_codegen.planning.design import Design
from gpmpc_codegen.runtime.interface import Ego, Vehicle
from gpmpc_codegen.traffic.car import Car
from gpmpc_codegen.traffic.closed_loop import Scenario, drive
from gpmpc_codegen.traffic.sensor import PERFECT

# Errors are steered out over this distance, and this many seconds more than twice the steering's delay.
_LOOK_AHEAD = 4.0  # m
_LOOK_AHEAD_TIME = 0.3  # s


@dataclass(frozen=True)
class _Command:
    acceleration: float
    steering_rate: float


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
        askew = remainder(course - float(curve.interpolate(curve.headings, station)), tau)
        ahead = _LOOK_AHEAD + ego.speed * (_LOOK_AHEAD_TIME + 2 * delay)
        correction = -2 * car.wheelbase * (offset + ahead * askew) / ahead**2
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


def is_unavoidable(design: Design, scenario: Scenario, car: Car | None = None) -> bool:
    """Full braking collides too, through the same plant and actuators. For an ego at rest, that is standing still.

    A run that starts on the approach has no such excuse: it was given the room to stop.
    """
    if scenario.conditions.start != "anywhere":
        return False
    car = car or Car.of(design)
    driver = FullBraking(design, car.with_delays_times(scenario.conditions.actuators), scenario.start)
    return any(step.collisions for step in drive(design, scenario, driver, car=car, sensor=PERFECT))
