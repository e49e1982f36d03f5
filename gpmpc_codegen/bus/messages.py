"""Signals and messages, and their bytes. A frame starts with a CRC and a counter, as in AUTOSAR's E2E profile 5."""

import binascii
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from itertools import accumulate

from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.project.can_settings import LARGEST_STANDARD_ID

Values = Mapping[str, float]

_LENGTH_CODES = {12: 9, 24: 12, 32: 13, 48: 14, 64: 15}  # not 16 bytes, which Renode's FlexCAN cuts short


@dataclass(frozen=True)
class Signal:
    """Little-endian. Its value is `raw * scale + offset`."""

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

    @property
    def is_count(self) -> bool:
        return isinstance(self.scale, int)

    @property
    def raw_range(self) -> tuple[int, int]:
        if self.limits:
            return math.ceil(self.limits[0] / self.scale), math.floor(self.limits[1] / self.scale)
        lowest = -(1 << self.bits - 1) if self.is_signed else 0
        return lowest, len(self.choices) - 1 if self.choices else lowest + (1 << self.bits) - 1

    @property
    def shown_range(self) -> list[str]:
        """Exact, in decimal."""
        return [f"{raw * Decimal(repr(self.scale)) + Decimal(repr(self.offset)):f}" for raw in self.raw_range]

    def encode(self, value: float) -> int:
        """As bits of the whole frame. A value beyond its range becomes the nearer end."""
        lowest, highest = self.raw_range
        return min(max(round((value - self.offset) / self.scale), lowest), highest) % (1 << self.bits) << self.start

    def decode(self, frame: int) -> float:
        raw, sign = (frame >> self.start) % (1 << self.bits), self.is_signed << self.bits - 1
        return ((raw ^ sign) - sign) * self.scale + self.offset


@dataclass(frozen=True)
class Message:
    name: str
    id: int
    about: str
    length: int  # in bytes
    signals: tuple[Signal, ...]
    slots: tuple[tuple[Signal, ...], ...] = ()  # for the items of a list, which takes a frame for each `part`
    most_items: int = 0

    @property
    def length_code(self) -> int:
        return _LENGTH_CODES[self.length]

    def signal(self, name: str) -> Signal:
        return next(each for each in self.signals if each.name == name)

    def listed(self) -> Iterator[tuple[str, str, Signal]]:
        """Each signal's name and multiplexing, as a DBC file has them."""
        yield from ((each.name, "M" if each.name == "part" else "", each) for each in self.signals)
        for item in range(self.most_items):
            part, slot = divmod(item, len(self.slots))
            yield from ((f"object{item:02}_{each.name}", f"m{part}", each) for each in self.slots[slot])

    def encode(self, values: Values, items: Sequence[Values] = ()) -> bytes:
        """A signal that is not given has all of its bits clear."""
        groups = [(self.signals, values), *zip(self.slots, items, strict=False)]
        frame = sum(each.encode(given[each.name]) for own, given in groups for each in own if each.name in given)
        body = frame.to_bytes(self.length, "little")[2:]
        return self._crc(body) + body

    def decode(self, content: bytes) -> tuple[Values, list[Values]] | None:
        """The values, and those of each slot. None if the length or the CRC is wrong."""
        if len(content) != self.length or content[:2] != self._crc(content[2:]):
            return None
        frame = int.from_bytes(content, "little")
        values, *items = ({each.name: each.decode(frame) for each in own} for own in (self.signals, *self.slots))
        return values, [*items]

    def _crc(self, body: bytes) -> bytes:
        return binascii.crc_hqx(body + (self.id & 0xFFFF).to_bytes(2, "little"), 0xFFFF).to_bytes(2, "little")


def message(
    name: str,
    identifier: int,
    about: str,
    signals: Sequence[Signal],
    slots: Sequence[Sequence[Signal]] = (),
    most: int = 0,
) -> Message:
    """The signals follow each other without a gap, in the shortest frame that holds them."""
    head = (
        Signal("crc", 16, "CRC-16/CCITT-FALSE of the other bytes, followed by the identifier's two lowest, low first."),
        Signal("counter", 8, "One more for each new value, and 0 after 255."),
    )
    groups = [[*head, *signals], *slots]
    *starts, end = accumulate((each.bits for group in groups for each in group), initial=0)
    if (length := next((each for each in _LENGTH_CODES if 8 * each >= end), None)) is None:
        raise GpmpcError(
            f"Your problem's own values make the {name} frame {math.ceil(end / 8)} bytes long, and CAN FD carries 64. "
            "Declare fewer parameters, measured states or inputs."
        )
    places = iter(starts)
    own, *items = (tuple(replace(each, start=next(places)) for each in group) for group in groups)
    return Message(name, identifier, about, length, own, tuple(items), most)


def dbc_id(identifier: int) -> int:
    """A DBC file marks one of 29 bits by its highest bit."""
    return identifier | (identifier > LARGEST_STANDARD_ID) << 31
