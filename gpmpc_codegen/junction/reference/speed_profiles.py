"""The ego's braking and its speed profiles. They overestimate the braking distance and underestimate the progress."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from gpmpc_codegen.arrays import Array
from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.planning.junctions import NOWHERE, Junction
from gpmpc_codegen.junction.planning.limits import LIMITS
from gpmpc_codegen.junction.planning.projected_paths import SLOWEST_PACE
from gpmpc_codegen.junction.planning.route import OVERLOAD, SPEED_CHANGE
from gpmpc_codegen.junction.reference.ego import State, pose_on_route

ENDLESS = -NOWHERE  # beyond every station and time. It is finite, so that two of them can be subtracted.
PROFILE_TIMES = LIMITS.profile_step * np.arange(LIMITS.profile_steps + 1, dtype=np.float64)


class Effort(Enum):
    ORDINARY = auto()
    URGENT = auto()
    COASTING = auto()  # in a fallback, which never speeds up


@dataclass(frozen=True, eq=False)
class Progress:
    """The ego on its route, and what the road allows it now."""

    design: Design
    station: float
    speed: float
    acceleration: float
    right: float  # m by which the ego is off its route beyond its clearance, on each side
    left: float
    max_braking: float
    is_confirmed: bool  # its state has not jumped lately

    @staticmethod
    def of(design: Design, state: State, max_braking: float, is_confirmed: bool = True) -> "Progress":
        (offset, heading_error), swing = pose_on_route(design, state), design.settings.ego.length / 2
        ends = offset + math.sin(heading_error) * np.array([-swing, swing + LIMITS.straightening_time * state["speed"]])
        right, left = np.maximum(np.array([-ends.min(), ends.max()]) - design.safety.clearance, 0.0).tolist()
        motion = state["station"], state["speed"], state["acceleration"]
        return Progress(design, *motion, right, left, max_braking, is_confirmed)

    @property
    def grip(self) -> float:
        """The road's limit, which binds the other drivers too."""
        return self.max_braking if self.max_braking < self.design.settings.ego.max_braking else ENDLESS

    @property
    def max_acceleration(self) -> float:
        return min(self.design.settings.ego.max_acceleration, self.grip)

    @property
    def emergency_braking(self) -> float:
        return self.design.safety.emergency_share * self.max_braking

    @property
    def ordinary_braking(self) -> float:
        return min(self.design.margins.stopping * self.max_braking, self.design.planned_braking)

    def fastest_for_bends(self, stations: Array | float) -> Array:
        route, share = self.design.route, self.max_braking / self.design.settings.ego.max_braking
        return route.curve.interpolate(route.fastest, stations) * math.sqrt(share)

    def closing_speed(self, room: float) -> float:
        """The speed at which it closes up, in ordinary driving, to a place of rest that is so far ahead."""
        lag = self.design.settings.ego.acceleration_lag + LIMITS.closing_lag
        return _stoppable_speed(self.design.margins.closing_up * self.ordinary_braking, lag, room)

    def make_for(self, speed: float) -> float:
        """The acceleration that takes it to a speed in one step of a profile."""
        settling = self.speed + self.design.settings.ego.acceleration_lag * self.acceleration
        return (speed - settling) / LIMITS.profile_step


def _onset_of(design: Design, change: float, effort: Effort) -> float:
    """The delay after which a step in acceleration does no better than the real change, with its lag and jerk limit."""
    assert design.max_jerk
    lag, ramp = design.settings.ego.acceleration_lag, 0.0 if effort is Effort.URGENT else change / design.max_jerk
    return max(lag, (ramp + lag) / 2)


def moved(station: float, speed: float, acceleration: float, times: Array) -> tuple[Array, Array]:
    moving = np.minimum(times, -speed / acceleration) if acceleration < 0 else times
    return station + moving * (speed + acceleration * moving / 2), np.maximum(speed + acceleration * moving, 0.0)


class Braking:
    """The ego keeps its acceleration until the braking's onset, and then brakes at a constant rate."""

    def __init__(self, ego: Progress, effort: Effort, delay: float) -> None:
        hardest = ego.max_braking if effort is Effort.URGENT else ego.ordinary_braking
        self._start = ego.station, ego.speed, max(ego.acceleration, -hardest)
        self._onset = delay + _onset_of(ego.design, self._start[2] + hardest, effort)
        self.station, self.speed = map(float, moved(*self._start, np.array(self._onset)))

    def at(self, times: Array, braking: float) -> tuple[Array, Array]:
        """Stations and speeds."""
        before, after = moved(*self._start, times), moved(self.station, self.speed, -braking, times - self._onset)
        stations, speeds = np.where(times < self._onset, before, after)
        return stations, speeds

    def stopping_point(self, braking: float) -> float:
        return self.station + self.speed**2 / (2 * braking)

    def needed_for(self, stop: float) -> float:
        return min(self.speed**2 / (2 * (stop - self.station)), ENDLESS) if stop > self.station else ENDLESS

    def needed_until(self, stop: float, time: float) -> float:
        """The least deceleration that keeps the ego before a station until a time."""
        if time <= 0 or (excess := float(self.at(np.array(time), 0.0)[0]) - stop) <= 0:
            return 0.0
        braked = time - self._onset
        return 2 * excess / braked**2 if 2 * excess < self.speed * braked else self.needed_for(stop)


