"""Recording the test vectors of a target's self-test, from the host's build."""

from collections.abc import Iterable
from dataclasses import astuple, replace

import numpy as np

from gpmpc_codegen.interface.test_vectors import STEPS, SelfTestVector, vector_of
from gpmpc_codegen.junction.interface import interface_of
from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.runtime.controller import Probe
from gpmpc_codegen.junction.runtime.interface import Ego, Request, UserInterface, Vehicle, input_members
from gpmpc_codegen.junction.traffic.closed_loop import ego_on_route
from gpmpc_codegen.junction.traffic.plant import advance

# The same sources on another processor. Only the libraries differ, such as BLASFEO's kernels.
TARGET_TOLERANCE = 1e-6

_COMPARED = (
    ("command", "acceleration"),
    ("command", "steering_rate"),
    ("predictions", "mean"),
    ("predictions", "radius"),
)
_VEHICLE_SPEED = 8.0  # m/s
_SHORTFALL = 0.1  # m/s: the ego starts a little slow, so that its command is neither zero nor at a bound
_DECIMALS = 8  # hides the last bits, in which acados differs from one host to the next


def record_test_vectors(design: Design, controller: Probe) -> list[SelfTestVector]:
    """The ego sets out, while a vehicle comes in on the modelled path that starts farthest from it."""
    ego = ego_on_route(design, 0.0, float(design.route.speeds[0]) - _SHORTFALL)
    lanes = [movement.lane.shifted(design.model.origin) for movement in design.model.predictor.movements]
    lane = max(lanes, key=lambda each: float(np.hypot(*(each.points[0] - (ego.x, ego.y)))))
    struct, steps = interface_of(design).output, []
    for step in range(STEPS):
        frame = lane.frame(lane.length / 4 + _VEHICLE_SPEED * design.period * step)
        ego, vehicle = Ego(*_rounded(astuple(ego), 4)), _rounded([*frame.position, *_VEHICLE_SPEED * frame.tangent], 4)
        output = controller.step(ego, vehicles := [Vehicle(1, *vehicle)])
        inputs = input_members(ego, vehicles, Request(), UserInterface())
        vector = vector_of(inputs, struct, controller.members(), dict.fromkeys(_COMPARED, TARGET_TOLERANCE))
        steps.append(replace(vector, numbers=np.array(_rounded(vector.numbers, _DECIMALS))))
        ego = advance(ego, output, design)
    return steps


def _rounded(values: Iterable[float], decimals: int) -> tuple[float, ...]:
    return tuple(round(float(value), decimals) + 0.0 for value in values)  # the sum turns -0.0 into 0.0
