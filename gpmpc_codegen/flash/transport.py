"""ISO-TP (ISO 15765-2) on any of python-can's interfaces."""

from collections.abc import Callable

import can
import isotp

from gpmpc_codegen.bus.adapters import send_patiently
from gpmpc_codegen.project.can_settings import LARGEST_STANDARD_ID
from gpmpc_codegen.project.flash_settings import UdsSettings

LONGEST_MESSAGE = 0x10002  # bytes. Beyond 4,095 it takes the 2016 edition, which an ECU that offers more must follow.


class Transport(isotp.CanStack):
    """One end of a connection. Its threads report to `on_fault`, where they would otherwise die of a failed bus."""

    def __init__(
        self, bus: can.BusABC, sends: int, hears: int, settings: UdsSettings, on_fault: Callable[[Exception], None]
    ) -> None:
        is_extended = max(sends, hears) > LARGEST_STANDARD_ID
        mode = isotp.AddressingMode.Normal_29bits if is_extended else isotp.AddressingMode.Normal_11bits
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
        try:
            send_patiently(self._bus, msg)
        except (can.CanError, OSError) as error:
            self._on_fault(error)

    def recv(self, timeout: float | None = None) -> can.Message | None:
        try:
            return self._bus.recv(timeout)
        except (can.CanError, OSError) as error:
            self._on_fault(error)
            return None
