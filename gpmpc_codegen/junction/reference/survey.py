"""Listing the conflicts of all road users, and the place at which the ego must be slow for one of them."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from gpmpc_codegen.arrays import Array
from gpmpc_codegen.junction.planning.limits import LIMITS
from gpmpc_codegen.junction.planning.road_users import Kind
from gpmpc_codegen.junction.planning.route import SPEED_CHANGE
from gpmpc_codegen.junction.prediction.arrivals import Arrivals
from gpmpc_codegen.junction.reference.conflicts import Conflict, conflicts_on
from gpmpc_codegen.junction.reference.precedence import Precedence
from gpmpc_codegen.junction.reference.predicted_paths import Candidate, OffModel, OnMovement, PredictedPath
from gpmpc_codegen.junction.reference.sighting import Sighting
from gpmpc_codegen.junction.reference.speed_profiles import ENDLESS, Braking, Effort, Progress
from gpmpc_codegen.junction.reference.tracking import Tracked
from gpmpc_codegen.junction.reference.upstream import movements_ahead


@dataclass(eq=False)
class Survey:
    ego: Progress
    position: Array
    rules: Precedence | None
    arrivals: Arrivals | None
    caution: tuple[float, float]  # a station at which to be slow, and the speed at which to pass there
    cautious_of: Tracked | None = None
    conflicts: list[Conflict] = field(default_factory=list)

    def add(self, conflict: Conflict) -> None:
        """When the list is full, its last entry becomes one at which the ego always yields."""
        if len(self.conflicts) == LIMITS.conflicts:
            last = self.conflicts.pop()
            conflict = Conflict(min(last.entry, conflict.entry), max(last.exit, conflict.exit), track=last.track)
        self.conflicts.append(conflict)

    def add_road_user(self, seen: Sighting) -> None:
        if seen.body.kind == Kind.PEDESTRIAN:
            self._mind_pedestrian(seen)
        may_be_upstream = self.rules and seen.fits_none
        upstream = movements_ahead(self.ego.design, seen.body, self.position) if may_be_upstream else []
        for candidate in upstream or seen.candidates:
            self._add_path(seen, candidate)
        if seen.memory.standing_time and seen.body.kind != Kind.PEDESTRIAN:
            self._add_path(seen, seen.standing_body)

    def _add_path(self, seen: Sighting, candidate: Candidate) -> None:
        for cell, found in conflicts_on(self.ego, seen.body, PredictedPath(self.ego, seen.body, candidate)):
            conflict = replace(found, track=seen.track, probability=candidate.probability)
            conflict = self._under_rules(self.rules, seen, candidate, cell, conflict) if self.rules else conflict
            is_unlikely = candidate.probability < self.ego.design.safety.unlikely_violation
            if not (conflict.gives_way and (seen.memory.standing_time or is_unlikely)):
                self._enter(seen, candidate, conflict)

    def _under_rules(
        self, rules: Precedence, seen: Sighting, candidate: Candidate, cell: int, conflict: Conflict
    ) -> Conflict:
        ego, design = self.ego, self.ego.design
        if seen.body.kind == Kind.PEDESTRIAN or conflict.leads or (isinstance(candidate, OffModel) and candidate.stays):
            return conflict
        if not rules.gives_way(seen, candidate, cell):
            if seen.memory.standing_time <= design.between_steps(design.safety.patience):
                return replace(conflict, reacts=True)
            self._be_slow_at(seen, conflict.entry - design.settings.ego.length / 2, design.margins.creeping_speed)
        time = design.horizon * design.period
        reach = ego.station + time * (ego.speed + design.settings.ego.max_acceleration * time / 2)
        seen.rooms[candidate] = min(
            seen.rooms.get(candidate, math.inf), conflict.near if conflict.entry < reach else math.inf
        )
        return replace(conflict, reacts=True, gives_way=True)

    def _enter(self, seen: Sighting, candidate: Candidate, conflict: Conflict) -> None:
        ego, design, memory = self.ego, self.ego.design, seen.memory
        conflict = conflict.timed(design, None if conflict.leads else self._learned_travel(seen, candidate))
        memory.first_entry = min(memory.first_entry, conflict.entry)
        memory.leeway = min(memory.leeway, conflict.leeway(ego))
        if conflict.gives_way:
            likely = conflict.likely if conflict.likely < design.margins.warning_time else ENDLESS
            conflict = replace(conflict, earliest=likely, likely=likely)
        later = Braking(ego, Effort.URGENT, design.safety.confirmation_time)
        can_wait = seen.track.missed or later.needed_for(conflict.entry) <= ego.emergency_braking
        if seen.track.measurements > 1 or not can_wait:
            self.add(conflict)

    def _learned_travel(self, seen: Sighting, candidate: Candidate) -> tuple[Array, Array, Array] | None:
        if self.arrivals is None or not isinstance(candidate, OnMovement):
            return None
        band = self.arrivals.band(candidate.movement, seen.motion, np.array([candidate.station]))
        travel = self.arrivals.travel(band)
        return travel.front[0], np.maximum.accumulate(band.middle[0]), travel.rear[0]

    def _mind_pedestrian(self, seen: Sighting) -> None:
        design, car = self.ego.design, self.ego.design.settings.ego
        station, offset = map(float, design.route.curve.project(seen.body.position))
        gap = abs(offset) - (car.width + seen.body.width) / 2
        stepping = design.safety.stepping_time + gap / design.safety.stepping_speed
        speed = self.ego.emergency_braking * (stepping - car.dead_time - car.acceleration_lag)
        self._be_slow_at(seen, station, max(speed, design.margins.walking_pace))

    def _be_slow_at(self, seen: Sighting, station: float, speed: float) -> None:
        def allowed_now(place: float, there: float) -> float:
            return there**2 + 2 * SPEED_CHANGE * max(place - self.ego.station, 0.0)

        is_past = station <= self.ego.station - self.ego.design.settings.ego.length / 2
        if not is_past and allowed_now(station, speed) < allowed_now(*self.caution):
            self.caution, self.cautious_of = (station, speed), seen.track
