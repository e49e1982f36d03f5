"""The classifier. Its probabilities follow the present evidence, so an intention that was dropped can return."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d
from scipy.special import expit, softmax

from gpmpc_codegen.arrays import Array, Indices, Mask, cross, dot, norm, require, require_shape
from gpmpc_codegen.junction.prediction.motion import Motion
from gpmpc_codegen.junction.recordings.curves import Curve
from gpmpc_codegen.junction.recordings.movements import Movement, without_outliers
from gpmpc_codegen.junction.recordings.tracks import Track

UNKNOWN = -1  # in place of a movement's index: the vehicle fits no model
CORRIDOR_UNIT = 2**-8  # m: its sides are whole numbers of these, and so fit in 16 bits

# A misfit is a sum of squared departures from a movement, each in units of one of these tolerances.
OFFSET_TOLERANCE = 0.5  # m outside the corridor
END_TOLERANCE = 5.0  # m beyond the recorded ends
DRIFT_TOLERANCE = 0.4  # m/s across the path at a standstill, or backwards
DRIFT_PER_SPEED = 0.08  # the share of the speed that is added to that
OVERSPEED_TOLERANCE = 4.0  # m/s above the fastest recorded
MISFIT_GATE = 12.0  # at which a vehicle is as likely to fit no model as its best one
MISFIT_RANGE = 40.0  # Misfits that exceed the least by more than this count alike, so no weight underflows in float32.
LEAST_UNKNOWN = 1e-3  # the probability below which UNKNOWN is not listed, whatever the threshold
LANE_SLACK = 1.0  # m added to a corridor's width, so that a narrow one does not look certain


@dataclass(frozen=True, eq=False)
class Corridor:
    """Where, and how fast at most, a movement's vehicles were seen: one value for each knot of its path."""

    left: Array
    right: Array
    fastest: Array
    share: float  # of all tracks

    def __post_init__(self) -> None:
        require_shape("right", self.right, len(self.left))
        require_shape("fastest", self.fastest, len(self.left))
        require(0 < self.share <= 1, "a movement's share of the tracks is not a share")


class Fits(NamedTuple):
    """Samples against movements: each is (samples, movements)."""

    station: Array
    offset: Array
    misfit: Array
    log_density: Array  # of being in this corridor, before the misfit counts


class Candidates(NamedTuple):
    """The movements that are reported for each sample, by index, and then UNKNOWN: each is (samples, listed + 1)."""

    movement: Indices
    probability: Array
    listed: Mask
    active: Mask


def measure_corridor(path: Curve, tracks: Sequence[Track], share: float) -> Corridor:
    """A few outliers do not widen the corridor. A single fast driver does raise its speed, which is the safe side."""
    station, offset = path.project(np.vstack([track.trail for track in tracks]))
    speed = np.concatenate([norm(track.velocities[track.trail_samples]) for track in tracks])
    knot = np.clip(np.round(station / path.spacing).astype(int), 0, len(path.points) - 1)
    owner = np.repeat(np.arange(len(tracks)), [len(track.trail_samples) for track in tracks])

    def by_track(values: Array) -> Array:
        largest = np.full((len(tracks), len(path.points)), np.nan)
        np.fmax.at(largest, (owner, knot), values)
        return largest

    def envelope(values: Array) -> Array:
        return uniform_filter1d(maximum_filter1d(np.fmax.reduce(values, axis=0, initial=0.0), 3), 3)

    left, right = (envelope(without_outliers(by_track(side * offset))) for side in (1, -1))
    left, right = (CORRIDOR_UNIT * np.ceil(side / CORRIDOR_UNIT) for side in (left, right))
    return Corridor(left, -right, envelope(by_track(speed)), share)


def locate(movements: Sequence[Movement], motion: Motion) -> tuple[Array, Array]:
    """The station and the offset on every movement's path."""
    station, offset = np.stack([movement.path.project(motion.position) for movement in movements], axis=2)
    return station, offset


