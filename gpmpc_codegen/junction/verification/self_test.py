"""Recording the test vectors of a target's self-test, from the host's build."""

from collections.abc import Iterable
from dataclasses import astuple

import numpy as np

from gpmpc_codegen.junction.codegen.self_test_vectors import SelfTestVector
from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.runtime.controller import Controller
from gpmpc_codegen.junction.runtime.interface import Ego, Vehicle
from gpmpc_codegen.junction.traffic.closed_loop import ego_on_route
from gpmpc_codegen.junction.traffic.plant import advance
from gpmpc_codegen.junction.verification.equivalence import command_of, tube_ends

_STEPS = 3  # a cold start, and warm ones
_VEHICLE_SPEED = 8.0  # m/s
_SHORTFALL = 0.1  # m/s: the ego starts a little slow, so that its command is neither zero nor at a bound
_DECIMALS = 8  # hides the last bits, in which acados differs from one host to the next


def record_test_vectors(design: Design, controller: Controller) -> list[SelfTestVector]:
    """The ego sets out, while a vehicle comes in on the modelled path that starts farthest from it."""
    ego = ego_on_route(design, 0.0, float(design.route.speeds[0]) - _SHORTFALL)
    lanes = [movement.lane.shifted(design.model.origin) for movement in design.model.predictor.movements]
    lane = max(lanes, key=lambda each: float(np.hypot(*(each.points[0] - (ego.x, ego.y)))))
    steps = []
    for step in range(_STEPS):
        frame = lane.frame(lane.length / 4 + _VEHICLE_SPEED * design.period * step)
        ego, vehicle = Ego(*_rounded(astuple(ego), 4)), _rounded([*frame.position, *_VEHICLE_SPEED * frame.tangent], 4)
        output = controller.step(ego, [Vehicle(1, *vehicle)])
        answers = (_rounded(each, _DECIMALS) for each in (command_of(output)[:2], tube_ends(output)[:, 1:].sum(axis=0)))
        steps.append(SelfTestVector(astuple(ego), vehicle, output.status.value, *answers))
        ego = advance(ego, output, design)
    return steps


def _rounded(values: Iterable[float], decimals: int) -> tuple[float, ...]:
    return tuple(round(float(value), decimals) + 0.0 for value in values)  # the sum turns -0.0 into 0.0
