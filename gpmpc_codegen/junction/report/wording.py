"""The junction's results in words and tables, the same on the terminal and in the report."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

from gpmpc_codegen.report.findings import code_answer
from gpmpc_codegen.report.numbers import Cell, cell, percent

if TYPE_CHECKING:
    from gpmpc_codegen.junction.planning.user_problem import UserProblem
    from gpmpc_codegen.junction.report.evidence import RecordingsSummary
    from gpmpc_codegen.junction.traffic.budget_use import BudgetUse
    from gpmpc_codegen.junction.traffic.campaign_result import (
        Campaign,
        ConditionScore,
        Incident,
        Score,
        TrafficCampaign,
        TrafficIncident,
        TrafficScore,
    )
    from gpmpc_codegen.junction.traffic.closed_loop import Collision
    from gpmpc_codegen.junction.traffic.user_constraints import ConstraintScore
    from gpmpc_codegen.junction.verification.arrival_coverage import ArrivalCoverage
    from gpmpc_codegen.junction.verification.result import JunctionVerification
    from gpmpc_codegen.junction.verification.simulation import RunSummary
    from gpmpc_codegen.junction.verification.validation import Validation


_CONFIDENCE = 0.95
_JUDGES = {
    "map": "the map",
    "sumo": "SUMO's network",
    "rules": "the project's [rules], since there is no map with rules, so a wrong rule goes unnoticed",
}
_UNAVOIDABLE = "Of those, unavoidable"
_CAMPAIGN_ROWS: dict[str, Callable[[Score], Cell]] = {
    "Runs": lambda score: score.runs,
    "Collisions": lambda score: score.collisions,
    "Of those, from behind in lane": lambda score: score.collisions_from_behind,
    _UNAVOIDABLE: lambda score: score.collisions_unavoidable,
    "Unfinished": lambda score: score.unfinished,
    "Mean delay (s)": lambda score: score.delay_mean,
    "Share of steps keeping the time gap": lambda score: score.distance_kept,
    "Probability bound": lambda score: score.probability_bound_mean,
    "Runs that brake over 4 m/s\N{SUPERSCRIPT TWO}": lambda score: score.runs_with_hard_braking,
    "Switches from accelerating to braking, per run": lambda score: score.reversals_mean,
    "Fallback steps": lambda score: score.fallback_steps,
    "Median step (\N{MICRO SIGN}s)": lambda score: score.step_time.median_us,
    "Worst step (\N{MICRO SIGN}s)": lambda score: score.step_time.max_us,
}
_CONDITION_COLUMNS: dict[str, Callable[[ConditionScore], Cell]] = {
    "Runs": lambda score: score.runs,
    "Collisions that count": lambda score: score.collisions,
    "Unavoidable collisions": lambda score: score.collisions_unavoidable,
    "Deadlocks": lambda score: score.deadlocks,
    "Farthest off route (m)": lambda score: round(score.route_distance_max, 3),
    "Runs that brake hard": lambda score: score.runs_with_hard_braking,
    "Mean delay (s)": lambda score: score.delay_mean,
    "Fallback steps": lambda score: score.fallback_steps,
}
_COMPARED_ROWS: dict[str, Callable[[TrafficScore], Cell]] = {
    "Runs": lambda score: score.runs,
    "Collisions that count": lambda score: score.collisions,
    "Unavoidable collisions": lambda score: score.collisions_unavoidable,
    "Not through": lambda score: score.not_through,
    "Entries on red, stop signs run": lambda score: score.entries_on_red + score.stop_signs_run,
    "Mean time (s)": lambda score: score.time_mean,
    "Ratio of times": lambda score: score.time_ratio,
    "Runs that brake hard": lambda score: score.runs_with_hard_braking,
    "Runs that make others brake": lambda score: score.runs_that_force_braking,
}


def failure_rate_bound(runs: int) -> float:
    """The share of failing runs that so many independent runs without a failure rule out, at 95% confidence."""
    return 1 - (1 - _CONFIDENCE) ** (1 / runs) if runs else 1.0


def what_runs_show(runs: int) -> str:
    return (
        f"{runs:,} runs in traffic without a failure show only that, at {_CONFIDENCE:.0%} confidence, "
        f"fewer than {percent(failure_rate_bound(runs))} of such runs fail."
    )


def answer(question: str, passed: bool | None, runs: int = 0, reproduction: bool = False) -> str:
    """To either of the report's two questions. None leaves it open. `runs` passed in traffic."""
    if question == "code":
        return code_answer(bool(passed))
    if reproduction:
        return "This reproduces the paper's controller, with its known limits. It is not a design to drive with."
    if passed is False:
        return "The design is NOT fit to drive."
    words = "The design passed every check that was run." if passed else "The design has not been shown fit to drive."
    return f"{words} {what_runs_show(runs)}" if runs else words


