"""The safety layer: whom the ego stays behind, the conflicts that it has to clear, and how far it can go."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from gpmpc_codegen.arrays import Array
from gpmpc_codegen.junction.planning import limits
from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.reference.claims import Claim
from gpmpc_codegen.junction.reference.runs import RUN_TIMES, Braking, Effort, Progress, Road, Run
from gpmpc_codegen.junction.runtime.interface import Request


class Standing(Enum):
    GLIMPSED = auto()
    BEHIND_IT = auto()
    CONTESTED = auto()


@dataclass(frozen=True, eq=False)
class Manoeuvre:
    effort: Effort
    stop: float
    run: Run
    jolts: bool = False  # it needs only ordinary braking, but at once


@dataclass(frozen=True)
class Clearing:
    spare: float = 0.0  # s before the arrival
    with_gap: bool = False  # and by the deadline
    first_entry: float = -math.inf  # conflicts that begin before it are left out


class Scene:
    def __init__(
        self,
        design: Design,
        ego: Progress,
        claims: Sequence[Claim],
        caution: tuple[float, float],
        line: float,
        request: Request,
    ) -> None:
        """`line` is where a sign or a signal stops the ego."""
        self.design, self.ego = design, ego
        self.ordinary = Braking(design, ego, Effort.ORDINARY, design.period)
        self.urgent = Braking(design, ego, Effort.URGENT, 0.0)
        self.soonest_stop = self.ordinary.stopping_point(design.planned_braking) + design.margins.least_standoff
        self.halt = min(line, max(design.route.curve.length, self.soonest_stop) if request.stop_at_end else math.inf)
        self.standings = {claim: self._standing(claim) for claim in claims}
        leaders = self.those(Standing.BEHIND_IT)
        self.behind = np.min([np.full(design.horizon + 1, np.inf), *map(self._blocked, leaders)], axis=0)
        later = np.min([np.full(len(RUN_TIMES), np.inf), *map(self._blocked_later, leaders)], axis=0)
        self.road, self.conflicts = Road(design, ego, later, caution, request.set_speed), self._table()
        self.first_entry = float(self.conflicts[:, 0].min(initial=np.inf))

    def those(self, standing: Standing) -> list[Claim]:
        return [claim for claim, own in self.standings.items() if own is standing]

    def farthest(self, effort: Effort, clearing: Clearing, stop: float = math.inf) -> Manoeuvre:
        """The stop is drawn back until the run clears every conflict before it."""
        entries, exits, arrivals, deadlines = self.conflicts.T
        dues = np.minimum(arrivals - clearing.spare, deadlines if clearing.with_gap else np.inf)
        for _ in range(limits.MOST_ATTEMPTS):
            manoeuvre = Manoeuvre(effort, stop, self.road.run(effort, stop))
            late = manoeuvre.run.time_to_reach(exits) >= dues
            for entry, end, is_late in zip(entries[::-1], exits[::-1], late[::-1], strict=True):
                stop = float(entry) if clearing.first_entry <= entry < stop and (is_late or end >= stop) else stop
            if stop == manoeuvre.stop:
                return manoeuvre
        return Manoeuvre(effort, self.first_entry, self.road.run(effort, self.first_entry))

    def _blocked(self, claim: Claim) -> Array:
        return np.full(self.design.horizon + 1, claim.entry) if claim.blocked is None else claim.blocked

    def _blocked_later(self, claim: Claim) -> Array:
        design = self.design
        stages = np.minimum((RUN_TIMES / design.period + 0.25).astype(int), design.horizon)
        foreseen = 0.0 if claim.blocked is None else design.period * design.horizon
        return self._blocked(claim)[stages] + claim.receding * np.maximum(RUN_TIMES - foreseen, 0.0)

    def _standing(self, claim: Claim) -> Standing:
        design, full, blocked = self.design, self.design.settings.ego.max_braking, self._blocked(claim)
        later = Braking(design, self.ego, Effort.URGENT, design.margins.confirmation_time)
        if claim.glimpsed and (not claim.reported or later.needed_for(claim.entry) <= design.emergency_braking):
            return Standing.GLIMPSED
        no_choice = claim.ahead or np.isinf(blocked[-1]) or self.urgent.needed_for(claim.entry) > full
        return Standing.BEHIND_IT if no_choice and self.urgent.needed_behind(blocked) <= full else Standing.CONTESTED

    def _table(self) -> Array:
        """Rows of entry, exit, arrival and deadline, by their exits."""
        design, margins, rows = self.design, self.design.margins, [np.empty((0, 4))]
        for claim in self.those(Standing.CONTESTED):
            gap = design.settings.controller.time_gap * (margins.kept_gap if claim.ego_first else margins.wanted_gap)
            for own in claim.courses:
                arrivals, gaps = own.arrivals(own.head_start), gap * np.where(own.in_line, margins.in_line_gap, 1.0)
                rows.append(
                    np.column_stack([*own.blocks[1:], arrivals, arrivals - gaps])[
                        own.sets_deadline & np.isfinite(arrivals)
                    ]
                )
        found, first = np.vstack(rows), math.floor(self.ego.station / design.conflict_spacing)
        found = found[found[:, 0] / design.conflict_spacing - first < limits.CONFLICTS]
        places = np.clip(np.floor(found[:, 1] / design.conflict_spacing) - first, 0, limits.CONFLICTS - 1)
        signs = np.array([1, -1, 1, 1])  # the worst exit is the greatest
        return np.reshape([signs * (signs * found[places == own]).min(axis=0) for own in np.unique(places)], (-1, 4))
