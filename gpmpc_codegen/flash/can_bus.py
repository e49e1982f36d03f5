"""ISO-TP (ISO 15765-2) on any of python-can's interfaces."""

import errno
import time
from collections.abc import Callable
from typing import Any

import can
import isotp

from gpmpc_codegen.errors import GpmpcError, suggestion
from gpmpc_codegen.project.flash_settings import UdsSettings

LONGEST_MESSAGE = 0x10002  # bytes. Beyond 4,095 it takes the 2016 edition, which an ECU that offers more must follow.

_SENDING_TIME = 1.0  # s for a frame to get into the adapter's queue
_PCAN_CLOCK = 80_000_000  # Hz


def split_address(address: str) -> tuple[str, str]:
    interface, _, channel = address.partition(":")
    if not channel:
        raise GpmpcError(f"'{address}' is not a CAN bus. Give INTERFACE:CHANNEL, as in socketcan:can0, or 'simulated'.")
    if interface not in can.VALID_INTERFACES:
        raise GpmpcError(
            f"python-can has no interface '{interface}'. {suggestion(interface, sorted(can.VALID_INTERFACES))}"
        )
    return interface, channel


def open_bus(address: str, settings: UdsSettings) -> can.BusABC:
    interface, channel = split_address(address)
    try:
        return can.Bus(int(channel) if channel.isdecimal() else channel, interface, **_rates(interface, settings))
    except Exception as error:  # each maker's driver has its own
        raise GpmpcError(
            f"The CAN bus {address} cannot be opened: {error}. Check the adapter, its driver and the channel's name."
        ) from None


def _rates(interface: str, settings: UdsSettings) -> dict[str, Any]:
    if settings.data_bitrate is None:
        return {"bitrate": settings.bitrate}
    rates: dict[str, Any] = {"bitrate": settings.bitrate, "fd": True, "data_bitrate": settings.data_bitrate}
    if interface == "pcan":  # its driver takes no rates for CAN FD, only the segments of a bit
        rates["timing"] = can.BitTimingFd.from_sample_point(
            _PCAN_CLOCK, settings.bitrate, settings.sample_point, settings.data_bitrate, settings.sample_point
        )
    return rates


class Transport(isotp.CanStack):
    """One end of a connection. Its threads report to `on_fault`, where they would otherwise die of a failed bus."""

    def __init__(
        self, bus: can.BusABC, sends: int, hears: int, settings: UdsSettings, on_fault: Callable[[Exception], None]
    ) -> None:
        mode = isotp.AddressingMode.Normal_29bits if max(sends, hears) > 0x7FF else isotp.AddressingMode.Normal_11bits
        fast = settings.data_bitrate is not None
        parameters = {
            "tx_padding": settings.padding,
            "blocksize": 0,
            "wftmax": 255,
            "max_frame_size": LONGEST_MESSAGE,
            "can_fd": fast,
            "bitrate_switch": fast,
            "tx_data_length": 64 if fast else 8,
        }
        address = isotp.Address(mode, txid=sends, rxid=hears)
        super().__init__(_Guarded(bus, on_fault), address=address, params=parameters, error_handler=on_fault)


class _Guarded(can.BusABC):
    def __init__(self, bus: can.BusABC, on_fault: Callable[[Exception], None]) -> None:
        self._bus, self._on_fault = bus, on_fault
        self._is_shutdown = True  # it is the inner bus's owner who shuts that down

    def send(self, msg: can.Message, timeout: float | None = None) -> None:
        """SocketCAN reports a full queue at once, whatever the timeout."""
        deadline = time.monotonic() + _SENDING_TIME
        while True:
            try:
                return self._bus.send(msg, timeout=_SENDING_TIME)
            except (can.CanError, OSError) as error:
                code = error.error_code if isinstance(error, can.CanError) else error.errno
                if code != errno.ENOBUFS or time.monotonic() > deadline:
                    return self._on_fault(error)
            time.sleep(0.001)

    def recv(self, timeout: float | None = None) -> can.Message | None:
        try:
            return self._bus.recv(timeout)
        except (can.CanError, OSError) as error:
            self._on_fault(error)
            return None