def measure_fits(
    movements: Sequence[Movement], corridors: Sequence[Corridor], motion: Motion, located: tuple[Array, Array]
) -> Fits:
    stations, offsets = located
    misfit, log_density = np.empty_like(stations), np.empty_like(stations)
    speed = motion.speed
    for index, (movement, corridor) in enumerate(zip(movements, corridors, strict=True)):
        path, station, offset = movement.path, stations[:, index], offsets[:, index]
        tangent = path.frame(station).tangent
        left, right, fastest = (
            path.interpolate(row, station) for row in (corridor.left, corridor.right, corridor.fastest)
        )
        departures = (
            np.maximum(offset - left, right - offset) / OFFSET_TOLERANCE,
            np.maximum(station - path.length, -station) / END_TOLERANCE,
            np.abs(cross(tangent, motion.velocity)) / (DRIFT_TOLERANCE + DRIFT_PER_SPEED * speed),
            -dot(tangent, motion.velocity) / DRIFT_TOLERANCE,
            (speed - fastest) / OVERSPEED_TOLERANCE,
        )
        misfit[:, index] = np.sum(np.maximum(departures, 0.0) ** 2, axis=0)
        log_density[:, index] = np.log(corridor.share / (left - right + LANE_SLACK))
    return Fits(stations, offsets, misfit, log_density)


def approach_bits(movements: Sequence[Movement]) -> Indices:
    """A bit for each movement that stands for its approach."""
    approaches = list(dict.fromkeys(movement.approach for movement in movements))
    return np.array([1 << approaches.index(movement.approach) for movement in movements])


def possible_approaches(movements: Sequence[Movement], misfit: Array, first_sight: Mask) -> Mask:
    """For consecutive samples, the movements whose approach agrees with all that has been seen of the vehicle.

    A driver can change their mind but not their origin, so only the approach is remembered. When it no longer fits and
    another does, the memory gives way.
    """
    bits = approach_bits(movements)
    fitting = np.bitwise_or.reduce(np.where(misfit < MISFIT_GATE, bits, 0), axis=1)
    remembered, memory = [], -1
    for now, new in zip(fitting.tolist(), first_sight.tolist(), strict=True):
        memory = -1 if new else memory
        memory = (memory & now) or now or memory
        remembered.append(memory)
    return (np.array(remembered, dtype=np.intp)[:, None] & bits) != 0


def listed_count(movements: Sequence[Movement]) -> int:
    """How many movements are reported for a vehicle: as many as the richest approach has."""
    return int(np.unique(approach_bits(movements), return_counts=True)[1].max())


def logits(fits: Fits, possible: Mask, sharpness: float) -> Array:
    worse = np.minimum(fits.misfit - _least_misfit(fits, possible), MISFIT_RANGE)
    return np.where(possible, fits.log_density - 0.5 * sharpness * worse, -np.inf)


def _least_misfit(fits: Fits, possible: Mask) -> Array:
    return np.where(possible, fits.misfit, np.inf).min(axis=1, keepdims=True)


def candidates(fits: Fits, possible: Mask, count: int, sharpness: float, threshold: float) -> Candidates:
    scores = logits(fits, possible, sharpness)
    best = np.sort(np.argsort(-scores, axis=1, kind="stable")[:, :count], axis=1)
    unknown = expit(_least_misfit(fits, possible) - MISFIT_GATE)
    unknown = np.where(unknown >= max(threshold, LEAST_UNKNOWN), unknown, 0.0)
    probability = np.hstack([(1 - unknown) * softmax(np.take_along_axis(scores, best, axis=1), axis=1), unknown])
    listed = np.hstack([np.take_along_axis(possible, best, axis=1), unknown > 0])
    active = listed & (probability >= np.minimum(threshold, probability.max(axis=1, keepdims=True)))
    return Candidates(np.hstack([best, np.full((len(best), 1), UNKNOWN)]), probability, listed, active)
