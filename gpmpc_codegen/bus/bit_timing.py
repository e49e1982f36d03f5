"""Dividing a CAN controller's clock into the quanta of a bit."""

from dataclasses import dataclass

from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.project.can_settings import CanSettings

_FEWEST_QUANTA = 8
_PHASES = {"nominal": ("bitrate", 80), "data": ("data_bitrate", 20)}  # the most quanta that FDCAN and FlexCAN both take
_LARGEST_PRESCALER = 32


@dataclass(frozen=True)
class BitTiming:
    prescaler: int
    before: int  # quanta between the first one and the sample point
    after: int


def bit_timings(settings: CanSettings, clock_hz: int) -> dict[str, BitTiming]:
    """By phase, each with the finest quantum that gives its rate exactly."""
    timings = {}
    for phase, (key, most) in _PHASES.items():
        rate = getattr(settings, key)
        fitting = (
            quanta
            for quanta in range(most, _FEWEST_QUANTA - 1, -1)
            if clock_hz % (rate * quanta) == 0 and clock_hz <= _LARGEST_PRESCALER * rate * quanta
        )
        if (quanta := next(fitting, None)) is None:
            raise GpmpcError(
                f"can.{key} = {rate} cannot be made from the CAN controller's {clock_hz / 1e6:g} MHz. "
                "Choose a rate that divides that clock."
            )
        after = max(round(quanta * (100 - settings.sample_point) / 100), 2)
        timings[phase] = BitTiming(clock_hz // (rate * quanta), quanta - 1 - after, after)
    return timings
