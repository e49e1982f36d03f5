"""What the templates of the CAN application and of the bootloader are given."""

import math
from dataclasses import dataclass
from typing import Any

from gpmpc_codegen.bus.bit_timing import BitTiming, bit_timings
from gpmpc_codegen.bus.messages import dbc_id
from gpmpc_codegen.codegen.platform import Platform, render_project
from gpmpc_codegen.junction import frames
from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.project.can_settings import CanSettings
from gpmpc_codegen.project.schema import Region
from gpmpc_codegen.project.secret import SECURITY_LEVEL
from gpmpc_codegen.project.target_settings import Ecu, flash_for

_TICK = 0.001  # s, about: a period is a whole number of them
_USUAL_ANSWER_TIME = 50  # ms
_WATCHDOG_PERIODS = 4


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


def application_context(design: Design, platform: Platform) -> dict[str, Any]:
    node = _node(platform, design.settings.can, design.period, "can")
    return {"ecu": node, "frames": frames.frames_of(design), "bus": frames, "dbc_id": dbc_id}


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
        watchdog_time=math.ceil(1000 * _WATCHDOG_PERIODS * period),
    )


def _fraction_of_root(number: int, degree: int) -> int:
    """Its first 32 bits, from which SHA-256 takes its constants. A double holds 50 of them."""
    return int(number ** (1 / degree) % 1 * 2**32)