def trip_tables(result: TrafficCampaign) -> list[tuple[list[str], list[list[Cell]]]]:
    """The totals beside the baseline's; then by route and by condition, where there are several."""
    totals: list[list[Cell]] = [
        ["Runs", result.runs, result.runs],
        ["Collisions that count", result.collisions, None],
        ["Unavoidable collisions", result.collisions_unavoidable, None],
        ["Not through", result.not_through, result.not_through_baseline],
        ["Mean time (s)", result.time_mean, result.time_mean_baseline],
        ["Ratio of times", result.time_ratio, None],
        ["Entries on red", result.entries_on_red, None],
        ["Stop signs run", result.stop_signs_run, None],
        ["Runs that brake hard", result.runs_with_hard_braking, result.runs_with_hard_braking_baseline],
        ["Runs that make others brake", result.runs_that_force_braking, result.runs_that_force_braking_baseline],
        ["Largest jerk, median run (m/s\N{SUPERSCRIPT THREE})", result.jerk_median, None],
        ["Largest jerk (m/s\N{SUPERSCRIPT THREE})", result.jerk_max, None],
        ["Farthest off route (m)", round(result.route_distance_max, 3), None],
        ["Fallback steps", result.fallback_steps, None],
    ]
    tables = [(["In traffic", "controller", "SUMO's driver" if result.traffic == "sumo" else "the humans"], totals)]
    for title, scores in (("Route", result.by_route), ("Condition", result.by_condition)):
        rows: list[list[Cell]] = [
            [name, each.runs, each.collisions, each.not_through, each.time_ratio, each.runs_with_hard_braking]
            for name, each in scores.items()
        ]
        tables += [([title, "Runs", "Collisions", "Not through", "Time ratio", "Brake hard"], rows)] * (len(rows) > 1)
    return tables + _comparison_tables(result) + constraint_tables(result.own_constraints)


def _comparison_tables(result: TrafficCampaign) -> list[tuple[list[str], list[list[Cell]]]]:
    """The controller beside `--baselines` on all routes; then on those that must give way, if that is not all."""
    contenders = {"controller": result, **result.baselines}
    groups: dict[str, dict[str, TrafficScore]] = {"All routes": dict(contenders)} if result.baselines else {}
    if result.giving_way and result.giving_way.runs < result.runs:
        groups["Routes that must give way"] = {
            name: each.giving_way for name, each in contenders.items() if each.giving_way
        }
    elif result.giving_way and groups:
        groups = {"All routes (each must give way)": groups["All routes"]}
    return [
        ([title, *scores], [[label, *map(figure, scores.values())] for label, figure in _COMPARED_ROWS.items()])
        for title, scores in groups.items()
    ]


def bound_kept(result: TrafficCampaign) -> list[str]:
    stated, observed = result.probability_bound_mean, result.probability_observed
    words = (
        f"The controller's lower bound on the probability that all drivers stay in their tubes averaged "
        f"{percent(stated)}. It falls as more drivers are in sight. "
        f"Every predicted vehicle stayed inside a tube on {percent(observed)} of the steps."
    )
    return [] if stated is None else [words]


def judged_by(result: Campaign | TrafficCampaign) -> str:
    return f"Stop signs and priorities were judged by {_JUDGES[result.judged_by]}."


