"""The ego's braking and its speed profiles. They overestimate the braking distance and underestimate the progress."""

import math
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from gpmpc_codegen.arrays import Array
from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.planning.junctions import Junction
from gpmpc_codegen.junction.planning.limits import LIMITS
from gpmpc_codegen.junction.planning.route import SPEED_CHANGE
from gpmpc_codegen.junction.reference.ego import State, pose_on_route

PROFILE_TIMES = LIMITS.profile_step * np.arange(LIMITS.profile_steps + 1, dtype=np.float64)


class Effort(Enum):
    ORDINARY = auto()
    URGENT = auto()
    COASTING = auto()  # in a fallback, which never speeds up


@dataclass(frozen=True)
class Progress:
    station: float
    speed: float
    acceleration: float
    right: float  # m by which the ego is off its route beyond its clearance, on each side
    left: float
    is_confirmed: bool  # its state has not jumped lately

    @staticmethod
    def of(design: Design, state: State, is_confirmed: bool = True) -> "Progress":
        (offset, heading_error), swing = pose_on_route(design, state), design.settings.ego.length / 2
        ends = offset + math.sin(heading_error) * np.array([-swing, swing + LIMITS.straightening_time * state["speed"]])
        right, left = np.maximum(np.array([-ends.min(), ends.max()]) - design.margins.clearance, 0.0)
        return Progress(state["station"], state["speed"], state["acceleration"], right, left, is_confirmed)


def _onset_of(design: Design, change: float, effort: Effort) -> float:
    """The delay after which a step in acceleration does no better than the real change, with its lag and jerk limit."""
    assert design.max_jerk
    lag, ramp = design.settings.ego.acceleration_lag, 0.0 if effort is Effort.URGENT else change / design.max_jerk
    return max(lag, (ramp + lag) / 2)


def _moved(station: float, speed: float, acceleration: float, times: Array) -> tuple[Array, Array]:
    moving = np.minimum(times, -speed / acceleration) if acceleration < 0 else times
    return station + moving * (speed + acceleration * moving / 2), np.maximum(speed + acceleration * moving, 0.0)


class Braking:
    """The ego keeps its acceleration until the braking's onset, and then brakes at a constant rate."""

    def __init__(self, design: Design, ego: Progress, effort: Effort, delay: float) -> None:
        hardest = design.settings.ego.max_braking if effort is Effort.URGENT else design.planned_braking
        self._start = ego.station, ego.speed, max(ego.acceleration, -hardest)
        self._onset = delay + _onset_of(design, self._start[2] + hardest, effort)
        self._times = design.stage_times[1:-1]
        self.station, self.speed = map(float, _moved(*self._start, np.array(self._onset)))

    def at(self, times: Array, braking: float) -> tuple[Array, Array]:
        """Stations and speeds."""
        before, after = _moved(*self._start, times), _moved(self.station, self.speed, -braking, times - self._onset)
        stations, speeds = np.where(times < self._onset, before, after)
        return stations, speeds

    def stopping_point(self, braking: float) -> float:
        return self.station + self.speed**2 / (2 * braking)

    def needed_for(self, stop: float) -> float:
        return self.speed**2 / (2 * (stop - self.station)) if stop > self.station else math.inf

    def needed_behind(self, stations: Array) -> float:
        """The least deceleration that keeps the ego before a station for each stage, and before the last for ever."""
        needs, excesses = [self.needed_for(stations[-1])], self.at(self._times, 0.0)[0] - stations[1:-1]
        for index in np.flatnonzero(excesses > 0):
            braked, excess = self._times[index] - self._onset, excesses[index]
            still_moving = braked > 0 and 2 * excess < self.speed * braked
            needs.append(2 * excess / braked**2 if still_moving else self.needed_for(stations[index + 1]))
        return float(max(needs))


