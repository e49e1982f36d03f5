"""Signals and messages, and their bytes. A frame starts with a CRC and a counter, as in AUTOSAR's E2E profile 5."""

import binascii
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cached_property
from itertools import accumulate, chain

import numpy as np

from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.project.can_settings import LARGEST_STANDARD_ID

Values = Mapping[str, float]

_LENGTH_CODES = {12: 9, 24: 12, 32: 13, 48: 14, 64: 15}  # not 16 bytes, which Renode's FlexCAN cuts short
_FARTHEST = 2.0**32  # units of resolution: more than lie between any two finite values


@dataclass(frozen=True)
class Signal:
    """Little-endian. Its value is `raw * scale + offset`, unless it is an IEEE 754 float32."""

    name: str
    bits: int
    about: str
    scale: float = 1
    unit: str = ""
    is_signed: bool = False
    offset: float = 0
    limits: tuple[float, float] | None = None  # narrower than its bits allow
    choices: tuple[str, ...] = ()
    start: int = 0  # its first bit
    is_float: bool = False
    default: float = 0

    @property
    def is_count(self) -> bool:
        return isinstance(self.scale, int) and not self.is_float

    @property
    def raw_range(self) -> tuple[int, int]:
        if self.limits:
            return math.ceil(self.limits[0] / self.scale), math.floor(self.limits[1] / self.scale)
        lowest = -(1 << self.bits - 1) if self.is_signed else 0
        return lowest, len(self.choices) - 1 if self.choices else lowest + (1 << self.bits) - 1

    @property
    def shown_range(self) -> list[str]:
        """Exact, in decimal. In a DBC file, two zeros mean that there is none."""
        if self.is_float:
            return [repr(each) for each in self.limits or (0, 0)]
        return [f"{raw * Decimal(repr(self.scale)) + Decimal(repr(self.offset)):f}" for raw in self.raw_range]

    def encode(self, value: float) -> int:
        """As bits of the whole frame. Unless it is a float, a value beyond its range becomes the nearer end."""
        if self.is_float:
            with np.errstate(over="ignore"):
                return int(np.float32(value).view(np.uint32)) << self.start
        lowest, highest = self.raw_range
        return min(max(round((value - self.offset) / self.scale), lowest), highest) % (1 << self.bits) << self.start

    def decode(self, frame: int) -> float:
        raw, sign = (frame >> self.start) % (1 << self.bits), self.is_signed << self.bits - 1
        if self.is_float:
            return float(np.uint32(raw).view(np.float32))
        return ((raw ^ sign) - sign) * self.scale + self.offset

    def distance(self, one: float, other: float) -> float:
        """In units of its resolution, which for a float is its last place. Any difference in a count is beyond that."""
        if self.is_count:
            return 2.0 * (one != other)
        if not math.isfinite(one - other):
            return _FARTHEST
        resolution = float(np.spacing(np.float32(max(abs(one), abs(other))))) if self.is_float else self.scale
        return abs(one - other) / resolution


@dataclass(frozen=True)
class Message:
    """One value of it is a list of items, which takes as many frames, or parts, as it needs. Each part has all of
    `signals`. With one that is called `count`, the list has that many items, and otherwise all of them."""

    name: str
    id: int
    about: str
    length: int  # of each frame, in bytes
    signals: tuple[Signal, ...]
    slots: tuple[tuple[Signal, ...], ...] = ()  # the places for items in a frame
    items: tuple[tuple[Signal, ...], ...] = ()  # the same signals, under each item's names
    is_optional: bool = False  # the controller can do without it
    expires: bool = True  # its last value serves for `can.held_periods`, so it is sent in each period

    @property
    def length_code(self) -> int:
        return _LENGTH_CODES[self.length]

    @property
    def most_parts(self) -> int:
        return self.parts_of({})

    def extended(self, signals: Sequence[Signal]) -> "Message":
        """With these signals in its spare bits, if they all fit. Its length and its other signals stay as they are."""
        used = max(each.start + each.bits for each in chain(self.signals, *self.slots))
        *starts, end = accumulate((each.bits for each in signals), initial=used)
        placed = (replace(each, start=start) for each, start in zip(signals, starts, strict=True))
        return replace(self, signals=(*self.signals, *placed)) if end <= 8 * self.length else self

    @cached_property
    def by_name(self) -> dict[str, Signal]:
        return {each.name: each for each in chain(self.signals, *self.items)}

    def parts_of(self, values: Values) -> int:
        return max(math.ceil(values.get("count", len(self.items)) / len(self.slots)), 1) if self._is_split else 1

    def listed(self) -> Iterator[tuple[str, Signal]]:
        """Each signal, after its multiplexing as a DBC file has it."""
        yield from (("M" if each.name == "part" else "", each) for each in self.signals)
        for number, item in enumerate(self.items):
            yield from ((f"m{number // len(self.slots)}" * self._is_split, each) for each in item)

    def encode(self, values: Values) -> list[bytes]:
        """A frame for each part. A signal that is not given has all of its bits clear."""
        frames = []
        for part in range(self.parts_of(values)):
            given = {**values, "part": part}
            frame = sum(each.encode(given[each.name]) for each in self._in_part(part) if each.name in given)
            body = frame.to_bytes(self.length, "little")[2:]
            frames.append(self._crc(body) + body)
        return frames

    def decode(self, content: bytes) -> Values | None:
        """The values in one frame. None if its length or its CRC is wrong."""
        if len(content) != self.length or content[:2] != self._crc(content[2:]):
            return None
        frame = int.from_bytes(content, "little")
        part = int(self.by_name["part"].decode(frame)) if self._is_split else 0
        return {each.name: each.decode(frame) for each in self._in_part(part)}

    @property
    def _is_split(self) -> bool:
        return len(self.items) > len(self.slots)

    def _in_part(self, part: int) -> Iterator[Signal]:
        return chain(self.signals, *self.items[part * len(self.slots) : (part + 1) * len(self.slots)])

    def _crc(self, body: bytes) -> bytes:
        return binascii.crc_hqx(body + (self.id & 0xFFFF).to_bytes(2, "little"), 0xFFFF).to_bytes(2, "little")


