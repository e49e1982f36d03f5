"""Opening a bus on any of python-can's interfaces."""

import errno
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, Protocol

import can

from gpmpc_codegen.errors import GpmpcError, suggestion

_SENDING_TIME = 1.0  # s for a frame to get into the adapter's queue
_TIMING_CLOCK = 80_000_000  # Hz


class Rates(Protocol):
    @property
    def bitrate(self) -> int: ...
    @property
    def data_bitrate(self) -> int | None: ...
    @property
    def sample_point(self) -> float: ...


def split_address(address: str) -> tuple[str, str]:
    interface, _, channel = address.partition(":")
    if not channel:
        raise GpmpcError(f"'{address}' is not a CAN bus. Give INTERFACE:CHANNEL, as in socketcan:can0.")
    if interface not in can.VALID_INTERFACES:
        raise GpmpcError(
            f"python-can has no interface '{interface}'. {suggestion(interface, sorted(can.VALID_INTERFACES))}"
        )
    return interface, channel


@contextmanager
def open_bus(address: str, rates: Rates) -> Iterator[can.BusABC]:
    interface, channel = split_address(address)
    try:
        bus = can.Bus(
            int(channel) if channel.isdecimal() else channel, interface, **_options(interface, channel, rates)
        )
    except Exception as error:  # each maker's driver has its own
        raise GpmpcError(
            f"The CAN bus {address} cannot be opened: {error}. Check the adapter, its driver and the channel's name."
        ) from None
    try:
        yield bus
    finally:
        with suppress(can.CanError, OSError):  # an adapter that has failed must not hide what that has caused
            bus.shutdown()


def _options(interface: str, channel: str, rates: Rates) -> dict[str, Any]:
    if interface == "slcan" and channel.startswith("socket://"):  # no USB adapter has to wake, and it has its own rates
        return {"sleep_after_open": 0}
    if rates.data_bitrate is None:
        return {"bitrate": rates.bitrate}
    options: dict[str, Any] = {"bitrate": rates.bitrate, "fd": True, "data_bitrate": rates.data_bitrate}
    if interface in ("pcan", "slcan"):  # their drivers take no rates for CAN FD, only the segments of a bit
        options["timing"] = can.BitTimingFd.from_sample_point(
            _TIMING_CLOCK, rates.bitrate, rates.sample_point, rates.data_bitrate, rates.sample_point
        )
    return options


def send_patiently(bus: can.BusABC, frame: can.Message) -> None:
    """SocketCAN reports a full queue at once, whatever the timeout."""
    deadline = time.monotonic() + _SENDING_TIME
    while True:
        try:
            return bus.send(frame, timeout=_SENDING_TIME)
        except (can.CanError, OSError) as error:
            code = error.error_code if isinstance(error, can.CanError) else error.errno
            if code != errno.ENOBUFS or time.monotonic() > deadline:
                raise
        time.sleep(0.001)
