"""Seeded synthetic traffic at a crossroads, whose road from west to east has priority."""

from dataclasses import dataclass, field
from itertools import product

import numpy as np
import pandas as pd

from gpmpc_codegen.arrays import Array, direction, left_of, norm

PERIOD = 0.1  # s
SECONDS = 2400.0

_ARM, _CORNER, _LANE = 75.0, 9.0, 1.75  # m from the centre: to an arm's end, to its line, and to a lane's middle
_LINE = _ARM - _CORNER
_SPACING = 0.25  # m
_HEADINGS = {"west": 0.0, "south": 90.0, "east": 180.0, "north": 270.0}  # in which each approach's traffic comes in
_TURNS = {"right": -90.0, "straight": 0.0, "left": 90.0}
_HOURLY = {
    "right": 45.0,
    "straight": 55.0,
    "left": 45.0,
}  # on each arm, and twice as many straight along the major road
_SPEED, _SLOW_TO_LOOK = 11.5, 5.5  # m/s
_ACCELERATION, _BRAKING, _SIDEWAYS = 2.0, 2.2, 2.8  # m/s^2
_LENGTH, _GAP, _HEADWAY = 4.5, 2.0, 1.2  # m, m and s


@dataclass(frozen=True, eq=False)
class _Movement:
    approach: str
    exit: float  # the heading in which it leaves
    rank: int  # it gives way to any higher one that it meets
    hourly: float
    points: Array
    speeds: Array

    @property
    def length(self) -> float:
        return _SPACING * (len(self.points) - 1)


@dataclass(eq=False)
class _Car:
    movement: _Movement
    pace: float
    critical_gap: float  # s
    speed: float
    station: float = 0.0
    committed: bool = False
    rows: list[tuple[float, float]] = field(default_factory=list)  # times and stations

    @property
    def to_line(self) -> float:
        return _LINE - self.station - _LENGTH / 2

    @property
    def to_end(self) -> float:
        return self.movement.length - self.station


def _movement(approach: str, intention: str) -> _Movement:
    heading, turn, major = np.radians(_HEADINGS[approach]), np.radians(_TURNS[intention]), approach in ("west", "east")
    radius = _CORNER + np.sign(turn) * _LANE
    inside = abs(turn) * radius or 2 * _CORNER
    stations = np.arange(0.0, 2 * _LINE + inside, _SPACING)
    steps = _SPACING * direction(heading + turn * np.clip((stations + _SPACING / 2 - _LINE) / inside, 0, 1))
    points = np.cumsum(steps, axis=0) - steps - _ARM * direction(heading) - _LANE * left_of(direction(heading))
    limits = np.where(
        (stations > _LINE) & (stations < _LINE + inside) & (turn != 0), np.sqrt(_SIDEWAYS * radius), _SPEED
    )
    limits[int((_LINE - _LENGTH) / _SPACING)] = _SPEED if major else _SLOW_TO_LOOK
    speeds = np.sqrt(np.minimum.accumulate((limits**2 + _BRAKING * stations)[::-1])[::-1] - _BRAKING * stations)
    hourly = _HOURLY[intention] * (1 + (major and not turn))
    leaves = (_HEADINGS[approach] + _TURNS[intention]) % 360
    return _Movement(approach, leaves, 2 * major + (intention != "left"), hourly, points, speeds)


def _must_wait(car: _Car, rivals: list[_Car]) -> bool:
    def matters(other: _Car) -> bool:
        soon = other.to_line < car.critical_gap * max(other.speed, 2.0)
        return other.to_end > _LINE - _LENGTH and (
            other.committed or (soon and other.movement.rank > car.movement.rank)
        )

    return any(map(matters, rivals))


def _acceleration(car: _Car, cars: list[_Car], waits: bool) -> float:
    """The intelligent driver model of Treiber, Hennecke and Helbing, behind a leader or the line."""
    movement, obstacles = car.movement, [(car.to_line + _GAP - 0.5, 0.0)] * waits
    for other in cars:
        if other.movement.approach == movement.approach and car.station < other.station < _LINE + _CORNER:
            obstacles.append((other.station - car.station - _LENGTH, other.speed))
        elif other.movement.exit == movement.exit and other.to_line < 0 and other.to_end < car.to_end - _LENGTH:
            obstacles.append((car.to_end - other.to_end - _LENGTH, other.speed))
    crowding = 0.0
    for gap, speed in obstacles:
        closing = car.speed * (car.speed - speed) / (2 * np.sqrt(_ACCELERATION * _BRAKING))
        crowding = max(crowding, (_GAP + max(_HEADWAY * car.speed + closing, 0.0)) / max(gap, 0.1))
    wanted = car.pace * movement.speeds[int(car.station / _SPACING)]
    return float(max(_ACCELERATION * (1 - (car.speed / wanted) ** 4 - crowding**2), -6.0))


def crossroads_tracks() -> pd.DataFrame:
    """A plain table without velocities or labels, as a camera would give it."""
    random, movements = np.random.default_rng(0), [_movement(*each) for each in product(_HEADINGS, _TURNS)]
    meeting = {
        (movement, other)
        for movement, other in product(movements, repeat=2)
        if movement.approach != other.approach and norm(movement.points[::4, None] - other.points[::4]).min() < 2.5
    }
    cars: list[_Car] = []
    tracks: list[pd.DataFrame] = []
    for time in np.arange(0.0, SECONDS, PERIOD).tolist():
        for movement, chance in zip(movements, random.random(len(movements)), strict=True):
            queue = min((each.station for each in cars if each.movement.approach == movement.approach), default=np.inf)
            if chance < movement.hourly * PERIOD / 3600 and queue > 25:
                pace = float(np.clip(random.normal(1.0, 0.08), 0.8, 1.2))
                cars.append(_Car(movement, pace, random.uniform(5.5, 7.0), min(pace * _SPEED, queue / 3)))
        for car in cars:
            waits = not car.committed and _must_wait(
                car, [each for each in cars if (car.movement, each.movement) in meeting]
            )
            car.committed |= not waits and car.to_line < 1 + car.speed**2 / (2 * _BRAKING)
            car.speed = max(car.speed + PERIOD * _acceleration(car, cars, waits and car.movement.rank < 3), 0.0)
            car.rows.append((time, car.station))
            car.station += PERIOD * car.speed
        tracks += [_as_seen(each, random) for each in cars if each.to_end < 0]
        cars = [each for each in cars if each.to_end >= 0]
    return pd.concat(each.assign(track_id=number) for number, each in enumerate(tracks, start=1)).round(3)


def _as_seen(car: _Car, random: np.random.Generator) -> pd.DataFrame:
    """With its own place in the lane, which wanders slowly, and a centimetre of noise."""
    (times, stations), points = np.array(car.rows).T, car.movement.points
    knots = _SPACING * np.arange(len(points))
    offsets = random.normal(0.0, 0.12) + 0.08 * np.sin(knots / random.uniform(8, 16) + random.uniform(0, 2 * np.pi))
    way = points + offsets[:, None] * left_of(np.gradient(points, _SPACING, axis=0))
    x, y = (np.interp(stations, knots, axis) + random.normal(0.0, 0.01, len(stations)) for axis in way.T)
    return pd.DataFrame({"track_id": 0, "t": times, "x": x, "y": y})
