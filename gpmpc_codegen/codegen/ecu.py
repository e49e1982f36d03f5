"""What the templates of the CAN application and of the bootloader are given."""

import math
from dataclasses import dataclass
from typing import Any

from gpmpc_codegen.bus.bit_timing import BitTiming, bit_timings
from gpmpc_codegen.bus.frames import FAULTS, STATUSES, Frames
from gpmpc_codegen.bus.messages import dbc_id
from gpmpc_codegen.codegen.platform import Platform, render_project
from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.project.can_settings import CanSettings
from gpmpc_codegen.project.schema import Region
from gpmpc_codegen.project.secret import SECURITY_LEVEL
from gpmpc_codegen.project.target_settings import Ecu, flash_for

_TICK = 0.001  # s, about: a period is a whole number of them
_USUAL_ANSWER_TIME = 50  # ms
_WATCHDOG_PERIODS = 4  # which also suffice for the self-test's three steps
_SHORTEST_WATCHDOG = 20  # ms, so that the slowest diagnostic request fits
_LONGEST_WATCHDOG = 32  # s, which the STM32H743 can count
_SHORTEST_START = 2000  # ms, for the clocks, the CRC and the self-test


@dataclass(frozen=True)
class _Node:
    hardware: str
    part: Ecu
    can: CanSettings
    timings: dict[str, BitTiming]
    flash: Region  # that this image is linked for
    application: Region
    ticks_per_period: int
    cycles_per_tick: int
    answer_time: int  # ms
    watchdog_time: int  # ms
    starting_time: int  # ms, which the watchdog allows before the first period


def application_context(frames: Frames, platform: Platform) -> dict[str, Any]:
    node = _node(platform, frames.can, frames.period, "can")
    return {"ecu": node, "frames": frames, "statuses": STATUSES, "faults": FAULTS, "dbc_id": dbc_id}


def require_period(period: float, source: str) -> None:
    longest = _LONGEST_WATCHDOG / _WATCHDOG_PERIODS
    if not _TICK <= period <= longest:
        raise GpmpcError(
            f"{source}: the period is {period:g} s, and the CAN application's timer and watchdog serve periods from "
            f"{_TICK:g} to {longest:g} s. Change it, or link the library into firmware of your own."
        )


def generate_bootloader(
    platform: Platform, can: CanSettings, prefix: str, identity: str, secret: bytes
) -> dict[str, bytes]:
    primes = [each for each in range(2, 312) if all(each % divisor for divisor in range(2, each))]
    context = {
        "application": "bootloader",
        "identity": identity,
        "ecu": _node(platform, can, _TICK, "bootloader"),
        "secret": secret,
        "security_level": SECURITY_LEVEL,
        "square_roots": [_fraction_of_root(each, 2) for each in primes[:8]],
        "cube_roots": [_fraction_of_root(each, 3) for each in primes],
    }
    return render_project(platform, ["bootloader", "ecu"], prefix, True, context)


def _node(platform: Platform, can: CanSettings, period: float, application: str) -> _Node:
    assert platform.board is not None and platform.ecu is not None
    ticks = round(period / _TICK)
    watchdog_time = max(math.ceil(1000 * _WATCHDOG_PERIODS * period), _SHORTEST_WATCHDOG)
    return _Node(
        hardware=platform.name,
        part=platform.ecu,
        can=can,
        timings=bit_timings(can, platform.ecu.can_clock_hz),
        flash=flash_for(application, platform.board, platform.ecu),
        application=flash_for("can", platform.board, platform.ecu),
        ticks_per_period=ticks,
        cycles_per_tick=round(platform.board.clock_hz * period / ticks),
        answer_time=_USUAL_ANSWER_TIME + math.ceil(1000 * period),
        watchdog_time=watchdog_time,
        starting_time=max(watchdog_time, _SHORTEST_START),
    )


def _fraction_of_root(number: int, degree: int) -> int:
    """Its first 32 bits, from which SHA-256 takes its constants. A double holds 50 of them."""
    return int(number ** (1 / degree) % 1 * 2**32)
