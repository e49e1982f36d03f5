"""The ego's state: the measurement, smoothed by dead reckoning, and then carried through the dead time."""

import math
from collections import deque

import numpy as np

from gpmpc_codegen.arrays import Array, cross, norm, wrapped
from gpmpc_codegen.planning import limits
from gpmpc_codegen.planning.design import Design
from gpmpc_codegen.planning.own_problem import own
from gpmpc_codegen.runtime.interface import Ego, Orders
from gpmpc_codegen.symbolic.vehicle import MEASURED, VehicleModel

State = dict[str, float]  # by the vehicle model's names, in its order


class Estimator:
    def __init__(self, design: Design, vehicle: VehicleModel) -> None:
        self._design, self._vehicle, (whole, self._early) = design, vehicle, design.delay
        spans = {self._early, design.period - self._early, design.period} - {0.0}
        self._steps, self._complete = {seconds: vehicle.step(seconds) for seconds in spans}, vehicle.completion()
        self._sent = deque([np.zeros(len(vehicle.inputs))] * (whole + 1), maxlen=whole + 1)  # the oldest first
        self._now: State | None = None
        self._parameters: list[float] = []
        self._since_jump = math.inf  # in steps

    @property
    def is_confirmed(self) -> bool:
        return self._since_jump >= self._design.confirming_steps

    def measure(self, ego: Ego, orders: Orders) -> State:
        """The state in which this step's command reaches the actuators."""
        design, route, most = self._design, self._design.route, self._design.settings.ego.max_steering
        position, heading = np.array([ego.x, ego.y]) - design.model.origin, ego.heading
        miss = position_of(self._now) - position if self._now else np.zeros(2)
        speed_miss = self._now["speed"] - max(ego.speed, 0.0) if self._now else 0.0
        relocated = norm(miss) >= limits.RELOCATED
        self._since_jump = 0 if relocated or abs(speed_miss) >= design.speed_jump else self._since_jump + 1
        if self._now and not design.papers_car and not relocated:
            kept = design.pose_memory
            position = position + min(kept, limits.POSITION_NOISE / max(float(norm(miss)), 1e-12)) * miss
            turned = kept * float(wrapped(self._now["heading"] - heading))
            heading += min(max(turned, -limits.HEADING_NOISE), limits.HEADING_NOISE)
        station, _ = route.locate(position, heading)
        along = route.curve.interpolate(route.headings, station)
        known = {"x": position[0], "y": position[1], "speed": max(ego.speed, 0.0), "station": station}
        known |= {"heading": along + wrapped(heading - along), "steering": np.clip(ego.steering, -most, most)}
        self._parameters = list(own_parameters(design, orders).values())
        expected = self._now or dict.fromkeys(self._vehicle.states, 0.0)
        carried = list((expected | {own(name): value for name, value in (orders.states or {}).items()}).values())
        state = self._now = self._named(self._complete([float(known[name]) for name in MEASURED], carried).full())
        for command, seconds in zip(self._sent, [self._early, *[design.period] * design.delay[0]], strict=True):
            state = self._moved(state, command, seconds)
        return state

    def note(self, command: Array) -> None:
        assert self._now is not None
        state = self._moved(self._now, self._sent[0], self._early)
        self._sent.append(np.pad(command, (0, len(self._vehicle.inputs) - len(command))))
        self._now = self._moved(state, self._sent[0], self._design.period - self._early)

    def _named(self, values: Array) -> State:
        return dict(zip(self._vehicle.states, values.ravel().tolist(), strict=True))

    def _moved(self, state: State, command: Array, seconds: float) -> State:
        if not seconds:
            return state
        after = self._named(self._steps[seconds](list(state.values()), command, self._parameters).full())
        if after["station"] < state["station"]:
            after |= {name: state[name] for name in ("x", "y", "heading", "station")}
        for each in self._design.problem.states if self._design.problem else ():
            after[own(each.name)] = min(max(after[own(each.name)], -each.limit), each.limit)
        most = self._design.settings.ego.max_steering
        return after | {"speed": max(after["speed"], 0.0), "steering": min(max(after["steering"], -most), most)}


def own_parameters(design: Design, orders: Orders) -> dict[str, float]:
    values = {**design.problem.defaults, **(orders.parameters or {})} if design.problem else {}
    return {own(name): value for name, value in values.items()}


def position_of(state: State) -> Array:
    return np.array([state["x"], state["y"]])


def pose_on_route(design: Design, state: State) -> tuple[float, float]:
    """The offset, and the heading less the one that follows the route."""
    curve, station = design.route.curve, state["station"]
    position, tangent, _ = curve.frame(station)
    askew = state["heading"] - curve.interpolate(design.route.headings, station)
    return float(cross(tangent, position_of(state) - position)), float(askew)
