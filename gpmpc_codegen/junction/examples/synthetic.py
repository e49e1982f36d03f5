"""Seeded synthetic tracks around the paper's three average paths, whose own training set is not public."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline

from gpmpc_codegen.arrays import Array, left_of, norm

PERIOD = 0.04  # s
TRACKS_PER_INTENTION = 114  # as many as the paper has right-turning ones

_LEAD_IN, _LEAD_OUT = 12.0, 25.0  # m of straight road added to the plotted paths
# Speeds in m/s against metres from a plotted path's start. The right turn follows the paper's plotted prediction.
_SPEEDS = {
    "right": ((0, 10, 20, 28, 33, 45, 60), (10.6, 9.4, 8.6, 7.3, 7.1, 8.1, 9.6)),
    "straight": ((0, 25, 60), (11.0, 10.6, 11.2)),
    "left": ((0, 20, 35, 60, 80), (9.5, 7.8, 6.8, 8.8, 10.0)),
}


def synthetic_tracks(prototypes: Path) -> pd.DataFrame:
    """A plain table without velocities or labels, as a camera would give it."""
    random = np.random.default_rng(0)
    paths = {name: _road(rows[["x", "y"]].to_numpy()) for name, rows in pd.read_csv(prototypes).groupby("intention")}
    tracks = []
    for number in range(TRACKS_PER_INTENTION * len(_SPEEDS)):
        intention = list(_SPEEDS)[number % len(_SPEEDS)]
        positions = _drive(paths[intention], _SPEEDS[intention], random)
        times = PERIOD * (100 * number + np.arange(len(positions)))
        tracks.append(pd.DataFrame({"track_id": number + 1, "t": times, "x": positions[:, 0], "y": positions[:, 1]}))
    return pd.concat(tracks).round(3)


def _road(points: Array) -> CubicSpline:
    first, last = points[0] - points[1], points[-1] - points[-3]
    before = points[0] + np.outer([_LEAD_IN, _LEAD_IN / 2], first / norm(first))
    after = points[-1] + np.outer(np.linspace(0.2, 1, 5) * _LEAD_OUT, last / norm(last))
    points = np.vstack([before, points, after])
    return CubicSpline(np.concatenate([[0], np.cumsum(norm(np.diff(points, axis=0)))]) - _LEAD_IN, points)


def _drive(road: CubicSpline, speeds: tuple[tuple[float, ...], ...], random: np.random.Generator) -> Array:
    """One driver: their own pace and place in the lane, both wandering slowly, seen with a centimetre of noise."""
    stations = np.arange(road.x[0], road.x[-1], 0.1)

    def wander(size: float) -> Array:
        return size * np.sin(stations / random.uniform(8, 16) + random.uniform(0, 2 * np.pi))

    pace = np.clip(random.normal(1.0, 0.07), 0.8, 1.2) + wander(0.03)
    tangents = road(stations, 1)
    offsets = random.normal(0.0, 0.3) + wander(0.15)
    way = road(stations) + offsets[:, None] * left_of(tangents / norm(tangents)[:, None])
    arrivals = np.cumsum(0.1 / (pace * np.interp(stations, speeds[0], speeds[1])))
    times = np.arange(arrivals[0], arrivals[-1], PERIOD)
    positions = np.stack([np.interp(times, arrivals, axis) for axis in way.T], axis=1)
    return positions + random.normal(0.0, 0.01, positions.shape)
