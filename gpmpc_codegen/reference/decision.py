"""To go or to yield."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpmpc_codegen.arrays import Array
from gpmpc_codegen.planning.design import OUTLOOK_STEP, OUTLOOK_STEPS, SPEED_LAG, Design
from gpmpc_codegen.planning.ways import SLOWEST_PACE
from gpmpc_codegen.reference.claims import Course


@dataclass(eq=False)
class Claim:
    """The stations of the route that one vehicle may yet block, over all its active candidates."""

    courses: list[Course]
    entry: float
    exit: float
    arrival: float
    ego_first: bool  # in the last step, and after `Decision` in this one
    blocked: Array | None = None  # for each stage, if the vehicle is predicted

    @staticmethod
    def of(courses: list[Course], ego_first: bool) -> "Claim | None":
        rows = [np.column_stack([own.blocks.entry, own.blocks.exit, own.arrivals()])[own.blocks.hit] for own in courses]
        entries, exits, arrivals = np.vstack(rows).T
        return Claim(courses, entries.min(), exits.max(), arrivals.min(), ego_first) if len(entries) else None

    @property
    def ahead(self) -> bool:
        return any(course.ahead for course in self.courses)

    def blocked_at(self, stage: int) -> float:
        return self.entry if self.blocked is None else float(self.blocked[stage])


class Decision:
    def __init__(self, design: Design, state: Array, claims: Sequence[Claim]) -> None:
        self._design, self._margins, self._station, self._speed = design, design.margins, state[6], state[2]
        self._earliest_stop = self._station + self._speed**2 / (2 * design.emergency_braking)
        self._gentle_stop = self._station + self._speed**2 / (2 * design.planned_braking)
        self._yielded = [
            own for own in claims if own.ahead or (np.isinf(own.blocked_at(-1)) and own.entry >= self._earliest_stop)
        ]
        self._open = [own for own in claims if own not in self._yielded]
        self._outlook, self._final_speed = self._look_ahead(np.inf)
        self._lateness = {own: self._lateness_of(own) for own in self._open}
        self._short_wait = all(
            late <= 0 or (own.arrival < self._margins.imminent and own.courses[0].speed > self._margins.moving_speed)
            for own, late in self._lateness.items()
        )
        lines = [design.hold_line, design.box[0]] if design.box and design.hold_line is not None else []
        stops = [np.inf, self._earliest_stop, self._gentle_stop, *lines, *(own.entry for own in self._open)]
        stop = min((each for each in stops if each >= self._earliest_stop), key=lambda each: (self._cost(each), -each))
        for own in claims:
            own.ego_first = own in self._open and stop - self._margins.standoff > own.exit

        stages = np.arange(design.horizon + 1)
        limit = np.array([min([stop, *(own.blocked_at(stage) for own in self._yielded)]) for stage in stages.tolist()])
        self.limit = np.clip(self._gentle_stop, limit - self._margins.standoff, limit)
        due = np.interp(design.period * stages / OUTLOOK_STEP, np.arange(OUTLOOK_STEPS + 1), self._look_ahead(stop)[0])
        self.floor = due - (self._margins.floor_slack if any(own.ego_first for own in claims) else np.inf)

    def _limit_at(self, time: float, stop: float) -> float:
        design, limits = self._design, [stop]
        stage = min(int(time / design.period + 0.25), design.horizon)
        for own in self._yielded:
            unforeseen = time if own.blocked is None else max(time - design.period * design.horizon, 0.0)
            receding = min((course.receding for course in own.courses if course.ahead), default=0.0)
            limits.append(own.blocked_at(stage) + receding * unforeseen)
        return min(limits) - self._margins.standoff

    def _look_ahead(self, stop: float) -> tuple[Array, float]:
        design, stations, speed = self._design, [self._station], self._speed
        headway = max(design.stopping_time, design.settings.controller.time_gap, 2 * OUTLOOK_STEP)
        going = self._margins.going * design.settings.ego.max_acceleration
        for step in range(OUTLOOK_STEPS):
            ahead = stations[-1] + OUTLOOK_STEP * speed
            room = max(self._limit_at(OUTLOOK_STEP * step, stop) - ahead, 0.0)
            wanted = min(float(design.route.curve.interpolate(design.route.speeds, ahead)), room / headway)
            after = min(speed + OUTLOOK_STEP * min(going, (wanted - speed) / SPEED_LAG), wanted)
            stations.append(
                stations[-1]
                + OUTLOOK_STEP * min((speed + after) / 2, after + OUTLOOK_STEP * design.emergency_braking / 2)
            )
            speed = after
        return np.array(stations), speed

    def _lateness_of(self, claim: Claim) -> float:
        committed = claim.ego_first or claim.entry < self._earliest_stop
        needed = self._design.settings.controller.time_gap * (self._margins.kept_gap if committed else 1.0)
        exits, deadlines = (
            np.concatenate(parts) for parts in zip(*(own.deadlines(needed) for own in claim.courses), strict=True)
        )
        within = np.interp(exits, self._outlook, OUTLOOK_STEP * np.arange(OUTLOOK_STEPS + 1))
        left_at = within + np.maximum(exits - self._outlook[-1], 0.0) / max(self._final_speed, SLOWEST_PACE)
        return float(np.max(left_at - deadlines, initial=-np.inf))

    def _cost(self, stop: float) -> float:
        design, margins, cost = self._design, self._margins, self._margins.hard_stop_cost * (stop < self._gentle_stop)
        reached, stuck = min(stop, self._outlook[-1]), np.isfinite(stop) or self._final_speed < 1
        if design.box and design.hold_line is not None and stuck and design.hold_line < reached < design.box[1]:
            inside = margins.box_cost + margins.box_slope * min(reached - design.box[0], margins.box_edge)
            cost += inside if reached > design.box[0] else 0.0 if self._short_wait else margins.hold_line_cost
        for own, late in self._lateness.items():
            depth, room, speed = stop - own.entry, stop - margins.standoff - own.exit, design.settings.ego.speed
            if depth > 0 and room > 0:
                slowed = max(design.stopping_time * speed - room, 0.0) ** 2 / (2 * room * speed)
                cost += np.clip(late + slowed, 0.0, margins.lateness_cost) * (
                    margins.avoidable if own.entry + margins.nearly >= self._earliest_stop else 1.0
                )
            elif depth > 0:
                cost += min(margins.intrusion_cost * depth**2, margins.resting_cost) + margins.depth_cost * depth
        return cost
