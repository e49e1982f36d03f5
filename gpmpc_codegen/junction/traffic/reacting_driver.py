"""A recorded driver who keeps to their path and their pace, but brakes for what is in their way."""

import math
from dataclasses import dataclass

import numpy as np

from gpmpc_codegen.arrays import Array, norm
from gpmpc_codegen.junction.recordings.tracks import Track
from gpmpc_codegen.junction.runtime.interface import Vehicle

_BRAKING = 3.0  # m/s^2 that they plan with
_HARDEST = 7.0  # m/s^2
_ACCELERATION = 2.0  # m/s^2
_CATCHING_UP = 6.0  # m/s at which one who was held up passes the places where they stood in the recording
_GAP = 1.5  # m that they leave in front
_HEADWAY = 0.5  # s more
_SPACING = 0.5  # m between the points of a path


@dataclass(frozen=True)
class InTheWay:
    id: int | str
    gap: float  # from bumper to bumper
    speed: float  # along the path


class ReactingDriver:
    """Never ahead of their own recording. While nothing has held them up, they are exactly on it."""

    def __init__(self, track: Track, period: float, sample: int) -> None:
        self.track, self._period = track, period
        self._speeds = norm(track.velocities)
        self._along = np.concatenate([[0.0], np.cumsum(period * self._speeds[:-1] + 1e-9)])
        places = np.arange(0.0, self._along[-1] + _SPACING, _SPACING)
        self._path = np.column_stack(
            [np.interp(places, self._along, each) for each in (*track.positions.T, track.headings)]
        )
        self._samples, self._end = np.arange(len(track), dtype=float), float(self._along[-1])
        self.station, self.speed, self.held_up = float(self._along[sample]), float(self._speeds[sample]), False
        self.braking, self.vehicle = 0.0, self._at(float(sample))

    @property
    def has_left(self) -> bool:
        return self.station >= self._end

    @property
    def sight(self) -> float:
        """How far ahead of their centre anything can matter."""
        return self.speed * (_HEADWAY + 1 + self.speed / (2 * _BRAKING)) + self.track.length + 2 * _GAP

    def station_of(self, point: Array, forward: Array) -> float:
        """Where their front crosses a line."""
        beyond = (self._path[:, :2] - point) @ forward > 0
        return _SPACING * float(np.argmax(beyond)) - self.track.length / 2 if beyond.any() else math.inf

    def finds(self, other: Vehicle) -> InTheWay | None:
        first = int(self.station / _SPACING) + 1
        ahead = self._path[first : first + int(self.sight / _SPACING)]
        heading, half_width = other.heading or 0.0, self.track.width / 2
        x, y, cosine, sine = ahead[:, 0] - other.x, ahead[:, 1] - other.y, math.cos(heading), math.sin(heading)
        inside = np.abs(y * cosine - x * sine) < other.width / 2 + half_width
        if not np.count_nonzero(inside):
            return None
        inside &= np.abs(x * cosine + y * sine) < other.length / 2 + half_width
        if not inside[index := int(inside.argmax())]:
            return None
        along = math.cos(ahead[index, 2]), math.sin(ahead[index, 2])
        if index == 0 and x[0] * along[0] + y[0] * along[1] > 0:
            return None  # it is beside or behind them
        gap = _SPACING * (first + index) - self.station + half_width - self.track.length / 2
        return InTheWay(other.id, gap, max(other.vx * along[0] + other.vy * along[1], 0.0))

    def safe_speed(self, obstacle: InTheWay) -> float:
        lost = _BRAKING * _HEADWAY
        return math.sqrt(max(lost**2 + obstacle.speed**2 + 2 * _BRAKING * (obstacle.gap - _GAP), lost**2)) - lost

    def drive_on(self, sample: int, allowed: float) -> None:
        """To the step at which the recording has them at `sample`, at no more than the `allowed` speed."""
        before, last = self.speed, len(self._along) - 1
        recorded, pace = self._along.item(min(sample, last)), self._speeds.item(min(sample, last))
        if self.held_up or allowed < pace:
            usual = max(float(np.interp(self.station, self._along, self._speeds)), _CATCHING_UP)
            room = recorded - self.station if sample < last else math.inf
            wanted = min(allowed, usual, math.sqrt(pace**2 + 2 * _BRAKING * room))
            self.speed = min(max(wanted, before - self._period * _HARDEST), before + self._period * _ACCELERATION)
            self.station += self._period * self.speed
            self.held_up = self.station < recorded or allowed < pace
        if self.held_up:
            self.station = min(self.station, recorded)
            self.vehicle = self._at(float(np.interp(self.station, self._along, self._samples)))
        else:
            self.station, self.speed = recorded, pace
            self.vehicle = self._at(float(min(sample, last)))
        self.braking = (before - self.speed) / self._period if self.held_up else 0.0

    def _at(self, sample: float) -> Vehicle:
        track, whole = self.track, int(sample)
        (x, y), heading = track.positions[whole].tolist(), track.headings.item(whole)
        if self.held_up:
            (next_x, next_y), share = track.positions[min(whole + 1, len(track) - 1)].tolist(), sample - whole
            x, y = x + share * (next_x - x), y + share * (next_y - y)
            vx, vy = self.speed * math.cos(heading), self.speed * math.sin(heading)
        else:
            vx, vy = track.velocities[whole].tolist()
        return Vehicle(track.id, x, y, vx, vy, track.length, track.width, heading)
