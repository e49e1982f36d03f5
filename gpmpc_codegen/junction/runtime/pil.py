"""A junction controller that runs elsewhere, called by the PIL protocol."""

import struct
from collections.abc import Sequence
from dataclasses import astuple, dataclass, field
from typing import Any

import numpy as np

from gpmpc_codegen.arrays import Array
from gpmpc_codegen.interface.status import Status
from gpmpc_codegen.junction.runtime.controller import STATUSES, numeric_id
from gpmpc_codegen.junction.runtime.interface import SIGNALS, Ego, Request, StepInputs, UserInterface, Vehicle
from gpmpc_codegen.runtime.pil import PilClient

MOST_OBJECTS = 64  # in one request

_OBJECT = struct.Struct("<q8d?")
_LOSSES = (None, "objects", "plan", "budget")  # in the order of their numbers in C
_STEP_REPLY = struct.Struct("<BIIIdddBqI?")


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
    metered: int  # what the step was charged
    out_of_budget: bool
    tube_ends: Array  # for each active prediction: its probability, and its last x, y and radius
    commands: dict[str, float] = field(default_factory=dict)

    @property
    def ticks(self) -> int:
        return self.prediction_ticks + self.solve_ticks


class RemoteController:
    def __init__(self, client: PilClient, user: UserInterface | None = None) -> None:
        self._client, self._user = client, user or UserInterface()

    def reset(self) -> None:
        self._client.reset()

    def select_route(self, name: str) -> None:
        self._client.request(b"W", name.encode())

    def take(self, inputs: StepInputs) -> Reply:
        if inputs.route:
            self.select_route(inputs.route)
        if inputs.loss:
            self._client.request(b"L", bytes([_LOSSES.index(inputs.loss)]))
        return self.step(inputs.ego, inputs.vehicles, **inputs.request.given)

    def step(self, ego: Ego, vehicles: Sequence[Vehicle], **keywords: Any) -> Reply:
        """The keywords are those of a controller's `step`."""
        request = Request(**keywords)
        if request.parameters or request.states:
            parameters, states = self._user.values(request)
            values = [
                *(parameters or dict(self._user.parameters).values()),
                *(states or [0.0] * len(self._user.states)),
            ]
            self._client.request(b"O", struct.pack(f"<{len(values)}d??", *values, parameters, states))
        flags = SIGNALS.index(request.signal), request.set_speed is not None, request.stop_at_end
        rows = [
            _OBJECT.pack(
                numeric_id(each.id), *astuple(each)[1:7], each.age, each.heading or 0.0, each.heading is not None
            )
            for each in vehicles
        ]
        body = self._client.request(
            b"D", struct.pack("<5dB??d", *astuple(ego), *flags, request.set_speed or 0.0) + b"".join(rows)
        )
        status, *fields = _STEP_REPLY.unpack_from(body)
        commands, ends = np.split(np.frombuffer(body[_STEP_REPLY.size :], "<f8"), [len(self._user.commands)])
        further = dict(zip(self._user.commands, commands.tolist(), strict=True))
        return Reply(STATUSES[status], *fields, tube_ends=ends.reshape(-1, 4), commands=further)  # type: ignore[misc]
