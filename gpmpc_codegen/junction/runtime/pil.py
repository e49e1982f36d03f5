"""A junction controller that runs elsewhere, called by the PIL protocol."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gpmpc_codegen.arrays import Array
from gpmpc_codegen.interface.status import Status
from gpmpc_codegen.junction.interface import interface_of
from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.runtime.controller import STATUSES
from gpmpc_codegen.junction.runtime.interface import (
    BEHAVIOURS,
    Conflict,
    Ego,
    Request,
    StepInputs,
    UserInterface,
    Vehicle,
    input_members,
)
from gpmpc_codegen.runtime.pil import PilClient, PilReply

_LOSSES = (None, "objects", "plan", "budget")  # in the order of their numbers in C


@dataclass(frozen=True, eq=False)
class Reply:
    status: Status
    iterations: int
    prediction_ticks: int
    solve_ticks: int
    acceleration: float
    steering_rate: float
    probability_bound: float
    reason_code: int
    reason_id: int
    spent: int  # of the execution budget
    out_of_budget: bool
    tube_ends: Array  # for each active prediction: its probability, and its last x, y and radius
    commands: dict[str, float] = field(default_factory=dict)
    behaviour: str | None = None
    conflict: Conflict | None = None  # with its road user's id as C holds it

    @property
    def ticks(self) -> int:
        return self.prediction_ticks + self.solve_ticks


class RemoteController:
    def __init__(self, client: PilClient, design: Design) -> None:
        self._client, self._interface, self._user = client, interface_of(design), UserInterface.of(design.problem)
        self._approaches = design.approaches

    def reset(self) -> None:
        self._client.reset()

    def select_route(self, name: str) -> None:
        self._client.request(b"W", len(text := name.encode()).to_bytes(4, "little") + text)

    def take(self, inputs: StepInputs) -> Reply:
        if inputs.route:
            self.select_route(inputs.route)
        members = input_members(inputs.ego, inputs.vehicles, inputs.request, self._user, self._approaches)
        kind, head = (b"L", bytes([_LOSSES.index(inputs.loss)])) if inputs.loss else (b"D", b"")
        return _reply_of(self._client.take(self._interface, members, kind, head))

    def step(self, ego: Ego, vehicles: Sequence[Vehicle], **keywords: Any) -> Reply:
        """The keywords are those of a controller's `step`."""
        return self.take(StepInputs(ego, vehicles, Request(**keywords)))


def _reply_of(reply: PilReply) -> Reply:
    output = reply.output
    ends = [(each["probability"], *each["mean"], each["radius"]) for each in output["predictions"] if each["active"]]
    return Reply(
        status=STATUSES[output["status"]],
        prediction_ticks=reply.ticks - reply.solver_ticks,
        solve_ticks=reply.solver_ticks,
        reason_code=output["reason"],
        spent=reply.spent,
        tube_ends=np.reshape(ends, (-1, 4)),
        commands=output.get("commands", {}),
        behaviour=BEHAVIOURS[output["behaviour"]],
        conflict=Conflict.of(output["conflict"], {}) if output["has_conflict"] else None,
        **output["command"],
        **{name: output[name] for name in ("iterations", "probability_bound", "reason_id", "out_of_budget")},
    )
