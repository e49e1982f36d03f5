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

# Within its corridor, a movement is weighed by how usual the vehicle's speed and heading are there. Each has a normal
# density, which never falls below a floor. Any driver may be held up, so a low speed rules little out.
FASTER_FLOOR = 0.003  # s/m
SLOWER_FLOOR = 0.03  # s/m
HEADING_FLOOR = 0.3  # 1/rad
HEADING_SPEED = 2.0  # m/s that are added to the speed in the heading's formula, which is otherwise noise at a crawl

_PRIOR_TRACKS = 3  # the weight of the next deviations, which keep a rare movement from looking certain
_PRIOR_DEVIATIONS = np.array([2.0, 0.13])  # m/s and rad
_LEAST_DEVIATIONS = np.array([0.4, 0.03])


@dataclass(frozen=True, eq=False)
class Corridor:
    """Where, and how fast, a movement's vehicles were seen: one value for each knot of its path."""

    left: Array
    right: Array
    fastest: Array
    share: float  # of all tracks
    usual: Array | None = None  # (knots, 3): the mean speed, its deviation and the heading's. Older models lack it.

    def __post_init__(self) -> None:
        require_shape("right", self.right, len(self.left))
        require_shape("fastest", self.fastest, len(self.left))
        if self.usual is not None:
            require_shape("usual", self.usual, len(self.left), 3)
            require((self.usual[:, 1:] > 0).all(), "a deviation of the speed or of the heading is not positive")
        require(0 < self.share <= 1, "a movement's share of the tracks is not a share")


class Fits(NamedTuple):
    """Samples against movements: each is (samples, movements)."""

    station: Array
    offset: Array
    misfit: Array
    log_density: Array  # of being in this corridor at this speed and heading, before the misfit counts


class Candidates(NamedTuple):
    """The movements that are reported for each sample, by index, and then UNKNOWN: each is (samples, listed + 1)."""

    movement: Indices
    probability: Array
    listed: Mask
    active: Mask


def measure_corridor(path: Curve, tracks: Sequence[Track], share: float) -> Corridor:
    """A few outliers do not widen the corridor. A single fast driver does raise its speed, which is the safe side."""
    station, offset = path.project(np.vstack([track.trail for track in tracks]))
    velocity = np.vstack([track.velocities[track.trail_samples] for track in tracks])
    speed = norm(velocity)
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
    cues = np.column_stack([speed, _heading(path.frame(station).tangent, velocity)])
    return Corridor(left, -right, envelope(by_track(speed)), share, _usual(cues, knot, owner, len(path.points)))


def _usual(cues: Array, knot: Indices, owner: Indices, knots: int) -> Array:
    """`cues` are speeds and headings. Each track has one vote at each knot."""
    _, visit, repeats = np.unique(owner * knots + knot, return_inverse=True, return_counts=True)

    def total(values: Array | float) -> Array:
        return np.asarray(uniform_filter1d(np.bincount(knot, values / repeats[visit], knots), 3))

    votes = total(1.0)
    mean = total(cues[:, 0]) / np.maximum(votes, 1e-6)
    squares = np.column_stack([total((cues[:, 0] - mean[knot]) ** 2), total(cues[:, 1] ** 2)])
    variances = (squares + _PRIOR_TRACKS * _PRIOR_DEVIATIONS**2) / (votes[:, None] + _PRIOR_TRACKS)
    usual = np.column_stack([mean, np.sqrt(variances + _LEAST_DEVIATIONS**2)])
    return CORRIDOR_UNIT * np.round(usual / CORRIDOR_UNIT)


def _heading(tangent: Array, velocity: Array) -> Array:
    return cross(tangent, velocity) / (norm(velocity) + HEADING_SPEED)


def _likelihood(path: Curve, usual: Array, station: Array, tangent: Array, velocity: Array) -> Array:
    mean, speed_deviation, heading_deviation = (path.interpolate(column, station) for column in usual.T)
    excess = norm(velocity) - mean

    def density(value: Array, deviation: Array, floor: Array | float) -> Array:
        return np.maximum(np.exp(-0.5 * (value / deviation) ** 2) / deviation, floor)

    of_speed = density(excess, speed_deviation, np.where(excess > 0, FASTER_FLOOR, SLOWER_FLOOR))
    return of_speed * density(_heading(tangent, velocity), heading_deviation, HEADING_FLOOR)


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
        if corridor.usual is not None:
            log_density[:, index] += np.log(_likelihood(path, corridor.usual, station, tangent, motion.velocity))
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
