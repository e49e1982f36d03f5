"""The host's end of the framed link to a controller that runs elsewhere. `gpmpc_link.h` defines the protocol."""

import os
import select
import struct
import subprocess
import tempfile
import time
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import astuple, dataclass, field
from typing import Any

import numpy as np

from gpmpc_codegen.arrays import Array
from gpmpc_codegen.errors import CheckError, GpmpcError
from gpmpc_codegen.interface.status import Status
from gpmpc_codegen.junction.runtime.controller import STATUSES, numeric_id
from gpmpc_codegen.junction.runtime.interface import SIGNALS, Ego, Request, StepInputs, UserInterface, Vehicle

KNOWN_LOOP = 200_000  # instructions
MOST_OBJECTS = 64  # in one request

_KNOCK_EVERY = 0.2  # s: a board that is still starting loses what it is sent
_END, _ESCAPE = b"\xc0", b"\xdb"
_OBJECT = struct.Struct("<q8d?")
_LOSSES = (None, "objects", "plan", "budget")  # in the order of their numbers in C
_STEP_REPLY = struct.Struct("<BIIIdddBqI?")
_LONGEST_REPLY = 1 << 16


class LinkError(GpmpcError):
    """The other end fell silent, or sent what it should not."""


class StartError(CheckError):
    """The other end failed the checks that it makes when it starts, and serves no request."""

    def __init__(self, verdict: int) -> None:
        fault = "its CRC is wrong" if verdict == 1 else "its self-test did not reproduce the test vectors"
        super().__init__(f"The target refuses to serve: {fault}")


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


@dataclass(frozen=True)
class Measurements:
    counts_cycles: bool  # the ticks are the core's cycles, and not a timer's
    stack_bytes: int
    known_loop_ticks: int


def encode_frame(content: bytes) -> bytes:
    checked = content + struct.pack("<I", zlib.crc32(content))
    return _END + checked.replace(_ESCAPE, b"\xdb\xdd").replace(_END, b"\xdb\xdc") + _END


def decode_frame(frame: bytes) -> bytes | None:
    """The content of a frame without its delimiters, or None if it is damaged."""
    checked = frame.replace(b"\xdb\xdc", _END).replace(b"\xdb\xdd", _ESCAPE)
    return checked[:-4] if len(checked) > 4 and struct.pack("<I", zlib.crc32(checked[:-4])) == checked[-4:] else None


