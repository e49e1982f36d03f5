"""What a campaign comes to. The fields' names are the keys of campaign.json."""

from dataclasses import dataclass

from gpmpc_codegen.junction.traffic.budget_use import BudgetUse
from gpmpc_codegen.junction.traffic.closed_loop import Collision
from gpmpc_codegen.junction.traffic.user_constraints import ConstraintScore
from gpmpc_codegen.runtime.timing import Times


@dataclass(frozen=True)
class Score:
    """One contender's, over some runs."""

    runs: int
    collisions: int
    collisions_from_behind: int
    collisions_at_first_sight: int
    collisions_unavoidable: int
    unfinished: int
    delay_mean: float  # s, against the ego alone on its route
    delay_max: float
    steps: int
    distance_kept: float  # the share of steps with the time gap
    runs_with_distance_violation: int
    probability_bound_mean: float
    runs_with_hard_braking: int
    route_distance_max: float  # m, of the ego's true centre
    jerk_max: float  # m/s^3
    lateral_acceleration_max: float  # m/s^2
    reversals_mean: float
    softened_steps: int
    fallback_steps: int
    invalid_input_steps: int
    step_time: Times


@dataclass(frozen=True)
class ConditionScore:
    """The controller's, under one combination of conditions and in one kind of traffic."""

    name: str
    plant: str
    actuators: float
    sensor: str
    start: str
    parameters: dict[str, float]
    traffic: str
    runs: int
    collisions: int  # those that fail the campaign, so without the next two
    collisions_counted_apart: int
    collisions_unavoidable: int
    deadlocks: int
    route_distance_max: float
    jerk_max: float
    lateral_acceleration_max: float
    runs_with_hard_braking: int
    delay_mean: float
    fallback_steps: int


@dataclass(frozen=True)
class Incident:
    """A run that failed."""

    run: int
    traffic: str
    route: str | None
    conditions: str  # their name
    scenario: str
    collisions: list[Collision]
    finished: bool
    broken_rules: list[str]  # stop signs, and the user's hard constraints


@dataclass(frozen=True)
class Campaign:
    """The counts are the controller's. The baselines appear only in `single` and `full`."""

    passed: bool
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
    routes_not_driven: dict[str, str]  # of those that were asked for, each with the reason
    left_out: list[str]  # whatever else was asked for and not done
    judged_by: str  # whose stop signs and priorities: the "map", or else the project's own "rules"
    vehicles: int
    seed: int
    cross_validated: bool
    target: str
    backend: str
    precision: str
    image_sha256: str
    made_from: str
    junit: str
    instructions: BudgetUse | None = None  # if the host stood in for a microcontroller
