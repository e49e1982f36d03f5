"""`gpmpc campaign` in replayed traffic: what its runs come to, and the plot of one of them."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gpmpc_codegen.commands.junction.campaign_driving import OURS, Driving, ScoredRun, drive_plan
from gpmpc_codegen.commands.junction.campaign_plan import Plan, Run
from gpmpc_codegen.commands.junction.simulate import describe_run
from gpmpc_codegen.commands.junction.single_run import drive_again, write_run
from gpmpc_codegen.commands.junction.stand_in import StandIn
from gpmpc_codegen.commands.results import save_result
from gpmpc_codegen.junction.pipeline import JunctionPipeline
from gpmpc_codegen.junction.report import wording
from gpmpc_codegen.junction.traffic.campaign_result import Campaign, ConditionScore, Incident, RunRow, Score
from gpmpc_codegen.junction.traffic.closed_loop import Scenario
from gpmpc_codegen.junction.traffic.conditions import Conditions
from gpmpc_codegen.junction.traffic.scores import replayed_score, totals
from gpmpc_codegen.junction.traffic.user_constraints import ConstraintScore, over_runs
from gpmpc_codegen.junction.verification.simulation import RunSummary
from gpmpc_codegen.report.junit import Case, junit

_JUNIT_PROPERTIES = ("seed", "cross_validated", "judged_by", "target", "backend", "precision", "image_sha256")


@dataclass(frozen=True)
class Replay(RunSummary):
    conditions: str  # their name
    own_constraints: list[ConstraintScore]
    animation: str
    table: str  # of its steps, as CSV
    prediction_plot: str  # the paper's four plots, of the vehicle that is timed to meet the ego
    by_run: list[RunRow]  # its row in the campaign
    runs: int = 1


def replayed_campaign(
    base: JunctionPipeline, plan: Plan[Scenario], driving: Driving, baselines: Sequence[str] = ()
) -> Campaign:
    scored, record = drive_plan(base, plan, driving, baselines)
    ours, groups = scored[OURS], defaultdict(list)
    for each in ours:
        groups[each.run.scenario.conditions, each.run.traffic].append(each)
    by_condition = [_condition_score(*key, runs) for key, runs in groups.items()]
    outcomes = [each.outcome for each in ours]
    result = Campaign(
        **vars(record),
        runs=len(ours),
        collisions=sum(each.collisions for each in by_condition),
        collisions_counted_apart=sum(each.collisions_counted_apart for each in by_condition),
        collisions_unavoidable=sum(each.collisions_unavoidable for each in by_condition),
        deadlocks=sum(each.deadlocks for each in by_condition),
        stop_signs_run=sum(len(each.broken_rules) for each in outcomes),
        own_constraints=over_runs([each.constraints for each in outcomes]),
        not_through=sum(not each.through for each in outcomes),
        time_ratio=sum(each.last_time for each in outcomes)
        / max(sum(each.baseline.seconds for each in outcomes), 1e-9),
        conditions=by_condition,
        unavoidable_runs=[each.run.number for each in ours if each.outcome.unavoidable],
        incidents=[_incident(each) for each in ours if not each.passed],
        single=_by_contender(scored, "single"),
        full=_by_contender(scored, "full"),
        routes=sorted({_route_of(run) or "ego.path" for run in plan.runs}),
        vehicles=len({run.scenario.tracks[0].id for run in plan.runs}),
        by_run=[each.row(plan, base.project.folder) for each in ours],
    )
    about = {key: getattr(result, key) for key in _JUNIT_PROPERTIES}
    about["conditions"] = "; ".join(dict.fromkeys(run.scenario.conditions.name for run in plan.runs))
    about["not_done"] = " ".join(wording.not_done(result))
    return save_result(base, plan.name, result, junit(plan.name, list(map(_junit_case, ours)), about))


def replay_run(
    base: JunctionPipeline, plan: Plan[Scenario], number: int, stand_in: StandIn, contender: str = OURS
) -> Replay:
    single, scenario = drive_again(base.project.folder, plan, number, stand_in, contender), plan.run(number).scenario
    files = write_run(single, base.project.results, f"run-{number}")
    beside = Path(files.plot.removesuffix(".png") + "-prediction.png")
    summary = describe_run(single.design, scenario, single.steps, beside)
    return Replay(
        **vars(summary) | vars(files),
        conditions=scenario.conditions.name,
        own_constraints=single.scored.outcome.constraints,
        prediction_plot=summary.plot,
        by_run=[single.row],
    )


def _by_contender(scored: Mapping[str, list[ScoredRun[Scenario]]], traffic: str) -> dict[str, Score]:
    outcomes = {name: [each.outcome for each in runs if each.run.traffic == traffic] for name, runs in scored.items()}
    return {name: replayed_score(each) for name, each in outcomes.items() if each}


def _route_of(run: Run[Scenario]) -> str | None:
    return None if run.site.settings.ego.path else run.route


def _incident(scored: ScoredRun[Scenario]) -> Incident:
    run, outcome = scored.run, scored.outcome
    return Incident(
        run=run.number,
        traffic=run.traffic,
        route=_route_of(run),
        conditions=run.scenario.conditions.name,
        scenario=run.scenario.description,
        collisions=[] if outcome.unavoidable else outcome.collisions,
        finished=outcome.through,
        broken_rules=scored.broken_rules,
    )


def _condition_score(conditions: Conditions, traffic: str, runs: Sequence[ScoredRun[Scenario]]) -> ConditionScore:
    outcomes = [each.outcome for each in runs]
    score = replayed_score(outcomes)
    chosen: dict[str, Any] = {name: getattr(conditions, name) for name in ("plant", "actuators", "sensor", "start")}
    return ConditionScore(
        **vars(totals(outcomes)),
        name=conditions.name + (", full traffic" if traffic == "full" else ""),
        **chosen,
        parameters=dict(conditions.parameters),
        traffic=traffic,
        collisions=sum(len(each.counted) for each in runs),
        collisions_counted_apart=sum(len(each.counted_apart) for each in runs),
        deadlocks=sum(each.is_deadlock for each in runs),
        lateral_acceleration_max=score.lateral_acceleration_max,
        delay_mean=score.delay_mean,
    )


def _junit_case(scored: ScoredRun[Scenario]) -> Case:
    run, outcome, counted = scored.run, scored.outcome, len(scored.counted)
    detail = (
        f"{run.scenario.description}: {counted} collisions, and {len(outcome.collisions) - counted} "
        f"{'unavoidable' if outcome.unavoidable else 'from behind'}; "
        f"{'through' if outcome.through else 'not through'}, with a delay of {outcome.delay:.1f} s"
    ) + "".join(f"; the ego {each}" for each in scored.broken_rules)
    under = "" if run.scenario.conditions == Conditions("kinematic") else f", {run.scenario.conditions.name}"
    return Case(f"run {run.number} ({run.traffic}{under})", scored.passed, detail)
