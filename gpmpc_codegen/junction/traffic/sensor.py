"""What the controller is told of the world: late, patchy and partly invented, or exactly as it is."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import floor, hypot, inf
from typing import Any, Protocol

import numpy as np

from gpmpc_codegen.arrays import Array
from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.runtime.interface import Ego, Vehicle
from gpmpc_codegen.junction.traffic.conditions import Wall
from gpmpc_codegen.junction.traffic.occlusion import Occlusion

_ROUNDING = 1e-9  # of a frame or a sample
_GHOST_SIZES = ((4.5, 1.8), (0.5, 0.5))  # m: a car and a person
_GHOST_AHEAD = (8.0, 40.0)  # m along the route
_GHOST_ASIDE = 4.0  # m, to either side: nearly half of them stand in the ego's lane


class Observed(Protocol):
    """A recorded track, or a vehicle's history so far. The last three have a row for each step."""

    @property
    def id(self) -> str: ...
    @property
    def first_step(self) -> int: ...
    @property
    def length(self) -> float: ...
    @property
    def width(self) -> float: ...
    @property
    def positions(self) -> Any: ...
    @property
    def velocities(self) -> Any: ...
    @property
    def headings(self) -> Any: ...


@dataclass(frozen=True)
class Sensor:
    """The defaults are a perfect one. Either kind adds the project's `position_noise` and `velocity_noise`."""

    latency: float = 0.0  # s from a measurement to its first report
    frame_time: float | None = None  # s; by default, the controller's period
    range: float = inf  # m, from centre to centre
    drop_out_rate: float = 0.0  # in each second, for each object
    drop_out_lasts: tuple[float, float] = (0.1, 0.5)  # s
    ghost_rate: float = 0.0  # in each second
    id_switch_rate: float = 0.0  # in each second, for each object
    reports_heading: bool = True
    ego_position_noise: float = 0.0  # m: the standard deviation of white noise on each axis
    ego_heading_noise: float = 0.0  # rad


PERFECT = Sensor()
IMPERFECT = Sensor(
    latency=0.2,
    frame_time=0.1,
    range=70.0,
    drop_out_rate=0.2,
    ghost_rate=0.2,
    id_switch_rate=0.2,
    reports_heading=False,
)
PRESETS = {"perfect": PERFECT, "imperfect": IMPERFECT}


class Perception:
    """A sensor during one run. It was running before the run began, so the first step already has a frame."""

    def __init__(self, sensor: Sensor, design: Design, first_step: int, seed: int, walls: Sequence[Wall] = ()) -> None:
        self._sensor, self._design, self._first_step = sensor, design, first_step
        self._frame_time = sensor.frame_time or design.period
        predictor = design.settings.predictor
        self._deviations = np.repeat([predictor.position_noise, predictor.velocity_noise], 2)
        self._occlusion = Occlusion(design, walls) if walls else None
        self.sight: dict[str, float] = {}  # m, by approach, where walls limit it. It is as old as the list of objects.
        self.is_exact = sensor == PERFECT and not walls and not self._deviations.any()  # `detect` gives the truth
        # Apart, so that turning one kind of error on leaves the others as they were.
        self._noise = np.random.default_rng(seed)
        self._faults, self._ghosts, self._localisation = (np.random.default_rng([seed, kind]) for kind in (1, 2, 3))
        self._places: list[tuple[Ego, float]] = []  # the ego and its station, at each step so far
        self._frame: int | None = None
        self._objects: list[Vehicle] = []
        self._back_at: dict[str, int] = {}  # the frame with which a track's drop-out is over
        self.switched_ids: dict[str, str] = {}  # each track's latest. A step keeps it, so it is replaced, not changed.

    def locate(self, ego: Ego) -> Ego:
        position, heading = self._sensor.ego_position_noise, self._sensor.ego_heading_noise
        if not (position or heading):
            return ego
        x, y, turn = self._localisation.normal(0.0, [position, position, heading]).tolist()
        return replace(ego, x=ego.x + x, y=ego.y + y, heading=ego.heading + turn)

    def detect(self, ego: Ego, station: float, tracks: Sequence[Observed]) -> list[Vehicle]:
        """Call it once in each step. Between frames it repeats the last list, which grows older."""
        time = len(self._places) * self._design.period
        self._places.append((ego, station))
        frame = floor((time - self._sensor.latency) / self._frame_time + _ROUNDING)
        if frame != self._frame:
            self._frame, self._objects = frame, self._measure(frame, tracks)
        age = round(time - frame * self._frame_time, 9)
        return [replace(each, age=age) for each in self._objects] if age > 0 else list(self._objects)

    def _measure(self, frame: int, tracks: Sequence[Observed]) -> list[Vehicle]:
        steps = frame * self._frame_time / self._design.period
        step = floor(steps + _ROUNDING)
        share = steps - step if steps - step > _ROUNDING else 0.0  # of the way to the next sample
        ego, station = self._places[max(step, 0)]
        objects, occlusion = [], self._occlusion
        self.sight = occlusion.sight(ego) if occlusion else {}
        for track in tracks:
            sample = self._first_step + step - track.first_step
            if not 0 <= sample < len(track.positions) - (share > 0) or self._drops_out(track, frame):
                continue
            if self._happens(self._faults, self._sensor.id_switch_rate):
                self.switched_ids = self.switched_ids | {track.id: f"{track.id}~{frame}"}
            state = np.concatenate([_between(rows, sample, share) for rows in (track.positions, track.velocities)])
            heading, size = float(_between(track.headings, sample, share)), (track.length, track.width)
            is_in_range = hypot(state[0] - ego.x, state[1] - ego.y) <= self._sensor.range
            if is_in_range and not (occlusion and occlusion.hides(ego, state[:2], heading, *size)):
                objects.append(self._reported(self.switched_ids.get(track.id, track.id), state, size, heading))
        if self._happens(self._ghosts, self._sensor.ghost_rate):
            objects.append(self._ghost(frame, station))
        return objects

    def _happens(self, random: np.random.Generator, rate: float) -> bool:
        return rate > 0 and random.random() < rate * self._frame_time

    def _drops_out(self, track: Observed, frame: int) -> bool:
        back_at = self._back_at.get(track.id, frame - 1)
        # It is reported once before it can drop out again, or two drop-outs would join into a longer one.
        if frame > back_at and self._happens(self._faults, self._sensor.drop_out_rate):
            fewest, most = (max(round(seconds / self._frame_time), 1) for seconds in self._sensor.drop_out_lasts)
            back_at = self._back_at[track.id] = frame + int(self._faults.integers(fewest, most + 1))
        return frame < back_at

    def _ghost(self, frame: int, station: float) -> Vehicle:
        random, curve = self._ghosts, self._design.route.curve
        station += random.uniform(*_GHOST_AHEAD)
        position = curve.place(station, random.uniform(-_GHOST_ASIDE, _GHOST_ASIDE)) + self._design.model.origin
        size, heading = _GHOST_SIZES[random.integers(len(_GHOST_SIZES))], curve.interpolate(curve.headings, station)
        return self._reported(f"ghost~{frame}", np.array([*position, 0.0, 0.0]), size, float(heading))

    def _reported(self, name: str, state: Array, size: tuple[float, float], heading: float) -> Vehicle:
        if self._deviations.any():
            state = state + self._deviations * self._noise.standard_normal(4)
        x, y, vx, vy = state.tolist()
        return Vehicle(name, x, y, vx, vy, *size, heading if self._sensor.reports_heading else None)


def _between(rows: Any, sample: int, share: float) -> Array:
    return rows[sample] + share * (rows[sample + 1] - rows[sample]) if share else rows[sample]
