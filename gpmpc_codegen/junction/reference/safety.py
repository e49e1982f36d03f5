"""The safety layer: whom the ego stays behind, the conflicts that it has to clear, and how far it can go."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from gpmpc_codegen.arrays import Array
from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.planning.limits import LIMITS
from gpmpc_codegen.junction.reference.occupancy import Occupancy
from gpmpc_codegen.junction.reference.speed_profiles import PROFILE_TIMES, Braking, Effort, Progress, Road, SpeedProfile
from gpmpc_codegen.junction.runtime.interface import Request


class TrackDecision(Enum):
    """How the ego treats one road user who may block its route."""

    TENTATIVE = auto()  # It has been measured only once, and there is time for a second look.
    STAY_BEHIND = auto()
    CONTESTED = auto()  # The ego may pass before it or after it.


@dataclass(frozen=True, eq=False)
class Manoeuvre:
    effort: Effort
    stop: float
    profile: SpeedProfile
    jolts: bool = False  # It needs only ordinary braking, but at once, without the limit on jerk.


@dataclass(frozen=True)
class Clearing:
    """How early a manoeuvre must leave each conflict."""

    spare: float = 0.0  # s before the other road user's arrival
    with_gap: bool = False  # It must also leave by the conflict's deadline.
    first_entry: float = -math.inf  # conflicts that begin before it are left out


class Scene:
    def __init__(
        self,
        design: Design,
        ego: Progress,
        occupancies: Sequence[Occupancy],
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
        self.decisions = {occupancy: self._decide(occupancy) for occupancy in occupancies}
        leaders = self.those(TrackDecision.STAY_BEHIND)
        self.behind = np.min([np.full(design.horizon + 1, np.inf), *map(self._blocked, leaders)], axis=0)
        later = np.min([np.full(len(PROFILE_TIMES), np.inf), *map(self._blocked_later, leaders)], axis=0)
        self.road, self.conflicts = Road(design, ego, later, caution, request.set_speed), self._table()
        self.first_entry = float(self.conflicts[:, 0].min(initial=np.inf))

    def those(self, decision: TrackDecision) -> list[Occupancy]:
        return [occupancy for occupancy, decided in self.decisions.items() if decided is decision]

    def farthest(self, effort: Effort, clearing: Clearing, stop: float = math.inf) -> Manoeuvre:
        """The manoeuvre with the farthest stop, up to `stop`, that leaves every conflict before that stop in time."""
        entries, exits, arrivals, deadlines = self.conflicts.T
        dues = np.minimum(arrivals - clearing.spare, deadlines if clearing.with_gap else np.inf)
        for _ in range(LIMITS.most_attempts):
            manoeuvre = Manoeuvre(effort, stop, self.road.profile(effort, stop))
            late = manoeuvre.profile.time_to_reach(exits) >= dues
            for entry, end, is_late in zip(entries[::-1], exits[::-1], late[::-1], strict=True):
                stop = float(entry) if clearing.first_entry <= entry < stop and (is_late or end >= stop) else stop
            if stop == manoeuvre.stop:
                return manoeuvre
        return Manoeuvre(effort, self.first_entry, self.road.profile(effort, self.first_entry))

    def _blocked(self, occupancy: Occupancy) -> Array:
        return np.full(self.design.horizon + 1, occupancy.entry) if occupancy.blocked is None else occupancy.blocked

    def _blocked_later(self, occupancy: Occupancy) -> Array:
        design = self.design
        stages = np.minimum((PROFILE_TIMES / design.period + 0.25).astype(int), design.horizon)
        foreseen = 0.0 if occupancy.blocked is None else design.period * design.horizon
        return self._blocked(occupancy)[stages] + occupancy.receding * np.maximum(PROFILE_TIMES - foreseen, 0.0)

    def _decide(self, occupancy: Occupancy) -> TrackDecision:
        design, full, blocked = self.design, self.design.settings.ego.max_braking, self._blocked(occupancy)
        later = Braking(design, self.ego, Effort.URGENT, design.margins.confirmation_time)
        if occupancy.is_tentative and (
            not occupancy.reported or later.needed_for(occupancy.entry) <= design.emergency_braking
        ):
            return TrackDecision.TENTATIVE
        no_choice = occupancy.ahead or np.isinf(blocked[-1]) or self.urgent.needed_for(occupancy.entry) > full
        return (
            TrackDecision.STAY_BEHIND
            if no_choice and self.urgent.needed_behind(blocked) <= full
            else TrackDecision.CONTESTED
        )

    def _table(self) -> Array:
        """Rows of entry, exit, arrival and deadline, by their exits."""
        design, margins, rows = self.design, self.design.margins, [np.empty((0, 4))]
        for occupancy in self.those(TrackDecision.CONTESTED):
            gap = design.settings.controller.time_gap * (
                margins.kept_gap if occupancy.ego_first else margins.wanted_gap
            )
            for path in occupancy.paths:
                arrivals, gaps = path.arrivals(path.head_start), gap * np.where(path.in_line, margins.in_line_gap, 1.0)
                rows.append(
                    np.column_stack([*path.blocks[1:], arrivals, arrivals - gaps])[
                        path.sets_deadline & np.isfinite(arrivals)
                    ]
                )
        found, first = np.vstack(rows), math.floor(self.ego.station / design.conflict_spacing)
        found = found[found[:, 0] / design.conflict_spacing - first < LIMITS.conflicts]
        places = np.clip(np.floor(found[:, 1] / design.conflict_spacing) - first, 0, LIMITS.conflicts - 1)
        signs = np.array([1, -1, 1, 1])  # the worst exit is the greatest
        return np.reshape(
            [signs * (signs * found[places == place]).min(axis=0) for place in np.unique(places)], (-1, 4)
        )
