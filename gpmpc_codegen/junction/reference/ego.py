"""The ego's state: the measurement, smoothed by dead reckoning, and then carried through the dead time."""

import math
from collections import deque
from functools import lru_cache

import casadi as ca
import numpy as np

from gpmpc_codegen.arrays import Array, cross, norm, wrapped
from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.planning.limits import LIMITS
from gpmpc_codegen.junction.planning.user_problem import ocp_name
from gpmpc_codegen.junction.runtime.interface import Request
from gpmpc_codegen.junction.symbolic.vehicle import MEASURED, VehicleModel

State = dict[str, float]  # by the vehicle model's names, in its order


@lru_cache(4)
def _functions(vehicle: VehicleModel, period: float, early: float) -> tuple[dict[float, ca.Function], ca.Function]:
    """Making them takes longer than a short scene does."""
    spans = {early, period - early, period} - {0.0}
    return {seconds: vehicle.step(seconds) for seconds in spans}, vehicle.completion()


class Estimator:
    def __init__(self, design: Design, vehicle: VehicleModel) -> None:
        self._design, self._vehicle, (whole, self._early) = design, vehicle, design.delay
        self._steps, self._complete = _functions(vehicle, design.period, self._early)
        self._sent = deque([np.zeros(len(vehicle.inputs))] * (whole + 1), maxlen=whole + 1)  # the oldest first
        self._now: State | None = None
        self._parameters: list[float] = []
        self._since_jump = math.inf  # in valid samples
        self.design = self.selected = design  # on the route that the ego is on, and on the one that is asked for
        self.is_located = True  # by the last sample alone

    @property
    def is_confirmed(self) -> bool:
        return self._since_jump >= self._design.confirming_steps

    @property
    def now(self) -> State:
        assert self._now is not None
        return self._now

    def measure(self, valid: State, request: Request) -> State:
        """The state in which this step's command reaches the actuators. What is not `valid` is as it was expected."""
        design, most = self._design, self._design.settings.ego.max_steering
        sample, reckoned = (self._now or {}) | valid, self._now or valid
        position, heading, miss = position_of(sample), sample["heading"], position_of(reckoned) - position_of(sample)
        if not design.papers_car and norm(miss) < LIMITS.position_jump:
            kept = design.pose_memory
            position = position + min(kept, LIMITS.position_noise / max(float(norm(miss)), 1e-12)) * miss
            turned = kept * float(wrapped(reckoned["heading"] - heading))
            heading += min(max(turned, -LIMITS.heading_noise), LIMITS.heading_noise)
        takes_up = not self._now or _can_take_up(design, self.selected, position, heading, sample["speed"])
        self.design = self.selected if takes_up else design
        route, self.is_located = self.design.route, len(valid) == len(MEASURED) - 1
        station, offset = route.locate(position, heading)
        if abs(offset) >= LIMITS.farthest_off_route:
            position, self.is_located = position_of(reckoned), False
            station, _ = route.locate(position, heading)
        relocated = norm(position - position_of(reckoned)) >= LIMITS.position_jump
        jumped = relocated or abs(reckoned["speed"] - sample["speed"]) >= design.speed_jump
        self._since_jump = 0 if jumped else self._since_jump + self.is_located
        self._design = self.design if self.is_located and self.is_confirmed else design
        along = route.curve.interpolate(route.headings, station)
        known = {"x": position[0], "y": position[1], "speed": sample["speed"], "station": station}
        known |= {"heading": along + wrapped(heading - along), "steering": np.clip(sample["steering"], -most, most)}
        self._parameters = list(user_parameters(design, request).values())
        expected = self._now or dict.fromkeys(self._vehicle.states, 0.0)
        carried = list((expected | {ocp_name(name): value for name, value in (request.states or {}).items()}).values())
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
            after[ocp_name(each.name)] = min(max(after[ocp_name(each.name)], -each.limit), each.limit)
        most = self._design.settings.ego.max_steering
        return after | {"speed": max(after["speed"], 0.0), "steering": min(max(after["steering"], -most), most)}


def _can_take_up(present: Design, other: Design, position: Array, heading: float, speed: float) -> bool:
    """An ego that is still on its route does not swerve to another, nor switch to one whose bend it is too fast for."""
    if other.route_name == present.route_name:
        return False
    (here, aside), (there, offset) = (each.route.locate(position, heading) for each in (present, other))
    if here > present.route.curve.length or abs(aside) > LIMITS.off_route:
        return True
    too_fast = present.has_zones and speed > other.route.curve.interpolate(other.route.fastest, there)
    return abs(offset) < max(abs(aside), LIMITS.switching_offset) and not too_fast


def user_parameters(design: Design, request: Request) -> dict[str, float]:
    values = {**design.problem.defaults, **(request.parameters or {})} if design.problem else {}
    return {ocp_name(name): value for name, value in values.items()}


def position_of(state: State) -> Array:
    return np.array([state["x"], state["y"]])


def pose_on_route(design: Design, state: State) -> tuple[float, float]:
    """The ego's lateral offset from the route, and its heading error."""
    curve, station = design.route.curve, state["station"]
    position, tangent, _ = curve.frame(station)
    heading_error = state["heading"] - curve.interpolate(design.route.headings, station)
    return float(cross(tangent, position_of(state) - position)), float(heading_error)
