"""What a campaign among drivers who react comes to. The fields' names are the keys of its JSON."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpmpc_codegen.junction.traffic.budget_use import BudgetUse
from gpmpc_codegen.junction.traffic.runs import HARD_BRAKING
from gpmpc_codegen.junction.traffic.stop_lines import RAN_RED, RAN_STOP_SIGN
from gpmpc_codegen.junction.traffic.trips import JudgedCollision, Trip
from gpmpc_codegen.junction.traffic.user_constraints import ConstraintScore, failures, over_runs

FORCED_BRAKING = 3.0  # m/s^2


@dataclass(frozen=True)
class TripScore:
    """The controller's over some runs, beside the baseline's: SUMO's own driver, or the recorded human."""

    runs: int
    collisions: int  # those that fail the campaign, so without the next
    collisions_unavoidable: int
    not_through: int
    not_through_baseline: int
    not_through_alone: int  # runs in which the baseline was through, and the ego was not
    time_mean: float  # s; a run that is not through counts with the time limit
    time_mean_baseline: float
    time_ratio: float
    entries_on_red: int
    stop_signs_run: int
    own_constraints: list[ConstraintScore]
    runs_with_hard_braking: int
    runs_with_hard_braking_baseline: int | None
    runs_that_force_braking: int
    runs_that_force_braking_baseline: int | None
    jerk_max: float
    jerk_median: float  # of the runs' largest
    route_distance_max: float
    fallback_steps: int
    probability_bound_mean: float | None  # over the steps that were checked,
    probability_observed: float | None  # and the share of them on which all predicted vehicles stayed in their tubes


@dataclass(frozen=True)
class TripIncident:
    run: int
    route: str
    conditions: str
    scenario: str
    collisions: list[JudgedCollision]
    broken_rules: list[str]  # of the road, and the user's hard constraints
    through: bool
    last_reason: str | None


@dataclass(frozen=True)
class TrafficCampaign(TripScore):
    passed: bool
    traffic: str  # "reactive" or "sumo"
    source: str  # SUMO's scenario, or "the recordings"
    judged_by: str  # whose stop signs and priorities: "map", "sumo", or else the project's own "rules"
    routes_not_driven: dict[str, str]  # of those that were asked for, each with the reason
    left_out: list[str]  # whatever else was asked for and not done
    by_route: dict[str, TripScore]
    by_condition: dict[str, TripScore]
    incidents: list[TripIncident]  # every run that failed, and every collision
    seed: int
    cross_validated: bool
    target: str
    backend: str
    precision: str
    image_sha256: str
    made_from: str
    junit: str
    instructions: BudgetUse | None = None  # if the host stood in for a microcontroller


def has_failed(trip: Trip) -> bool:
    broken = trip.broken_rules + failures(trip.constraints)
    return not trip.through or bool(broken) or any(not each.unavoidable for each in trip.collisions)


def score_trips(trips: Sequence[Trip]) -> TripScore:
    def beyond(values: Sequence[float | None], limit: float) -> int | None:
        return None if None in values else sum((each or 0.0) > limit for each in values)

    collisions, baselines = [each for trip in trips for each in trip.collisions], [each.baseline for each in trips]
    own, its = (float(np.mean([each.seconds for each in driven])) for driven in (trips, baselines))
    bounds, jerks = [each for trip in trips for each in trip.bounds], [each.ride.jerk for each in trips]
    stated, observed = np.mean(bounds, axis=0).tolist() if bounds else (None, None)
    return TripScore(
        runs=len(trips),
        collisions=sum(not each.unavoidable for each in collisions),
        collisions_unavoidable=sum(each.unavoidable for each in collisions),
        not_through=sum(not each.through for each in trips),
        not_through_baseline=sum(not each.through for each in baselines),
        not_through_alone=sum(each.baseline.through and not each.through for each in trips),
        time_mean=own,
        time_mean_baseline=its,
        time_ratio=own / its,
        entries_on_red=sum(each.broken_rules.count(RAN_RED) for each in trips),
        stop_signs_run=sum(each.broken_rules.count(RAN_STOP_SIGN) for each in trips),
        own_constraints=over_runs([each.constraints for each in trips]),
        runs_with_hard_braking=sum(each.hardest_braking > HARD_BRAKING for each in trips),
        runs_with_hard_braking_baseline=beyond([each.hardest_braking for each in baselines], HARD_BRAKING),
        runs_that_force_braking=sum(each.forced_braking > FORCED_BRAKING for each in trips),
        runs_that_force_braking_baseline=beyond([each.forced_braking for each in baselines], FORCED_BRAKING),
        jerk_max=max(jerks),
        jerk_median=float(np.median(jerks)),
        route_distance_max=max(each.ride.route_distance for each in trips),
        fallback_steps=sum(each.fallback_steps for each in trips),
        probability_bound_mean=stated,
        probability_observed=observed,
    )
