"""A movement's traffic on a grid of stations along its path: when each vehicle got there, and how fast it was."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

from gpmpc_codegen.arrays import Array, Indices, evenly_chosen
from gpmpc_codegen.junction.recordings.curves import Curve
from gpmpc_codegen.junction.recordings.movements import Movement, offsets_along
from gpmpc_codegen.junction.recordings.tracks import Track

STEP = 1.0  # m between stations
RECORDINGS_APART = 1e9  # s: each recording's times are moved by a multiple of it, so that no two meet

_SAMPLE_TIME = 0.1  # s
_SMOOTHING = 0.3  # s
_HALT_BELOW = 2.0  # m/s, which takes in a rolling stop
_SHAPE_TRACKS = 100
_STRAIGHT = np.radians(45)


@dataclass(frozen=True, eq=False)
class Stream:
    """The tables are (vehicles, stations), for the front bumper, with NaN where a vehicle was not seen."""

    movement: Movement
    tracks: tuple[Track, ...]
    stations: Array
    times: Array
    speeds: Array  # the least since the last station
    right: Array  # for each station: the offsets between which nine in ten drove
    left: Array
    halts: Array  # the stations at which vehicles stood, or nearly did

    @property
    def name(self) -> str:
        return self.movement.name

    @property
    def path(self) -> Curve:
        return self.movement.path

    @property
    def goes_straight(self) -> bool:
        return bool(abs(self.path.headings[-1] - self.path.headings[0]) < _STRAIGHT)

    def index(self, station: float) -> int:
        return int(np.clip(round(station / STEP), 0, len(self.stations) - 1))

    def span(self, first: float, last: float) -> slice:
        return slice(self.index(first), self.index(last) + 1)

    def heading(self, station: float) -> float:
        return float(self.path.interpolate(self.path.headings, station))


def follow(movement: Movement, tracks: Sequence[Track], period: float) -> Stream:
    path, stride = movement.path, max(round(_SAMPLE_TIME / period), 1)
    stations = np.arange(0.0, path.length + STEP / 2, STEP)
    times, speeds = np.full((2, len(tracks), len(stations)), np.nan)
    samples = [track.positions[::stride] for track in tracks]
    along = np.split(path.project(np.vstack(samples))[0], np.cumsum([len(each) for each in samples])[:-1])
    halts = []
    for row, (track, centre) in enumerate(zip(tracks, along, strict=True)):
        clock = track.recording * RECORDINGS_APART + period * (track.first_step + stride * np.arange(len(centre)))
        front, speed = _smoothed(centre + track.length / 2, stride * period)
        reached = np.maximum.accumulate(front)
        times[row] = np.interp(stations, reached, clock, left=np.nan, right=np.nan)
        speeds[row] = np.interp(stations, reached, speed, left=np.nan, right=np.nan)
        np.fmin.at(speeds[row], _cells(reached, len(stations)), speed)
        slow = np.flatnonzero(speed < _HALT_BELOW)
        for spell in np.split(slow, np.flatnonzero(np.diff(slow) > 1) + 1) if len(slow) else ():
            slowest = spell[speed[spell] < speed[spell].min() + 0.3]
            halts.append(np.median(front[slowest]))
    offsets = offsets_along(
        [tracks[index].trail for index in evenly_chosen(len(tracks), _SHAPE_TRACKS)], path, stations
    )
    offsets[:, np.isnan(offsets).all(axis=0)] = 0.0
    right, left = np.nanquantile(offsets, [0.05, 0.95], axis=0, method="nearest")
    return Stream(movement, tuple(tracks), stations, times, speeds, right, left, np.array(halts))


def _cells(stations: Array, count: int) -> Indices:
    return np.clip(np.ceil(stations / STEP), 0, count - 1).astype(np.intp)


def _smoothed(stations: Array, step: float) -> tuple[Array, Array]:
    """With its speed. Unlike a controller, this may look ahead."""
    pad = round(4 * _SMOOTHING / step) + 1
    smooth = gaussian_filter1d(np.pad(stations, pad, "reflect", reflect_type="odd"), _SMOOTHING / step)
    return smooth[pad:-pad], np.maximum(np.gradient(smooth, step)[pad:-pad], 0.0)
