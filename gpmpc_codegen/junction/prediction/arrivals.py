"""Arrival bounds: how soon a driver can reach any place on their movement's path, and by when they have left it.

The model bounds the distance that they travel, at times up to 8 s ahead. That stays finite for a driver who waits for
ever, and does not depend on the ego's route. Read the other way round, the front bound is the earliest arrival at each
distance, and the rear bound the latest.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpmpc_codegen.arrays import Array, require_shape
from gpmpc_codegen.junction.prediction.gp import Posterior
from gpmpc_codegen.junction.prediction.motion import Motion

TIMES = np.array([0.0, 1.0, 2.0, 3.0, 4.5, 6.0, 8.0])  # s. The bounds are linear between them.
KNOTS = len(TIMES) - 1  # that are learned
INPUTS = 3
TREND_TERMS = 5
POSITION_SLACK = 0.2  # m of each bound's width at any time
LEAST_SPREAD = 0.2  # m/s by which that width grows at least
DEVIATION_SHARE = 0.5  # of the GP's posterior deviation, which is added to that where drivers were seldom recorded


class Band(NamedTuple):
    """The distance travelled by each of TIMES, before calibration. Each is (samples, times), in metres."""

    middle: Array
    spread: Array


class Travel(NamedTuple):
    """Bounds on the distance travelled by each of TIMES. They never fall."""

    front: Array
    rear: Array


@dataclass(frozen=True, eq=False)
class Arrivals:
    """The outputs are the mean speed above the present one until each knot: of a fast driver, then of a slow one."""

    trend: Array  # (TREND_TERMS, 2 * KNOTS), which all movements share
    gps: tuple[Posterior, ...]  # for each movement: what the trend leaves
    factors: Array  # on the spread, for the front and for the rear: they make each bound hold with 1 - omega

    def __post_init__(self) -> None:
        require_shape("trend", self.trend, TREND_TERMS, 2 * KNOTS)
        require_shape("factors", self.factors, 2)
        for gp in self.gps:
            require_shape("gps", gp.weights, len(gp), 2 * KNOTS)
            require_shape("gps", gp.inducing_points, len(gp), INPUTS)

    def band(self, movement: int, motion: Motion, station: Array) -> Band:
        gp = self.gps[movement]
        specific, variance = gp.predict(gp_inputs(motion, station))
        fast, slow = np.split(trend_terms(motion) @ self.trend + specific, 2, axis=1)
        doubt = LEAST_SPREAD + DEVIATION_SHARE * np.sqrt(np.maximum(variance - gp.noise, 0.0))
        speeds = motion.speed[:, None] + (fast + slow) / 2, np.maximum(fast - slow, 0.0) / 2 + doubt[:, None]
        middle, spread = (TIMES * np.pad(each, ((0, 0), (1, 0))) for each in speeds)
        return Band(middle, spread + POSITION_SLACK)

    def travel(self, band: Band) -> Travel:
        bounds = band.middle + self.factors[0] * band.spread, band.middle - self.factors[1] * band.spread
        return Travel(*(np.maximum.accumulate(np.maximum(each, 0.0), axis=-1) for each in bounds))


def gp_inputs(motion: Motion, station: Array) -> Array:
    """The root stretches the low speeds, at which drivers stop and start."""
    return np.column_stack([station, np.sqrt(motion.speed + 0.1), motion.speed - motion.late_speed])


def trend_terms(motion: Motion) -> Array:
    speed = motion.speed
    gains = speed - motion.late_speed, speed - motion.old_speed
    return np.column_stack([np.ones_like(speed), speed, np.sqrt(speed + 0.1), *gains])


def time_to_cover(bound: Array, distance: float) -> float:
    """The time at which one bound reaches a distance. It is infinite if that lies beyond the last knot."""
    after = int(np.searchsorted(bound, distance))
    if not 0 < after < len(TIMES):
        return np.inf if after else 0.0
    share = (distance - bound[after - 1]) / (bound[after] - bound[after - 1])
    return float(TIMES[after - 1] + share * (TIMES[after] - TIMES[after - 1]))