def not_done(result: Campaign | TrafficCampaign) -> list[str]:
    """What was asked for, and left out."""
    return [f"{name} was not driven. {why}" for name, why in result.routes_not_driven.items()] + result.left_out


def outcome(result: Campaign | TrafficCampaign) -> str:
    if not result.passed:
        return "The campaign FAILED. Add --replay RUN to see a run."
    words = ["The campaign passed."]
    words += [f"Routes that it did not drive: {len(result.routes_not_driven)}."] * bool(result.routes_not_driven)
    return " ".join(words + soft_constraints_broken(result))


def soft_constraints_broken(result: Campaign | TrafficCampaign) -> list[str]:
    return [
        f"Your soft constraint '{each.name}' was broken in {each.runs_broken} of {result.runs} runs, by up to "
        f"{cell(each.largest_excess) if each.largest_excess_share is None else percent(each.largest_excess_share)}."
        for each in result.own_constraints
        if each.runs_broken and not each.hard
    ]


def constraint_tables(scores: list[ConstraintScore]) -> list[tuple[list[str], list[list[Cell]]]]:
    """One, if the user has any."""
    header = ["Your constraint", "Kind", "Runs broken", "Steps broken", "Largest excess", "Of its bound"]
    rows: list[list[Cell]] = [
        [
            *(each.name, "hard" if each.hard else "soft", each.runs_broken, each.steps_broken),
            *(each.largest_excess, percent(each.largest_excess_share)),
        ]
        for each in scores
    ]
    return [(header, rows)] * bool(rows)


def budget_use(used: BudgetUse | None) -> list[str]:
    if used is None:
        return []
    return [
        f"Each step was limited to {used.target}'s bound of {used.bound:,} instructions, and "
        f"{used.out_of_budget_steps:,} of {used.steps:,} ran out of budget. A step's counted cost, which is an "
        f"overestimate, was {used.median:,} at the median and {used.p999:,} at the 99.9th percentile."
    ]


def trip(run: TrafficIncident) -> str:
    events = [collision_words(each) + " It counts as unavoidable." * each.unavoidable for each in run.collisions]
    events += [f"The ego {each}." for each in run.broken_rules]
    if not run.through:
        events.append(f"The ego did not get through, and was waiting for: {run.held_by or 'nothing'}.")
    what = " ".join(events) or "The ego got through."
    return f"Run {run.run} ({run.route}, {run.conditions}), with {run.scenario}: {what}"


def campaign_tables(result: Campaign) -> list[tuple[list[str], list[list[Cell]]]]:
    """A header and rows for each kind of traffic that was run, with a column for each contender."""
    anywhere = result.collisions_unavoidable or any(each.start == "anywhere" for each in result.conditions)
    rows = {label: figure for label, figure in _CAMPAIGN_ROWS.items() if anywhere or label != _UNAVOIDABLE}
    return [
        ([title, *scores], [[label, *map(figure, scores.values())] for label, figure in rows.items()])
        for title, scores in (("One vehicle", result.single), ("Full traffic", result.full))
        if scores
    ] + constraint_tables(result.own_constraints)


def condition_table(result: Campaign) -> tuple[list[str], list[list[Cell]]]:
    """A header, and a row of the controller's figures for each condition."""
    rows = [[each.name, *(figure(each) for figure in _CONDITION_COLUMNS.values())] for each in result.conditions]
    return ["Condition", *_CONDITION_COLUMNS], rows


def incidents(result: Campaign) -> list[str]:
    lines = [_incident(each) for each in result.incidents]
    if result.unavoidable_runs:
        numbers = ", ".join(map(str, result.unavoidable_runs))
        lines.append(
            f"Runs whose collision full braking would not have avoided, and that are counted apart: {numbers}."
        )
    return lines


def _incident(run: Incident) -> str:
    what = " ".join([*map(collision_words, run.collisions), *(f"The ego {each}." for each in run.broken_rules)])
    return f"Run {run.run} ({run.conditions}), with {run.scenario}: {what or 'A deadlock.'}"


