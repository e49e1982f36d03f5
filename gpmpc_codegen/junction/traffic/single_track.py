"""CommonRoad's dynamic single-track model, as a body for the plant. Its tyres slip, in proportion to their force.

On a road with a given grip, each axle's lateral force saturates, whatever the car's braking or acceleration.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from math import atan, atan2, ceil, cos, hypot, inf, sin, tan
from typing import Any

from gpmpc_codegen.errors import missing_extra
from gpmpc_codegen.junction.runtime.interface import Ego
from gpmpc_codegen.junction.traffic.actuators import Actuation
from gpmpc_codegen.junction.traffic.car import Car
from gpmpc_codegen.junction.traffic.conditions import GRAVITY

_KINEMATIC_BELOW = 0.1  # m/s: CommonRoad's own switch to a form without tyres
# m/s^2. Slip settles at a rate of this over the speed: 215 at a steady speed, and up to 390 as braking loads the
# front axle. Runge-Kutta steps are stable up to 2.78 over that rate.
_STIFFNESS = 400.0
_STABLE_STEP = 2.5


@cache
def commonroad_model(wheelbase: float) -> tuple[Callable[..., list[float]], Any]:
    """The equations, and CommonRoad's vehicle 2 (a BMW 320i) scaled to this wheelbase.

    Its limits are lifted, since they would undercut the project's: it steers at 0.4 rad/s at most.
    """
    try:
        from vehiclemodels.parameters_vehicle2 import parameters_vehicle2
        from vehiclemodels.vehicle_dynamics_st import vehicle_dynamics_st
    except ImportError as error:
        raise missing_extra("--plant dynamic", error, "commonroad") from None
    bmw = parameters_vehicle2()
    scale = wheelbase / (bmw.a + bmw.b)
    return vehicle_dynamics_st, replace(
        bmw,
        a=scale * bmw.a,
        b=scale * bmw.b,
        h_s=scale * bmw.h_s,
        I_z=scale**2 * bmw.I_z,
        steering=replace(bmw.steering, min=-inf, max=inf, v_min=-inf, v_max=inf),
        longitudinal=replace(bmw.longitudinal, a_max=inf, v_min=-inf, v_max=inf),
    )


class SingleTrack:
    """CommonRoad's state is that of the centre of mass: x, y, steering, speed, heading, yaw rate and slip angle."""

    def __init__(self, car: Car, start: Ego, grip: float | None = None) -> None:
        self._equations, self._parameters = commonroad_model(car.wheelbase)
        self._wheelbase, self._grip = car.wheelbase, grip
        self._to_centre = car.wheelbase / 2 - self._parameters.b  # forwards from the centre of mass
        x, y = start.x - self._to_centre * cos(start.heading), start.y - self._to_centre * sin(start.heading)
        speed = start.speed / self._centre_speed(1.0, *self._rolling(1.0, start.steering))
        self._state = [x, y, start.steering, speed, start.heading, *self._rolling(speed, start.steering)]

    @property
    def ego(self) -> Ego:
        x, y, steering, speed, heading, yaw_rate, slip = self._state
        x, y = x + self._to_centre * cos(heading), y + self._to_centre * sin(heading)
        return Ego(x, y, self._centre_speed(speed, yaw_rate, slip), heading, steering)

    @property
    def states(self) -> dict[str, float]:
        """At the footprint's centre. A user's problem may measure them, under these names."""
        speed, _, yaw_rate, slip = self._state[3:]
        sideways = speed * sin(slip) + self._to_centre * yaw_rate
        angle = atan2(sideways, speed * cos(slip)) if speed > _KINEMATIC_BELOW else atan(tan(self._state[2]) / 2)
        return {"yaw_rate": yaw_rate, "lateral_speed": sideways, "slip_angle": angle}

    def move(self, actuation: Actuation) -> None:
        state, duration = self._state, actuation.duration
        steering, speed = state[2:4]
        next_speed = max(speed + duration * actuation.acceleration, 0.0)  # the brakes do not drive it backwards
        inputs = [(actuation.steering - steering) / duration, (next_speed - speed) / duration]
        steps = 1
        if max(speed, next_speed) >= _KINEMATIC_BELOW:
            steps = ceil(duration * _STIFFNESS / (_STABLE_STEP * max(min(speed, next_speed), _KINEMATIC_BELOW)))
        if speed or next_speed:
            for _ in range(steps):
                state = self._runge_kutta(state, inputs, duration / steps)
        state[2:4] = actuation.steering, next_speed
        if next_speed < _KINEMATIC_BELOW:  # there CommonRoad integrates these two open loop, and they would drift
            state[5:] = self._rolling(next_speed, actuation.steering)
        self._state = state

    def _runge_kutta(self, state: list[float], inputs: list[float], step: float) -> list[float]:
        rates = [self._rates(state, inputs)]
        for ahead in (step / 2, step / 2, step):
            trial = [value + ahead * rate for value, rate in zip(state, rates[-1], strict=True)]
            rates.append(self._rates(trial, inputs))
        return [value + step / 6 * (a + 2 * (b + c) + d) for value, a, b, c, d in zip(state, *rates, strict=True)]

    def _rates(self, state: list[float], inputs: list[float]) -> list[float]:
        """CommonRoad's, less the share of each axle's lateral force that is beyond the grip."""
        rates, car = self._equations(state, inputs, self._parameters), self._parameters
        steering, speed, _, yaw_rate, slip = state[2:]
        if self._grip is None or speed < _KINEMATIC_BELOW:
            return rates
        friction, transfer = self._grip / GRAVITY, inputs[1] * car.h_s

        def excess(slip_angle: float, moment: float) -> float:
            """Per unit of the car's mass. The axle's load is `moment` over the wheelbase."""
            used = -car.tire.p_ky1 * slip_angle
            return float(used - min(max(used, -friction), friction)) * moment / self._wheelbase

        front = excess(steering - slip - car.a * yaw_rate / speed, GRAVITY * car.b - transfer)
        rear = excess(car.b * yaw_rate / speed - slip, GRAVITY * car.a + transfer)
        rates[5] -= car.m / car.I_z * (car.a * front - car.b * rear)
        rates[6] -= (front + rear) / speed
        return rates

    def _rolling(self, speed: float, steering: float) -> tuple[float, float]:
        """The yaw rate and the slip angle if no tyre slides."""
        slip = atan(tan(steering) * self._parameters.b / self._wheelbase)
        return speed * cos(slip) * tan(steering) / self._wheelbase, slip

    def _centre_speed(self, speed: float, yaw_rate: float, slip: float) -> float:
        return hypot(speed * cos(slip), speed * sin(slip) + self._to_centre * yaw_rate)
