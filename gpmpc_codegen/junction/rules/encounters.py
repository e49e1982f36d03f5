"""Who waited for whom when two met."""

import numpy as np

from gpmpc_codegen.arrays import Array
from gpmpc_codegen.junction.rules.conflicts import Side

Waiting = set[tuple[str, int]]  # vehicles, by their movement and their row in it

_ACCELERATION = 2.0  # m/s^2 at which a driver who is not held up would go on
_HELD_UP = 1.0  # s lost, beyond what drivers lose there with the road to themselves
_UNHINDERED = 0.2  # the quantile of the time lost that stands for those


def timing(side: Side, start: float) -> tuple[Array, Array]:
    """When each vehicle could have reached the conflict, had nothing held it up from `start` on; and when it did."""
    stream = side.stream
    span, passed = stream.span(min(start, side.point), side.point), stream.times[:, stream.index(side.point)]
    if not np.isfinite(passed).any():
        return passed, passed
    left, speed = stream.stations[span][-1] - stream.stations[span], stream.speeds[:, span]
    usual = np.maximum(np.quantile(speed[np.isfinite(passed), -1], 1 - _UNHINDERED), speed)
    reached = np.minimum(np.sqrt(speed**2 + 2 * _ACCELERATION * left), usual)
    gaining = (reached - speed) / _ACCELERATION
    needed = gaining + (left - gaining * (speed + reached) / 2) / np.maximum(reached, 0.1)
    ready = np.fmin.reduce(stream.times[:, span] + needed, axis=1)
    return np.minimum(ready + np.nanquantile(passed - ready, _UNHINDERED), passed), passed


def who_waited(side: Side, on_side: tuple[Array, Array], other: tuple[Array, Array]) -> Waiting:
    """Those that could have been first, and let one of the others go before them."""
    (ready, passed), order = on_side, np.argsort(other[1])
    others_ready, others_passed = other[0][order], other[1][order]
    held = np.flatnonzero(passed - ready > _HELD_UP)
    firsts, ends = np.searchsorted(others_passed, ready[held]), np.searchsorted(others_passed, passed[held])
    return {
        (side.stream.name, row)
        for row, first, end in zip(held.tolist(), firsts, ends, strict=True)
        if (others_ready[first:end] > ready[row]).any()
    }
