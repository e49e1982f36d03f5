"""Recorded drivers on their way to the places at which their movement meets others, and when they got there."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpmpc_codegen.arrays import Array, Indices, Mask, norm
from gpmpc_codegen.junction.prediction.arrivals import TIMES
from gpmpc_codegen.junction.prediction.motion import Motion, filter_motion
from gpmpc_codegen.junction.recordings.movements import Movement
from gpmpc_codegen.junction.recordings.tracks import Track

CONFLICT_LENGTH = 8.0  # m that a car travels from reaching a conflict to leaving it

_MEETING = 3.0  # m between two paths, within which a conflict begins
_SAMPLE_EVERY = 0.4  # s


@dataclass(frozen=True, eq=False)
class Passages:
    """Moments of the drivers on one movement. Each array has a row for each moment."""

    track: Indices
    motion: Motion
    station: Array
    travelled: Array  # by each of TIMES. Beyond the end of its track, a driver is taken to keep their last speed.
    distance: Array  # (moments, conflicts, 2): to where the driver reaches each conflict, and to where they leave it
    seconds: Array  # likewise: until they did. It is infinite if that took longer than TIMES reach.
    counts: Mask  # likewise: the recording shows that time, and the place is near enough to matter

    def __len__(self) -> int:
        return len(self.track)

    def where(self, chosen: Mask | Indices) -> "Passages":
        rows = np.arange(len(self))[chosen]
        columns = self.station[rows], self.travelled[rows], self.distance[rows], self.seconds[rows], self.counts[rows]
        return Passages(self.track[rows], self.motion.rows(rows), *columns)


def conflict_stations(movement: Movement, movements: Sequence[Movement]) -> Array:
    """Where its path first comes near that of each other approach's movements; or its middle, if it meets none."""
    path, knots = movement.path, set()
    for other in (each for each in movements if each.approach != movement.approach):
        near = norm(path.points[:, None] - other.path.points).min(axis=1) < _MEETING
        knots.add(int(np.argmax(near)))
    return path.stations[sorted(knots - {0}) or [len(path.points) // 2]]


def passages_on(
    movement: Movement, movements: Sequence[Movement], truth: Sequence[Track], measured: Sequence[Track], period: float
) -> Passages | None:
    """Of those tracks that take the movement, if any do. They are numbered by their places in `truth`."""
    places = conflict_stations(movement, movements)[:, None] + [0.0, CONFLICT_LENGTH]
    parts = [
        _of_track(number, movement, places, track, measured[number], period)
        for number, track in enumerate(truth)
        if (track.approach, track.intention) == (movement.approach, movement.intention)
    ]
    if not parts:
        return None
    names = "station", "travelled", "distance", "seconds", "counts"
    columns = (np.concatenate([getattr(each, name) for each in parts]) for name in names)
    tracks, motions = [each.track for each in parts], [each.motion for each in parts]
    return Passages(np.concatenate(tracks), Motion.joined(motions), *columns)


def _of_track(number: int, movement: Movement, places: Array, truth: Track, measured: Track, period: float) -> Passages:
    driven, clock = np.maximum.accumulate(movement.path.project(truth.positions)[0]), period * np.arange(len(truth))
    rows = np.arange(0, max(np.searchsorted(driven, places.max()), 1), max(round(_SAMPLE_EVERY / period), 1))
    motion = filter_motion(measured.positions, measured.velocities, period).rows(rows)
    station, then = movement.path.project(motion.position)[0], clock[rows, None] + TIMES
    reached = np.interp(then, clock, driven) + norm(truth.velocities[-1]) * np.maximum(then - clock[-1], 0.0)
    seconds = np.interp(places, driven, clock, right=np.inf) - clock[rows, None, None]
    distance, in_time = places - station[:, None, None], seconds <= TIMES[-1]
    expected = (distance <= TIMES[-1] * motion.speed[:, None, None]) & (then[:, -1] <= clock[-1])[:, None, None]
    counts = (distance > 0) & (seconds > 0) & (in_time | expected)
    travelled, owner = reached - station[:, None], np.full(len(rows), number)
    return Passages(owner, motion, station, travelled, distance, np.where(in_time, seconds, np.inf), counts)