@dataclass(frozen=True, eq=False)
class SpeedProfile:
    stations: list[float]  # at PROFILE_TIMES
    first_wanted: float = 0.0  # m/s, the speed that the ego aims for in the first step
    final_speed: float = 0.0
    slowed_at: int | None = 0  # the first step in which a limit slows it
    held_at: int | None = 0  # likewise, in which a limit makes it wait

    def reach(self, goal: float, stop: float) -> tuple[float, float]:
        """The time at which it reaches a station, and its speed there. It does not go on beyond `stop`."""
        stations = self.stations
        if goal >= stations[-1]:
            goes_on = self.final_speed > LIMITS.standing_speed and goal < stop
            speed = self.final_speed if goes_on else 0.0
            return float(PROFILE_TIMES[-1]) + (goal - stations[-1]) / speed if goes_on else ENDLESS, speed
        before = max(bisect_right(stations, goal) - 1, 0)
        speed = (stations[before + 1] - stations[before]) / LIMITS.profile_step
        return LIMITS.profile_step * before + max(goal - stations[before], 0.0) / max(speed, SLOWEST_PACE), speed


@dataclass(frozen=True, eq=False)
class Road:
    """All that a speed profile depends on, apart from its effort and its limits."""

    ego: Progress
    caution: tuple[float, float]  # a station at which to be slow, and the speed at which to pass there
    set_speed: float
    hurries: bool

    def unhindered_at(self, stations: Array | float) -> Array:
        route = self.ego.design.route
        usual, hurry = route.curve.interpolate(route.speeds, stations), self.ego.design.margins.hurry
        speeds = np.minimum(np.clip(self.ego.speed, usual, hurry * usual) if self.hurries else usual, self.set_speed)
        if self.ego.grip < ENDLESS:
            return np.minimum(speeds, self.ego.fastest_for_bends(stations) / math.sqrt(OVERLOAD))
        return speeds

    def speed_at(self, stations: Array | float) -> Array:
        beside = self.ego.design.settings.ego.length / 2 + LIMITS.beside_ego
        away = np.maximum(np.abs(self.caution[0] - stations) - beside, 0.0)
        return np.minimum(self.unhindered_at(stations), np.sqrt(self.caution[1] ** 2 + 2 * SPEED_CHANGE * away))

    def profile(self, effort: Effort, limits: Sequence[float]) -> SpeedProfile:
        """At each of PROFILE_TIMES, the ego must be able to stop before one of the `limits`."""
        ego, design, urgent, step = self.ego, self.ego.design, effort is Effort.URGENT, LIMITS.profile_step
        share = design.safety.emergency_share if urgent else design.margins.going * (effort is Effort.ORDINARY)
        most = share * ego.max_acceleration
        present = min(ego.acceleration, most)
        before_onset = np.clip((_onset_of(design, most - present, effort) - PROFILE_TIMES[:-1]) / step, 0, 1)
        closing_time = step + design.settings.ego.acceleration_lag if urgent else LIMITS.speed_lag
        stations, speed, allowed = [ego.station], ego.speed, []
        for acceleration, limit in zip((most + before_onset * (present - most)).tolist(), limits, strict=False):
            allowed.append(self._allowed(urgent, stations[-1] + step * speed, limit))
            wanted = min(allowed[-1])
            reached = min(speed + step * min(acceleration, (wanted - speed) / closing_time), wanted)
            after = max(reached, speed - step * ego.max_braking, 0.0)
            stations.append(stations[-1] + step * (speed + after) / 2)
            speed = after
        slowed_at = next((each for each, (road, limit) in enumerate(allowed) if limit < road), None)
        held_at = next((each for each, (_, limit) in enumerate(allowed) if limit < LIMITS.held_speed), None)
        return SpeedProfile(stations, min(allowed[0]), speed, slowed_at, held_at)

    def _allowed(self, urgent: bool, station: float, limit: float) -> tuple[float, float]:
        """The speed that the road allows, and the one that the limit does."""
        ego, car, margins = self.ego, self.ego.design.settings.ego, self.ego.design.margins
        if not urgent:
            return float(self.speed_at(station)), ego.closing_speed(limit - margins.standoff - station)
        lag, room = 2 * car.acceleration_lag + LIMITS.profile_step, limit - margins.least_standoff - station
        on_road = min(max(car.speed, ego.speed), float(ego.fastest_for_bends(station)))
        return on_road, _stoppable_speed(ego.emergency_braking, lag, room)


def _stoppable_speed(braking: float, lag: float, room: float) -> float:
    """The highest speed from which constant braking stops within `room`, if it begins `lag` seconds late."""
    return math.sqrt((braking * lag) ** 2 + 2 * braking * max(room, 0.0)) - braking * lag


def junction_at(design: Design, station: float) -> Junction:
    return next((each for each in design.junctions if station < each.exit), design.junctions[-1])
