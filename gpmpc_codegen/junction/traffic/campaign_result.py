"""What a campaign comes to. The fields' names are the keys of its JSON."""

from dataclasses import dataclass
from typing import Any

from gpmpc_codegen.junction.traffic.budget_use import BudgetUse
from gpmpc_codegen.junction.traffic.closed_loop import Collision
from gpmpc_codegen.junction.traffic.user_constraints import ConstraintScore
from gpmpc_codegen.runtime.timing import Times


@dataclass(frozen=True)
class Totals:
    """What every score has, over some runs."""

    runs: int
    collisions_unavoidable: int  # full braking collides too
    runs_with_hard_braking: int
    route_distance_max: float  # m, of the ego's true centre
    jerk_max: float  # m/s^3
    fallback_steps: int


@dataclass(frozen=True, kw_only=True)
class CampaignRecord:
    """What every campaign says of itself: whether it passed, and what was driven."""

    passed: bool
    routes_not_driven: dict[str, str]  # of those that were asked for, each with the reason
    left_out: list[str]  # whatever else was asked for and not done
    judged_by: str  # whose stop signs and priorities: "map", "sumo", or else the project's own "rules"
    seed: int
    cross_validated: bool
    target: str
    backend: str
    precision: str
    image_sha256: str
    made_from: str
    junit: str
    options: dict[str, Any]  # the keywords that were given and that decide its runs
    instructions: BudgetUse | None = None  # if the host stood in for a microcontroller


@dataclass(frozen=True)
class RunRow:
    """One run, in any kind of traffic."""

    run: int
    traffic: str
    route: str
    conditions: str  # their name
    scenario: str
    must_give_way: bool  # the route, to some traffic
    passed: bool
    through: bool
    seconds: float
    seconds_baseline: float  # of the human or SUMO's driver; in replayed traffic, of the ego alone on its route
    collisions: int  # those that fail the campaign, so without the next two
    collisions_unavoidable: int
    collisions_counted_apart: int
    broken_rules: list[str]  # of the road, and the user's hard constraints
    hardest_braking: float  # m/s^2, as commanded
    forced_braking: float  # m/s^2, by a driver who need not give way to the ego
    behaviours: dict[str, float]  # s in each
    waited_for: str | None  # the road user that the ego waited for longest,
    waited_seconds: float  # and for how long in all
    held_by: str | None  # in the last step: a road user, or a reason such as the signal
    command: str  # that replays it

    @property
    def delay(self) -> float:
        return self.seconds - self.seconds_baseline


@dataclass(frozen=True)
class Score(Totals):
    """One contender's, in replayed traffic."""

    collisions: int
    collisions_from_behind: int
    collisions_at_first_sight: int
    unfinished: int
    delay_mean: float  # s, against the ego alone on its route
    delay_max: float
    steps: int
    distance_kept: float  # the share of steps with the time gap
    runs_with_distance_violation: int
    probability_bound_mean: float
    lateral_acceleration_max: float  # m/s^2
    reversals_mean: float
    softened_steps: int
    invalid_input_steps: int
    step_time: Times


@dataclass(frozen=True)
class ConditionScore(Totals):
    """The controller's, under one combination of conditions and in one kind of traffic."""

    name: str
    plant: str
    actuators: float
    sensor: str
    start: str
    parameters: dict[str, float]
    traffic: str
    collisions: int  # those that fail the campaign, so without the unavoidable ones and the next
    collisions_counted_apart: int
    deadlocks: int
    lateral_acceleration_max: float
    delay_mean: float


@dataclass(frozen=True)
class Incident:
    """A run in replayed traffic that failed."""

    run: int
    traffic: str
    route: str | None
    conditions: str  # their name
    scenario: str
    collisions: list[Collision]
    finished: bool
    broken_rules: list[str]  # stop signs, and the user's hard constraints


@dataclass(frozen=True)
class Campaign(CampaignRecord):
    """In replayed traffic. The counts are the controller's. The baselines appear only in `single` and `full`."""

    runs: int
    collisions: int
    collisions_counted_apart: int
    collisions_unavoidable: int  # full braking collides too
    deadlocks: int
    stop_signs_run: int
    own_constraints: list[ConstraintScore]
    not_through: int  # the deadlocks, and the unfinished runs in full traffic
    time_ratio: float  # against the ego alone on its route
    conditions: list[ConditionScore]
    incidents: list[Incident]
    unavoidable_runs: list[int]
    single: dict[str, Score]  # against one vehicle, by contender, over all conditions
    full: dict[str, Score]  # in full traffic
    routes: list[str]
    vehicles: int
    by_run: list[RunRow]


@dataclass(frozen=True)
class TrafficScore(Totals):
    """One contender's among drivers who react. The keys that end in _baseline are of SUMO's driver or the human."""

    collisions: int  # those that fail the campaign, so without the unavoidable ones
    not_through: int
    not_through_baseline: int
    not_through_alone: int  # runs in which the baseline was through, and the ego was not
    time_mean: float  # s; a run that is not through counts with the time limit
    time_mean_baseline: float
    time_ratio: float
    entries_on_red: int
    stop_signs_run: int
    own_constraints: list[ConstraintScore]
    runs_with_hard_braking_baseline: int | None
    runs_that_force_braking: int
    runs_that_force_braking_baseline: int | None
    jerk_median: float  # of the runs' largest
    probability_bound_mean: float | None  # over the steps that were checked,
    probability_observed: float | None  # and the share of them on which all predicted vehicles stayed in their tubes


@dataclass(frozen=True)
class JudgedCollision(Collision):
    unavoidable: bool


@dataclass(frozen=True)
class TrafficIncident:
    run: int
    route: str
    conditions: str
    scenario: str
    collisions: list[JudgedCollision]
    broken_rules: list[str]  # of the road, and the user's hard constraints
    through: bool
    last_reason: str | None
    held_by: str | None  # in the last step: the road user of the deciding conflict, or else that reason


@dataclass(frozen=True)
class ContenderResult(TrafficScore):
    """All that the controller, or one of `--baselines`, comes to among drivers who react."""

    giving_way: TrafficScore | None  # over the routes that must give way, if there are any
    by_route: dict[str, TrafficScore]
    by_condition: dict[str, TrafficScore]
    by_run: list[RunRow]
    incidents: list[TrafficIncident]  # every run that failed, and every collision


@dataclass(frozen=True)
class TrafficCampaign(CampaignRecord, ContenderResult):
    traffic: str  # "reactive" or "sumo"
    source: str  # SUMO's scenario, or "the recordings"
    baselines: dict[str, ContenderResult]  # on the same runs