class Assembler:
    """Puts a message's parts together. A value counts only once all of them have come, in order."""

    def __init__(self, message: Message) -> None:
        self.message = message
        self.damaged = 0  # frames so far
        self._arriving: Values = {}

    def hear(self, content: bytes) -> Values | None:
        """The value that this frame completes."""
        earlier, self._arriving = self._arriving, {}
        if (values := self.message.decode(content)) is None:
            self.damaged += 1
            return None
        if part := values.get("part", 0):
            if (earlier.get("counter"), earlier.get("part")) != (values["counter"], part - 1):
                return None
            values = {**earlier, **values}
        if part + 1 >= self.message.parts_of(values):
            return values
        self._arriving = values
        return None


HEAD = (
    Signal("crc", 16, "CRC-16/CCITT-FALSE of the other bytes, followed by the identifier's two lowest, low first."),
    Signal("counter", 8, "One more for each new value, and 0 after 255."),
)


def message(
    name: str,
    identifier: int,
    about: str,
    signals: Sequence[Signal],
    slots: Sequence[Sequence[Signal]] = (),
    items: Sequence[Sequence[Signal]] = (),
) -> Message:
    """The signals and the slots follow each other without a gap, in the shortest frame that holds them."""
    groups = [[*HEAD, *signals], *slots]
    *starts, end = accumulate((each.bits for group in groups for each in group), initial=0)
    if (length := next((each for each in _LENGTH_CODES if 8 * each >= end), None)) is None:
        raise GpmpcError(
            f"Your problem's own values make the {name} frame {math.ceil(end / 8)} bytes long, and CAN FD carries 64. "
            "Declare fewer parameters, measured states or inputs."
        )
    places = iter(starts)
    head, *placed = (tuple(replace(each, start=next(places)) for each in group) for group in groups)
    named = tuple(
        tuple(replace(each, start=slot.start) for each, slot in zip(item, placed[number % len(placed)], strict=True))
        for number, item in enumerate(items)
    )
    return Message(name, identifier, about, length, head, tuple(placed), named)


def float_signal(name: str, limits: tuple[float, float] | None = None, default: float = 0) -> Signal:
    return Signal(name, 32, "", is_signed=True, limits=limits, is_float=True, default=default)


def float_message(name: str, identifier: int, about: str, signals: list[Signal], floats: Sequence[Signal]) -> Message:
    """Each of the `floats` is an item. The `signals` must fill whole bytes, so that the floats start on one."""
    room = 8 * max(_LENGTH_CODES) - sum(each.bits for each in (*HEAD, *signals))
    if len(floats) > room // 32:
        room -= 8
        parts = math.ceil(len(floats) / (room // 32))
        signals = [Signal("part", 8, "Of this value, from 0.", limits=(0, parts - 1)), *signals]
        about += f" It has {parts} parts, which are sent in order under one counter, and count only together."
    slots = [[float_signal("value")]] * min(len(floats), room // 32)
    return message(name, identifier, about, signals, slots, [[each] for each in floats])


def dbc_id(identifier: int) -> int:
    """A DBC file marks one of 29 bits by its highest bit."""
    return identifier | (identifier > LARGEST_STANDARD_ID) << 31
