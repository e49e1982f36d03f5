"""Tracks: what one vehicle did, sampled at the controller's period."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.interpolate import PchipInterpolator

from gpmpc_codegen.arrays import Array, Indices, angle_of, dot, norm

DEFAULT_LENGTH = 4.5
DEFAULT_WIDTH = 1.8
MOVING_SPEED = 1.0  # m/s

_CREEPING_SPEED = 0.2  # m/s: anything slower is noise
_VELOCITY_WINDOW = 0.6  # s
_TRAIL_STEP = 1.0  # m
_SHORTEST_TRAIL = 11  # points, of a track that travels


@dataclass(frozen=True, eq=False)
class Track:
    id: str
    recording: int  # tracks of one recording share a clock
    first_step: int  # the first sample's time, in periods
    positions: Array  # (samples, 2)
    velocities: Array  # (samples, 2)
    length: float = DEFAULT_LENGTH
    width: float = DEFAULT_WIDTH
    approach: str | None = None
    intention: str | None = None
    written_id: str = ""  # as it stands in its file

    def __len__(self) -> int:
        return len(self.positions)

    @cached_property
    def trail_samples(self) -> Indices:
        """Samples about a metre apart, so that the time spent waiting carries no weight."""
        chosen = [0]
        points = ((self.positions - self.positions[0]) @ np.array([1, 1j])).tolist()
        last = points[0]
        for index, point in enumerate(points):
            if abs(point - last) >= _TRAIL_STEP:
                chosen.append(index)
                last = point
        return np.array(chosen)

    @property
    def trail(self) -> Array:
        return self.positions[self.trail_samples]

    @property
    def travels(self) -> bool:
        """One that does not is parked, or a fragment."""
        return len(self.trail_samples) >= _SHORTEST_TRAIL

    @cached_property
    def headings(self) -> Array:
        """Where the vehicle points at each sample, interpolated by distance where it is too slow to tell."""
        speeds = norm(self.velocities)
        moving = np.flatnonzero(speeds >= MOVING_SPEED)
        if len(moving) == 0:
            return np.full(len(self), angle_of(self.positions[-1] - self.positions[0]))
        progress = np.cumsum(np.where(speeds > _CREEPING_SPEED, speeds, 1e-6))  # a standing vehicle does not turn
        return np.interp(progress, progress[moving], self._facing(moving))

    def _facing(self, samples: Indices) -> Array:
        """No vehicle turns a right angle within its own length: it has changed gear. Most of its way is forwards."""
        velocities = self.velocities[samples]
        opposed = dot(velocities[:-1], velocities[1:]) < 0
        gear_changes = opposed & (norm(np.diff(self.positions[samples], axis=0)) < self.length)
        gears = (-1.0) ** np.cumsum([False, *gear_changes])
        gears *= np.copysign(1.0, gears @ norm(velocities))
        return np.unwrap(angle_of(gears[:, None] * velocities))

    def labelled(self, approach: str | None, intention: str | None) -> "Track":
        track = replace(self, approach=approach, intention=intention)
        vars(track)["trail_samples"] = self.trail_samples  # slow to find, and the same
        return track

    def shifted(self, by: Array) -> "Track":
        return replace(self, positions=self.positions + by)

    def with_noise(self, position: float, velocity: float, random: np.random.Generator) -> "Track":
        """The track as a sensor with white noise of these standard deviations would report it."""
        return replace(
            self,
            positions=self.positions + position * random.standard_normal(self.positions.shape),
            velocities=self.velocities + velocity * random.standard_normal(self.velocities.shape),
        )


def sample(times: Array, positions: Array, velocities: Array | None, period: float) -> tuple[int, Array, Array] | None:
    """The first step, positions and velocities at multiples of `period`; None if there are fewer than three."""
    slack = 1e-4  # of a period: printed times are rounded
    first, last = int(np.ceil(times[0] / period - slack)), int(np.floor(times[-1] / period + slack))
    if last - first < 2:
        return None
    grid = np.clip(np.arange(first, last + 1) * period, times[0], times[-1])
    sampled = PchipInterpolator(times, positions)(grid)
    if velocities is None:
        return first, sampled, estimate_velocities(sampled, period)
    return first, sampled, np.stack([np.interp(grid, times, axis) for axis in velocities.T], axis=1)


def estimate_velocities(positions: Array, period: float) -> Array:
    """The slope, at its newest point, of a parabola through the last 0.6 s.

    A centred difference would be smoother, but it looks ahead, and a live sensor cannot. Only the first 0.6 s of
    a track, which have no past, use later samples.
    """
    from scipy.signal import savgol_coeffs, savgol_filter  # slow to import, and most datasets have velocities

    window = min(max(round(_VELOCITY_WINDOW / period) + 1, 3), len(positions))
    local = positions - positions[0]
    weights = savgol_coeffs(window, 2, deriv=1, delta=period, pos=window - 1, use="dot")
    start = savgol_filter(local[:window], window, 2, deriv=1, delta=period, axis=0)[:-1]
    return np.vstack([start, np.lib.stride_tricks.sliding_window_view(local, window, axis=0) @ weights])
