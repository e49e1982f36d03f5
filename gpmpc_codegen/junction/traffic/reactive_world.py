"""A recording in which the ego takes one driver's place, and the others react."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from gpmpc_codegen.arrays import left_of, norm
from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.recordings.tracks import Track
from gpmpc_codegen.junction.runtime.interface import Ego, Vehicle
from gpmpc_codegen.junction.traffic.closed_loop import HALF_LANE, Odometer, overlaps
from gpmpc_codegen.junction.traffic.duties import owes_way
from gpmpc_codegen.junction.traffic.giving_way import must_give_way
from gpmpc_codegen.junction.traffic.live_world import LiveEpisode, LiveWorld
from gpmpc_codegen.junction.traffic.mapped_rules import MappedRules
from gpmpc_codegen.junction.traffic.reacting_driver import InTheWay, ReactingDriver
from gpmpc_codegen.junction.traffic.recorded_lights import Schedule
from gpmpc_codegen.junction.traffic.scenarios import described
from gpmpc_codegen.junction.traffic.stop_lines import stop_lines
from gpmpc_codegen.junction.traffic.world import Baseline, DriverTrace, StopLine

_EGO = "the ego"
_LOOKS_EVERY = 0.12  # s
_STOPS_FOR_SIGNAL = 4.0  # m/s^2: a driver who needs more goes on


@dataclass(frozen=True, eq=False)
class ReactiveEpisode(LiveEpisode):
    human: Track
    others: tuple[Track, ...]
    lights: Mapping[str, Schedule]
    start: Ego
    last_station: float
    seconds: float  # that the human took to get there
    mapped: MappedRules | None = None  # by which it is judged; without them, by the project's [rules]
    in_view_from: float = -math.inf  # the station at which the human's track begins, if the ego starts before it
    first_sample: int = 0  # of the human's track, at which the run begins

    @property
    def description(self) -> str:
        return f"the ego in place of {described(self.human)}"

    @contextmanager
    def open(self, design: Design) -> Iterator["ReactiveWorld"]:
        yield ReactiveWorld(design, self)

    def baseline(self, design: Design) -> Baseline:
        positions, speeds = self.human.positions[self.first_sample :], norm(self.human.velocities[self.first_sample :])
        stations, _ = design.route.curve.project(positions - design.model.origin)
        trace = DriverTrace(
            "the human", design.period * np.arange(len(speeds), dtype=float), stations, positions, speeds
        )
        return Baseline(self.seconds, through=True, trace=trace)


class ReactiveWorld(LiveWorld):
    def __init__(self, design: Design, episode: ReactiveEpisode) -> None:
        super().__init__(design)
        self._episode, self.start, self.last_station = episode, episode.start, episode.last_station
        self.lines, self.must_give_way = stop_lines(design, episode.mapped), must_give_way(design, episode.mapped)
        self._egos_light = episode.lights.get(design.movement.name if design.movement else "")
        self._odometer = Odometer(design, episode.start)
        self._station = self._odometer.station(episode.start)
        self._went_on: str | None = None
        self._to_come = sorted(episode.others, key=lambda each: -each.first_step)
        self._drivers: dict[int | str, ReactingDriver] = {}
        self._seen: dict[int | str, InTheWay | None] = {}
        self._lines: dict[int | str, float] = {}
        self._ego = self._as_vehicle(episode.start)
        self._let_in()

    def _present(self) -> list[Vehicle]:
        return [each.vehicle for each in self._drivers.values()]

    def _signal(self, line: StopLine) -> str | None:
        """Only a movement's first signal is known, so any later one is off."""
        is_first = line is next(each for each in self.lines if each.signalled)
        return self._egos_light.at(self._step) if self._egos_light and is_first else "off"

    def _take_out(self, vehicle: Vehicle) -> None:
        del self._drivers[vehicle.id]

    def _must_yield(self, vehicle: Vehicle) -> bool:
        return owes_way(self._design, self._drivers[vehicle.id].track, self._went_on, self._episode.mapped)

    def _braking_for_ego(self) -> float:
        egos_approach = self._episode.human.approach
        braking = (each for each in self._drivers.values() if each.braking > 0)
        for_ego = (each for each in braking if (seen := self._seen.get(each.track.id)) and seen.id == _EGO)
        return max(
            (
                each.braking
                for each in for_ego
                if each.track.approach not in (egos_approach, None) and not self._must_yield(each.vehicle)
            ),
            default=0.0,
        )

    def _simulate(self, ego: Ego) -> None:
        if (self._step - 1) % max(round(_LOOKS_EVERY / self._design.period), 1) == 0:
            self._look()
        self._ego = self._as_vehicle(ego)
        self._station = self._odometer.station(ego)
        front = self._station + self._ego.length / 2
        if line := next((each for each in self.lines if each.signalled and front < each.station), None):
            self._went_on = self._signal(line)
        for name, driver in list(self._drivers.items()):
            seen = self._seen.get(name)
            allowed = min(driver.safe_speed(seen) if seen else math.inf, self._for_signal(driver))
            driver.drive_on(self._step - driver.track.first_step, allowed)
            if driver.has_left:
                del self._drivers[name]
        self._let_in()

    def _as_vehicle(self, ego: Ego) -> Vehicle:
        size, velocity = (
            self._design.settings.ego,
            (ego.speed * math.cos(ego.heading), ego.speed * math.sin(ego.heading)),
        )
        return Vehicle(_EGO, ego.x, ego.y, *velocity, size.length, size.width, ego.heading)

    def _nearest_in_way(self, driver: ReactingDriver) -> InTheWay | None:
        """Those who are on their recordings kept clear of each other then, and so do now."""
        vehicle, sight = driver.vehicle, driver.sight
        others = [
            each.vehicle for each in self._drivers.values() if each is not driver and (each.held_up or driver.held_up)
        ]
        near = (
            each
            for each in (self._ego, *others)
            if math.hypot(each.x - vehicle.x, each.y - vehicle.y) < sight + each.length
        )
        return min(filter(None, map(driver.finds, near)), key=driver.safe_speed, default=None)

    def _look(self) -> None:
        self._seen = seen = {name: self._nearest_in_way(each) for name, each in self._drivers.items()}
        for name in list(seen):  # of drivers who would wait for each other in a ring, one goes
            waited_for, ring = seen[name], {name}
            while waited_for and waited_for.id not in ring:
                ring.add(waited_for.id)
                waited_for = seen.get(waited_for.id)
            seen[name] = None if waited_for and waited_for.id == name else seen[name]

    def _for_signal(self, driver: ReactingDriver) -> float:
        """One who has been held up may come to a red light."""
        track = driver.track
        light = self._episode.lights.get(f"{track.approach}:{track.intention}") if driver.held_up else None
        rule = self._design.settings.rules.approaches.get(track.approach or "")
        if not (light and rule and rule.stop_line and light.at(self._step) in ("red", "amber")):
            return math.inf
        if track.id not in self._lines:
            left, right = np.array(rule.stop_line)
            self._lines[track.id] = driver.station_of(left, left_of(right - left))
        gap = self._lines[track.id] - driver.station
        can_stop = driver.speed**2 <= 2 * _STOPS_FOR_SIGNAL * gap
        return driver.safe_speed(InTheWay("the line", gap, 0.0)) if can_stop else math.inf

    def _let_in(self) -> None:
        """A driver whose track begins behind a queue comes in as slowly as they must, or waits out of sight."""
        waiting = []
        while self._to_come and self._to_come[-1].first_step <= self._step:
            track = self._to_come.pop()
            driver = ReactingDriver(track, self._design.period, max(-track.first_step, 0))
            driver.held_up = self._step > max(track.first_step, 0)
            seen = self._nearest_in_way(driver) if self._step else None
            if self._step and ((seen and seen.gap < 1) or self._is_taken(driver) or self._follows_ego(driver)):
                waiting.append(track)
                continue
            if seen and driver.safe_speed(seen) < driver.speed:
                driver.speed, driver.held_up = driver.safe_speed(seen), True
            self._drivers[track.id], self._seen[track.id] = driver, seen
        self._to_come += waiting[::-1]

    def _follows_ego(self, driver: ReactingDriver) -> bool:
        """One who followed the human must not come into view in front of an ego that has yet to get there."""
        until, vehicle = self._episode.in_view_from + driver.track.length, driver.vehicle
        if self._station > until:
            return False
        station, offset = self._design.route.curve.project(np.array([vehicle.x, vehicle.y]) - self._design.model.origin)
        return bool(self._station < station < until and abs(offset) < HALF_LANE)

    def _is_taken(self, driver: ReactingDriver) -> bool:
        ego = self._ego
        return overlaps(self._design, Ego(ego.x, ego.y, 0.0, ego.heading or 0.0), driver.vehicle)
