"""The plant's side of the bus: it sends an ECU its inputs, sound or spoilt, and takes its commands."""

import time
from collections.abc import Mapping

import can

from gpmpc_codegen.bus.adapters import send_patiently
from gpmpc_codegen.bus.frames import Frames, Heard
from gpmpc_codegen.bus.messages import Assembler, Message, Values
from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.project.can_settings import LARGEST_STANDARD_ID

Inputs = Mapping[str, Values]  # by the messages' names

SILENT, STUCK, BAD_CRC = "silent", "stuck", "bad CRC"

_PATIENCE = 15.0  # s for a command, besides its period
_FRAME_TIME = 0.0001  # s


class PlantNode:
    def __init__(self, bus: can.BusABC, frames: Frames) -> None:
        self._bus, self.frames, self._commands = bus, frames, Assembler(frames.command)
        self.counters = {each.name: 0 for each in frames.inputs}  # as they were last sent
        self.log: list[Heard] = []
        self.steps: list[tuple[Inputs, Values]] = []  # what `step` has sent and received
        self.is_engaged = False
        self._now = self._commanded_at = time.time()

    def step(self, inputs: Inputs) -> Values:
        """It takes a period of the ECU's time."""
        self.send(inputs)
        self.steps.append((inputs, said := self.next_command()))
        return said

    def send(self, inputs: Inputs, faults: Mapping[str, str] | None = None) -> None:
        """It adds `engage` and the counters. The first input leaves last, since an emulated ECU waits for that one."""
        for message in reversed(self.frames.inputs):
            engagement = {"engage": self.is_engaged} if message is self.frames.engaging else {}
            if message.name in inputs or not message.is_optional:
                self._send(message, {**inputs.get(message.name, {}), **engagement}, (faults or {}).get(message.name))

    def next_command(self) -> Values:
        if (command := self._receive(patience := _PATIENCE + self.frames.period)) is None:
            raise GpmpcError(
                f"The ECU has sent no sound command for {patience:.0f} s. Check the wiring, and that [can] has the bit "
                "rates and the identifiers that the ECU was built with."
            )
        return command

    def newest_command(self) -> Values:
        """It passes over those that have been waiting."""
        command = self.next_command()
        while later := self._receive(0.0):
            command = later
        return command

    def _record(self, message: Message, content: bytes, later: float = 0.0) -> None:
        """The log keeps the ECU's time, of a period for each command. An emulator's is not this computer's."""
        self._now += max(later, _FRAME_TIME)
        self.log.append(Heard(self._now, message.id, content))

    def _send(self, message: Message, values: Values, fault: str | None) -> None:
        self.counters[message.name] = counter = (self.counters[message.name] + (fault != STUCK)) % 256
        for content in map(bytearray, message.encode({**values, "counter": counter}) if fault != SILENT else []):
            content[3] ^= 0x80 * (fault == BAD_CRC)
            self._record(message, bytes(content))
            try:
                send_patiently(self._bus, as_message(self.log[-1]))
            except (can.CanError, OSError) as error:
                raise _bus_failed(error) from None

    def _receive(self, patience: float) -> Values | None:
        deadline, message = time.monotonic() + patience, self.frames.command
        try:
            while frame := self._bus.recv(max(deadline - time.monotonic(), 0.002)):
                if frame.arbitration_id == message.id and not frame.is_error_frame:
                    if said := self._commands.hear(content := bytes(frame.data)):
                        self._record(message, content, self.frames.period - (self._now - self._commanded_at))
                        self._commanded_at = self._now
                        return said
                    self._record(message, content)
                if time.monotonic() > deadline:
                    break
        except (can.CanError, OSError) as error:
            raise _bus_failed(error) from None
        return None


def as_message(heard: Heard) -> can.Message:
    return can.Message(
        heard.time,
        heard.id,
        heard.id > LARGEST_STANDARD_ID,
        data=heard.content,
        is_fd=True,
        bitrate_switch=True,
        channel=0,
    )


def _bus_failed(error: Exception) -> GpmpcError:
    return GpmpcError(f"The CAN bus has failed: {error}. Check the adapter and the wiring, and try again.")
