"""The vehicle's side of the bus: it sends an ECU its inputs, sound or spoilt, and takes its commands."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import can

from gpmpc_codegen.bus.adapters import send_patiently
from gpmpc_codegen.bus.messages import Message, Values
from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.junction.frames import MOST_OBJECTS, OBJECTS_PER_FRAME, frames_of
from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.runtime.interface import SIGNALS, Ego, Request, UserInterface, Vehicle
from gpmpc_codegen.junction.verification.mirror import Heard
from gpmpc_codegen.project.can_settings import LARGEST_STANDARD_ID

SILENT, STUCK, BAD_CRC = "silent", "stuck", "bad CRC"

_PATIENCE = 15.0  # s for a command
_FRAME_TIME = 0.0001  # s


@dataclass(frozen=True)
class BusCommand:
    acceleration: float
    steering_rate: float
    commands: dict[str, float]
    said: Values


class BusVehicle:
    def __init__(self, bus: can.BusABC, design: Design) -> None:
        self._bus, self._design, self._frames = bus, design, frames_of(design)
        self._own = UserInterface.of(design.problem)
        self._numbers: dict[int | str, int] = {}
        self.counters = {each.name: 0 for each in self._frames.inputs}  # as they were last sent
        self.log: list[Heard] = []
        self.route = design.route_name
        self.is_engaged = False
        self._now = self._commanded_at = time.time()

    def step(self, ego: Ego, vehicles: Sequence[Vehicle], **keywords: Any) -> BusCommand:
        """Like a controller's `step`. It takes a period of the ECU's time."""
        self.send(ego, vehicles, Request(**keywords))
        return self.next_command()

    def send(
        self, ego: Ego, vehicles: Sequence[Vehicle], request: Request, faults: Mapping[str, str] | None = None
    ) -> None:
        """`faults` are by the inputs' names."""
        parameters, states = self._own.values(request)
        asked: dict[str, float] = {
            "engage": self.is_engaged,
            "signal": SIGNALS.index(request.signal),
            "stop_at_end": request.stop_at_end,
            "has_set_speed": request.set_speed is not None,
            "set_speed": request.set_speed or 0.0,
            "route": self._design.settings.ego.route_names.index(self.route),
        }
        asked |= _own("has_parameters", list(dict(self._own.parameters)), parameters)
        measured = asdict(ego) | _own("has_states", self._own.states, states)
        items = [self._item(each) for each in vehicles[:MOST_OBJECTS]]
        parts = [
            ({"part": number, "count": len(items)}, items[first : first + OBJECTS_PER_FRAME])
            for number, first in enumerate(range(0, len(items) or 1, OBJECTS_PER_FRAME))
        ]
        # The ego comes last, since an emulated ECU waits for that.
        self._send(self._frames.objects, parts, faults)
        self._send(self._frames.orders, [(asked, [])], faults)
        self._send(self._frames.ego, [(measured, [])], faults)

    def next_command(self) -> BusCommand:
        if (command := self._receive(_PATIENCE)) is None:
            raise GpmpcError(
                f"The ECU has sent no sound command for {_PATIENCE:g} s. Check the wiring, and that [can] has the bit "
                "rates and the identifiers that the ECU was built with."
            )
        return command

    def newest_command(self) -> BusCommand:
        """It passes over those that have been waiting."""
        command = self.next_command()
        while later := self._receive(0.0):
            command = later
        return command

    def _record(self, message: Message, content: bytes, later: float) -> None:
        """The log keeps the ECU's time, of a period for each command. An emulator's is not this computer's."""
        self._now += max(later, _FRAME_TIME)
        self.log.append(Heard(self._now, message.id, content))

    def _item(self, vehicle: Vehicle) -> Values:
        number = self._numbers.setdefault(vehicle.id, len(self._numbers) % 65536)
        return asdict(vehicle) | {
            "id": number,
            "heading": vehicle.heading or 0.0,
            "has_heading": vehicle.heading is not None,
        }

    def _send(
        self, message: Message, parts: Sequence[tuple[Values, Sequence[Values]]], faults: Mapping[str, str] | None
    ) -> None:
        fault = (faults or {}).get(message.name)
        self.counters[message.name] = counter = (self.counters[message.name] + (fault != STUCK)) % 256
        for values, items in parts if fault != SILENT else ():
            content = bytearray(message.encode({**values, "counter": counter}, items))
            content[3] ^= 0x80 * (fault == BAD_CRC)
            self._record(message, bytes(content), _FRAME_TIME)
            try:
                send_patiently(self._bus, as_message(self.log[-1]))
            except (can.CanError, OSError) as error:
                raise _bus_failed(error) from None

    def _receive(self, patience: float) -> BusCommand | None:
        deadline, message = time.monotonic() + patience, self._frames.command
        try:
            while frame := self._bus.recv(max(deadline - time.monotonic(), 0.002)):
                if frame.arbitration_id == message.id and not frame.is_error_frame:
                    self._record(message, bytes(frame.data), self._design.period - (self._now - self._commanded_at))
                    self._commanded_at = self._now
                    if decoded := message.decode(bytes(frame.data)):
                        said = decoded[0]
                        own = {name: said[f"own_{name}"] for name in self._own.commands}
                        return BusCommand(said["acceleration"], said["steering_rate"], own, said)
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


def _own(flag: str, names: Sequence[str], values: Sequence[float] | None) -> dict[str, float]:
    return {flag: 1, **{f"own_{name}": value for name, value in zip(names, values, strict=True)}} if values else {}


def _bus_failed(error: Exception) -> GpmpcError:
    return GpmpcError(f"The CAN bus has failed: {error}. Check the adapter and the wiring, and try again.")