@dataclass(frozen=True, eq=False)
class SpeedProfile:
    stations: Array  # at PROFILE_TIMES
    first_wanted: float = 0.0  # m/s, the speed that the ego aims for in the first step
    final_speed: float = 0.0

    def time_to_reach(self, goals: Array) -> Array:
        stations = self.stations
        before = np.clip(np.searchsorted(stations, goals, side="right") - 1, 0, LIMITS.profile_steps - 1)
        share = (goals - stations[before]) / np.maximum(np.diff(stations)[before], 1e-6)
        moving = self.final_speed > LIMITS.standing_speed
        beyond = PROFILE_TIMES[-1] + (goals - stations[-1]) / self.final_speed if moving else np.inf
        return np.where(goals >= stations[-1], beyond, LIMITS.profile_step * (before + np.maximum(share, 0.0)))


@dataclass(frozen=True, eq=False)
class Road:
    """All that a speed profile depends on, apart from its effort and its stop."""

    design: Design
    ego: Progress
    behind: Array  # at PROFILE_TIMES: the first station that those whom the ego stays behind can block
    caution: tuple[float, float]  # a station at which to be slow, and the speed at which to pass there
    set_speed: float | None

    def speed_at(self, stations: Array) -> Array:
        route, beside = self.design.route, self.design.settings.ego.length / 2 + LIMITS.beside_ego
        away = np.maximum(np.abs(self.caution[0] - stations) - beside, 0.0)
        cautious = np.sqrt(self.caution[1] ** 2 + 2 * SPEED_CHANGE * away)
        speeds = np.minimum(route.curve.interpolate(route.speeds, stations), cautious)
        return speeds if self.set_speed is None else np.minimum(speeds, self.set_speed)

    def fastest_at(self, station: float) -> float:
        return float(self.design.route.curve.interpolate(self.design.route.fastest, station))

    def profile(self, effort: Effort, stop: float) -> SpeedProfile:
        design, ego, urgent = self.design, self.design.settings.ego, effort is Effort.URGENT
        share = design.margins.emergency if urgent else design.margins.going * (effort is Effort.ORDINARY)
        most = share * ego.max_acceleration
        present = min(self.ego.acceleration, most)
        before_onset = np.clip(
            (_onset_of(design, most - present, effort) - PROFILE_TIMES[:-1]) / LIMITS.profile_step, 0, 1
        )
        closing_time = LIMITS.profile_step + ego.acceleration_lag if urgent else LIMITS.speed_lag
        stations, speed, wanted = [self.ego.station], self.ego.speed, []
        for acceleration, limit in zip(
            most + before_onset * (present - most), np.minimum(self.behind, stop), strict=False
        ):
            wanted.append(self._wanted(urgent, stations[-1] + LIMITS.profile_step * speed, limit))
            reached = min(
                speed + LIMITS.profile_step * min(acceleration, (wanted[-1] - speed) / closing_time), wanted[-1]
            )
            after = max(reached, speed - LIMITS.profile_step * ego.max_braking, 0.0)
            stations.append(stations[-1] + LIMITS.profile_step * (speed + after) / 2)
            speed = after
        return SpeedProfile(np.array(stations), wanted[0], speed)

    def _wanted(self, urgent: bool, station: float, limit: float) -> float:
        design, margins = self.design, self.design.margins
        if not urgent:
            return min(
                float(self.speed_at(np.array(station))), max(limit - margins.standoff - station, 0.0) / design.headway
            )
        braking, room = design.emergency_braking, max(limit - margins.least_standoff - station, 0.0)
        lost = braking * (2 * design.settings.ego.acceleration_lag + LIMITS.profile_step)
        stoppable = stoppable_speed(braking, lost, room)
        return min(max(design.settings.ego.speed, self.ego.speed), self.fastest_at(station), stoppable)


def stoppable_speed(braking: float, lost: float, room: float) -> float:
    """The highest speed from which constant braking stops within `room`, if the lags cost the speed `lost`."""
    return math.sqrt(lost**2 + 2 * braking * room) - lost


def leeway_at(design: Design, ego: Progress, entry: float, arrival: float) -> float:
    """The seconds until a road user can reach a station, plus those until the ego does. Less is more critical."""
    return arrival + max(entry - ego.station, 0.0) / design.settings.ego.speed


def junction_at(design: Design, station: float) -> Junction:
    return next((each for each in design.junctions if station < each.exit), design.junctions[-1])