def collision_words(collision: Collision) -> str:
    """In full traffic, the vehicle need not be the one that the scenario is about."""
    how = " from behind" if collision.from_behind else ""
    where = ", where its track begins" if collision.at_first_sight else ""
    return (
        f"Vehicle {collision.vehicle} hits the ego{how} at {collision.time:.2f} s{where}, "
        f"with the ego at {3.6 * collision.ego_speed:.1f} km/h."
    )


def prediction_quality(result: Validation) -> list[str]:
    longest = result.by_horizon[-1]
    bound = "a tube" if longest.tracks_x is None else "the paper's bound on each axis"
    return [
        f"{result.horizons:,} horizons of {result.tracks} held-out tracks.",
        f"{percent(result.whole_tracks)} of the tracks never leave their tubes. If {result.omega:.1%} of each "
        f"track's horizons may miss, {percent(longest.tracks_both)} of the tracks stay within {bound}.",
        f"At the horizon's end: a mean error of {cell(result.end_error_mean)} m for moving vehicles "
        f"(constant velocity: {cell(result.constant_velocity_error_mean)} m), "
        f"and a median radius of {cell(result.end_radius_median)} m.",
        *([_arrival_quality(result.arrivals)] if result.arrivals else []),
    ]


def _arrival_quality(arrivals: ArrivalCoverage) -> str:
    return (
        f"In {arrivals.predictions:,} predictions for conflicts up to 8 s ahead, {percent(arrivals.earliest)} of the "
        f"drivers came no sooner than their earliest arrival, and {percent(arrivals.latest)} had left by their latest "
        f"departure. The median driver came {cell(arrivals.earliest_slack_median)} s after that earliest arrival."
    )


def run_summary(result: RunSummary) -> list[str]:
    lines = [
        f"{result.scenario}: {result.collisions} collisions "
        f"and {result.fallback_steps} fallbacks in {result.steps} steps.",
        *map(collision_words, result.collision_details),
        *["Full braking collides too, so this is counted apart. A replayed driver does not give way."]
        * bool(result.collisions_unavoidable),
        f"The ego slows to {3.6 * result.lowest_speed:.1f} km/h at {result.lowest_speed_time:.2f} s.",
    ]
    if result.least_distance is not None:
        lines.append(
            f"Least distance between the centres: {result.least_distance:.1f} m. "
            f"Least margin over the time gap: {result.least_distance_margin:.2f} m."
        )
    dropped = result.dropped_at.items()
    return lines + [
        f"The intention '{name}' is ruled out at {time:.2f} s." for name, time in dropped if time is not None
    ]


def movement_rows(recordings: RecordingsSummary) -> list[list[Cell]]:
    return [[row.approach, row.intention, row.tracks] for row in recordings.movements + recordings.rare_movements]


def compression_on_run(verification: JunctionVerification) -> str:
    error = verification.compression_error
    return (
        f"On this run, the tubes differ from the exact GPs' by {error.at_share:.3f} m at the "
        f"{error.share:.0%} quantile, and by {error.max:.3f} m at most. That includes intentions that the drivers did "
        f"not take; the compression budget of {error.budget:g} m applies only to those that they take."
    )


def problem_rows(problem: UserProblem) -> list[tuple[str, str, str]]:
    rows = [(each.name, "A state", "A measurement" if each.measured else "No measurement") for each in problem.states]
    rows += [(each.name, "An input", f"A range of {each.lower:g} to {each.upper:g}") for each in problem.inputs]
    rows += [
        (each.name, "A parameter", f"A range of {each.lower:g} to {each.upper:g}, and a default of {each.default:g}")
        for each in problem.parameters
    ]
    rows += [(each.name, "A cost", "") for each in problem.costs]
    for each in problem.constraints:
        bounds = " and ".join(f"{'a' if side == 'lower' else 'an'} {side} bound" for side in each.sides).capitalize()
        rows.append((each.name, f"A {'soft' if each.price else 'hard'} constraint", bounds))
    return rows
