"""ISO-TP (ISO 15765-2) on any of python-can's interfaces."""

from collections.abc import Callable

import can
import isotp

from gpmpc_codegen.errors import GpmpcError, suggestion
from gpmpc_codegen.project.flash_settings import UdsSettings

LONGEST_MESSAGE = 4095  # bytes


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
    fast = {"fd": True, "data_bitrate": settings.data_bitrate} if settings.data_bitrate else {}
    try:
        return can.Bus(int(channel) if channel.isdecimal() else channel, interface, bitrate=settings.bitrate, **fast)  # type: ignore[arg-type]
    except Exception as error:  # each maker's driver has its own
        raise GpmpcError(
            f"The CAN bus {address} cannot be opened: {error}. Check the adapter, its driver and the channel's name."
        ) from None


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
        try:
            self._bus.send(msg, timeout=1.0)  # with none, a full transmit queue is an error at once
        except (can.CanError, OSError) as error:
            self._on_fault(error)

    def recv(self, timeout: float | None = None) -> can.Message | None:
        try:
            return self._bus.recv(timeout)
        except (can.CanError, OSError) as error:
            self._on_fault(error)
            return None
