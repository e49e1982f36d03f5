"""The user's own vehicle model, with its default parameters, as a body for the plant.

It shares the user's rates with the controller, but not their integration: its steps are finer, and it holds nothing.
"""

from itertools import pairwise
from math import ceil

import casadi as ca
import numpy as np

from gpmpc_codegen.arrays import Array
from gpmpc_codegen.junction.planning.user_problem import EGO_INPUTS, UserProblem
from gpmpc_codegen.junction.runtime.interface import Ego
from gpmpc_codegen.junction.traffic.actuators import Actuation
from gpmpc_codegen.junction.traffic.car import Car

_LONGEST_STEP = 0.01  # s, for a model that the controller integrates in one step


class UserBody:
    def __init__(self, car: Car, problem: UserProblem, start: Ego) -> None:
        self._longest = _LONGEST_STEP / problem.substeps
        self._names = ["x", "y", "speed", "heading", *(each.name for each in problem.states)]
        self._state = np.array([start.x, start.y, start.speed, start.heading, *(0.0 for _ in problem.states)])
        self._steering = start.steering
        names = [*self._names, "steering", "acceleration", *EGO_INPUTS, *(each.name for each in problem.inputs)]
        symbols = ca.SX.sym("known", len(names))
        known = dict(zip(names, ca.vertsplit(symbols), strict=True)) | problem.defaults
        known |= {axis: known[axis] - origin for axis, origin in zip("xy", problem.origin, strict=True)}
        slip = ca.atan(ca.tan(known["steering"]) / 2)  # where the user has only further states, it is the usual bicycle
        rates = {
            "x": known["speed"] * ca.cos(known["heading"] + slip),
            "y": known["speed"] * ca.sin(known["heading"] + slip),
            "speed": known["acceleration"],
            "heading": known["speed"] * 2 * ca.sin(slip) / car.wheelbase,
        } | problem.evaluate("rates", known | problem.held(known))
        self._rates = ca.Function("rates", [symbols], [ca.vertcat(*(rates[name] for name in self._names))])

    @property
    def ego(self) -> Ego:
        return Ego(*self._state[:4].tolist(), steering=self._steering)  # type: ignore[misc]

    @property
    def states(self) -> dict[str, float]:
        return dict(zip(self._names[4:], self._state[4:].tolist(), strict=True))

    def move(self, actuation: Actuation) -> None:
        """By Heun's rule. The brakes do not drive it backwards."""
        steps = ceil(actuation.duration / self._longest - 1e-9)
        angles, step = np.linspace(self._steering, actuation.steering, steps + 1), actuation.duration / steps

        def rates(state: Array, steering: float) -> Array:
            return self._rates([*state, steering, actuation.acceleration, *actuation.commands]).full().ravel()

        def moved(state: Array, slopes: Array) -> Array:
            after = state + step * slopes
            after[2] = max(after[2], 0.0)
            return after

        for before, after in pairwise(angles):
            first = rates(self._state, before)
            self._state = moved(self._state, (first + rates(moved(self._state, first), after)) / 2)
        self._steering = actuation.steering
