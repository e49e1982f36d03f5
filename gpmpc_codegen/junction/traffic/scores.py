"""Summing up the outcomes of some runs."""

from collections.abc import Sequence

import numpy as np

from gpmpc_codegen.interface.status import Status
from gpmpc_codegen.junction.traffic.campaign_result import Score, Totals, TrafficScore
from gpmpc_codegen.junction.traffic.outcome import Outcome
from gpmpc_codegen.junction.traffic.user_constraints import over_runs
from gpmpc_codegen.junction.traffic.violations import RAN_RED, RAN_STOP_SIGN
from gpmpc_codegen.runtime.timing import microseconds

HARD_BRAKING = 4.0  # m/s^2
FORCED_BRAKING = 3.0  # m/s^2


def totals(outcomes: Sequence[Outcome]) -> Totals:
    return Totals(
        runs=len(outcomes),
        collisions_unavoidable=sum(len(outcome.unavoidable) for outcome in outcomes),
        runs_with_hard_braking=sum(outcome.hardest_braking > HARD_BRAKING for outcome in outcomes),
        route_distance_max=max(outcome.ride.route_distance for outcome in outcomes),
        jerk_max=max(outcome.ride.jerk for outcome in outcomes),
        fallback_steps=_steps_with(outcomes, Status.FALLBACK),
    )


def _steps_with(outcomes: Sequence[Outcome], status: Status) -> int:
    return sum(outcome.statuses[status] for outcome in outcomes)


def replayed_score(outcomes: Sequence[Outcome]) -> Score:
    collisions = [collision for outcome in outcomes for collision in outcome.collisions]
    delays = [outcome.delay for outcome in outcomes]
    steps = sum(outcome.steps for outcome in outcomes)
    return Score(
        **vars(totals(outcomes)),
        collisions=len(collisions),
        collisions_from_behind=sum(collision.from_behind for collision in collisions),
        collisions_at_first_sight=sum(collision.at_first_sight for collision in collisions),
        unfinished=sum(not outcome.through for outcome in outcomes),
        delay_mean=float(np.mean(delays)),
        delay_max=float(np.max(delays)),
        steps=steps,
        distance_kept=1 - sum(outcome.distance_violations for outcome in outcomes) / steps,
        runs_with_distance_violation=sum(outcome.distance_violations > 0 for outcome in outcomes),
        probability_bound_mean=float(np.mean([outcome.mean_bound for outcome in outcomes])),
        lateral_acceleration_max=max(outcome.ride.lateral_acceleration for outcome in outcomes),
        reversals_mean=float(np.mean([outcome.reversals for outcome in outcomes])),
        softened_steps=_steps_with(outcomes, Status.SOFTENED),
        invalid_input_steps=_steps_with(outcomes, Status.INVALID_INPUT),
        step_time=microseconds(np.concatenate([outcome.step_seconds for outcome in outcomes])),
    )


def traffic_score(outcomes: Sequence[Outcome]) -> TrafficScore:
    def beyond(values: Sequence[float | None], limit: float) -> int | None:
        return None if None in values else sum((each or 0.0) > limit for each in values)

    baselines = [each.baseline for each in outcomes]
    time, baselines_time = (float(np.mean([each.seconds for each in driven])) for driven in (outcomes, baselines))
    bounds, jerks = [each for outcome in outcomes for each in outcome.bounds], [each.ride.jerk for each in outcomes]
    stated, observed = np.mean(bounds, axis=0).tolist() if bounds else (None, None)
    return TrafficScore(
        **vars(totals(outcomes)),
        collisions=sum(len(each.collisions) - len(each.unavoidable) for each in outcomes),
        not_through=sum(not each.through for each in outcomes),
        not_through_baseline=sum(not each.through for each in baselines),
        not_through_alone=sum(each.baseline.through and not each.through for each in outcomes),
        time_mean=time,
        time_mean_baseline=baselines_time,
        time_ratio=time / baselines_time,
        entries_on_red=sum(each.broken_rules.count(RAN_RED) for each in outcomes),
        stop_signs_run=sum(each.broken_rules.count(RAN_STOP_SIGN) for each in outcomes),
        own_constraints=over_runs([each.constraints for each in outcomes]),
        runs_with_hard_braking_baseline=beyond([each.hardest_braking for each in baselines], HARD_BRAKING),
        runs_that_force_braking=sum(each.forced_braking > FORCED_BRAKING for each in outcomes),
        runs_that_force_braking_baseline=beyond([each.forced_braking for each in baselines], FORCED_BRAKING),
        jerk_median=float(np.median(jerks)),
        probability_bound_mean=stated,
        probability_observed=observed,
    )
