"""Tracks as the calibrated predictor meets them: one sample for each moment, with the future that followed."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpmpc_codegen.arrays import Array, Indices, Mask
from gpmpc_codegen.junction.prediction.classifier import UNKNOWN, locate
from gpmpc_codegen.junction.prediction.motion import Motion, filter_motion
from gpmpc_codegen.junction.recordings.movements import Movement
from gpmpc_codegen.junction.recordings.tracks import Track


@dataclass(frozen=True, eq=False)
class Samples:
    """In order of track, then time."""

    track: Indices
    label: Indices  # the track's movement, or UNKNOWN
    motion: Motion
    future: Array  # (samples, horizon + 1, 2)
    station: Array  # (samples, movements)
    offset: Array

    def __len__(self) -> int:
        return len(self.track)

    @property
    def first_sight(self) -> Mask:
        return np.diff(self.track, prepend=-1) != 0

    def where(self, chosen: Mask | Indices) -> "Samples":
        rows = np.arange(len(self))[chosen]
        columns = self.future[rows], self.station[rows], self.offset[rows]
        return Samples(self.track[rows], self.label[rows], self.motion.rows(rows), *columns)


def movement_index(track: Track, movements: Sequence[Movement]) -> int:
    names = [(movement.approach, movement.intention) for movement in movements]
    label = track.approach or "", track.intention or ""
    return names.index(label) if label in names else UNKNOWN


def take_samples(
    measured: Sequence[Track], futures: Sequence[Array], movements: Sequence[Movement], period: float, stride: int
) -> Samples:
    """Every `stride`-th moment of each track for which a future is given."""
    motions, counts = [], []
    for track, future in zip(measured, futures, strict=True):
        motions.append(filter_motion(track.positions, track.velocities, period).rows(slice(0, len(future), stride)))
        counts.append(len(future[::stride]))
    motion = Motion.joined(motions)
    labels = [movement_index(track, movements) for track in measured]
    future = np.concatenate([future[::stride] for future in futures])
    owner = np.repeat(np.arange(len(measured)), counts)
    return Samples(owner, np.repeat(labels, counts), motion, future, *locate(movements, motion))