class Link:
    """Requests and replies over a pair of file descriptors."""

    def __init__(self, incoming: int, outgoing: int, name: str, timeout: float = 30.0) -> None:
        self._incoming, self._outgoing, self._name, self._timeout = incoming, outgoing, name, timeout
        self._received, self._own = b"", UserInterface()

    def connect(self, own: UserInterface | None = None) -> None:
        """Wait until the other end listens, skip whatever it still had to say, and reset its controller."""
        self._own = own or UserInterface()
        deadline = time.monotonic() + self._timeout
        while not select.select([self._incoming], [], [], _KNOCK_EVERY)[0]:
            self._send(encode_frame(b"I"), deadline)
        self._send(encode_frame(b"R"), deadline)
        while self._next_reply(deadline) != b"R":
            pass

    def measure(self) -> Measurements:
        counts_cycles, stack_bytes, known_loop_ticks = struct.unpack("<III", self.request(b"M"))
        return Measurements(bool(counts_cycles), stack_bytes, known_loop_ticks)

    def identity(self) -> tuple[str, int]:
        """The build's identity, and the CRC that firmware found for itself."""
        body = self.request(b"I")
        return body[4:].decode(errors="replace"), int.from_bytes(body[:4], "little")

    def reset(self) -> None:
        self.request(b"R")

    def select_route(self, name: str) -> None:
        self.request(b"W", name.encode())

    def take(self, inputs: StepInputs) -> Reply:
        if inputs.route:
            self.select_route(inputs.route)
        if inputs.loss:
            self.request(b"L", bytes([_LOSSES.index(inputs.loss)]))
        return self.step(inputs.ego, inputs.vehicles, **inputs.request.given)

    def step(self, ego: Ego, vehicles: Sequence[Vehicle], **keywords: Any) -> Reply:
        """The keywords are those of a controller's `step`."""
        request = Request(**keywords)
        if request.parameters or request.states:
            parameters, states = self._own.values(request)
            values = [*(parameters or dict(self._own.parameters).values()), *(states or [0.0] * len(self._own.states))]
            self.request(b"O", struct.pack(f"<{len(values)}d??", *values, parameters, states))
        flags = SIGNALS.index(request.signal), request.set_speed is not None, request.stop_at_end
        rows = [
            _OBJECT.pack(numeric_id(own.id), *astuple(own)[1:7], own.age, own.heading or 0.0, own.heading is not None)
            for own in vehicles
        ]
        body = self.request(
            b"D", struct.pack("<5dB??d", *astuple(ego), *flags, request.set_speed or 0.0) + b"".join(rows)
        )
        status, *fields = _STEP_REPLY.unpack_from(body)
        commands, ends = np.split(np.frombuffer(body[_STEP_REPLY.size :], "<f8"), [len(self._own.commands)])
        own = dict(zip(self._own.commands, commands.tolist(), strict=True))
        return Reply(STATUSES[status], *fields, tube_ends=ends.reshape(-1, 4), commands=own)  # type: ignore[misc]

    def request(self, kind: bytes, body: bytes = b"") -> bytes:
        deadline = time.monotonic() + self._timeout
        self._send(encode_frame(kind + body), deadline)
        content = self._next_reply(deadline)
        if content is None:
            raise LinkError(f"{self._name} sent a damaged frame. Check the line and its baud rate.")
        if not content.startswith(kind):
            raise LinkError(f"{self._name} refused a request: {content[1:80].decode(errors='replace')}.")
        return content[1:]

    def _send(self, frame: bytes, deadline: float) -> None:
        while frame:
            self._wait([], [self._outgoing], deadline)
            try:
                frame = frame[os.write(self._outgoing, frame[: select.PIPE_BUF]) :]
            except OSError:
                raise LinkError(f"{self._name} closed the link.") from None

    def _next_reply(self, deadline: float) -> bytes | None:
        content = decode_frame(self._next_frame(deadline))
        if content and content.startswith(b"F"):
            raise StartError(content[-1])
        return content

    def _next_frame(self, deadline: float) -> bytes:
        while _END not in (pending := self._received.lstrip(_END)):
            self._wait([self._incoming], [], deadline)
            try:
                more = os.read(self._incoming, _LONGEST_REPLY)
            except OSError:
                more = b""
            if not more:
                raise LinkError(f"{self._name} closed the link.")
            self._received = pending[-_LONGEST_REPLY:] + more
        frame, self._received = pending.split(_END, 1)
        return frame

    def _wait(self, reading: list[int], writing: list[int], deadline: float) -> None:
        left = deadline - time.monotonic()
        if left <= 0 or not any(select.select(reading, writing, [], left)):
            raise LinkError(
                f"{self._name} did not answer within {self._timeout:g} s. Check that the controller runs there."
            )


def keep_on_one_core(process: subprocess.Popen[bytes]) -> None:
    """An emulator's threads hand each other every byte of a UART. Waking another core for that takes the time."""
    with suppress(OSError):
        cores = sorted(os.sched_getaffinity(0))
        os.sched_setaffinity(process.pid, [cores[process.pid % len(cores)]])


@contextmanager
def link_to_process(command: Sequence[str]) -> Iterator[Link]:
    """Start a program that serves the link on its standard input and output, and end it afterwards."""
    with (
        tempfile.TemporaryFile() as complaints,
        subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=complaints) as process,
    ):
        assert process.stdin is not None and process.stdout is not None
        keep_on_one_core(process)
        try:
            yield Link(process.stdout.fileno(), process.stdin.fileno(), command[0])
        except LinkError as error:
            complaints.seek(0)
            raise LinkError(f"{error} {complaints.read()[-600:].decode(errors='replace')}".strip()) from None
        finally:
            process.kill()
