"""What the runs of a replayed campaign come to, and which of them fail it."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from gpmpc_codegen.commands.junction.campaign_plan import ReplayPlan, Run
from gpmpc_codegen.commands.results import junit_file
from gpmpc_codegen.junction.pipeline import JunctionPipeline
from gpmpc_codegen.junction.traffic.campaign import summarise
from gpmpc_codegen.junction.traffic.campaign_result import Campaign, ConditionScore, Incident, Score
from gpmpc_codegen.junction.traffic.closed_loop import Collision
from gpmpc_codegen.junction.traffic.conditions import Conditions
from gpmpc_codegen.junction.traffic.runs import Outcome
from gpmpc_codegen.junction.traffic.user_constraints import failures, over_runs
from gpmpc_codegen.report.junit import Case
from gpmpc_codegen.toolchain.images import read_image
from gpmpc_codegen.toolchain.output import Build

OURS = "controller"

Driven = tuple[Run, Outcome]


def ours_of(outcomes: Mapping[tuple[str, str], list[Driven]]) -> list[Driven]:
    pairs = [pair for (_, name), own in outcomes.items() if name == OURS for pair in own]
    return sorted(pairs, key=lambda pair: pair[0].number)


def summary(
    base: JunctionPipeline, build: Build, outcomes: Mapping[tuple[str, str], list[Driven]], plan: ReplayPlan
) -> Campaign:
    scores: dict[str, dict[str, Score]] = {"single": {}, "full": {}}
    for (traffic, name), pairs in outcomes.items():
        scores[traffic][name] = summarise([outcome for _, outcome in pairs])
    ours = ours_of(outcomes)
    incidents = [
        Incident(
            run=run.number,
            traffic=run.traffic,
            route=_route_of(run),
            conditions=run.scenario.conditions.name,
            scenario=run.scenario.description,
            collisions=[] if outcome.unavoidable else list(outcome.collisions),
            finished=outcome.finished,
            broken_rules=_broken(outcome),
        )
        for run, outcome in ours
        if _failed(run, outcome)
    ]
    groups: dict[tuple[Conditions, str], list[Driven]] = defaultdict(list)
    for run, outcome in ours:
        groups[run.scenario.conditions, run.traffic].append((run, outcome))
    by_condition = [_condition_score(*key, pairs) for key, pairs in groups.items()]
    return Campaign(
        passed=not incidents,
        runs=len(ours),
        collisions=sum(each.collisions for each in by_condition),
        collisions_counted_apart=sum(each.collisions_counted_apart for each in by_condition),
        collisions_unavoidable=sum(each.collisions_unavoidable for each in by_condition),
        deadlocks=sum(each.deadlocks for each in by_condition),
        stop_signs_run=sum(len(outcome.broken_rules) for _, outcome in ours),
        own_constraints=over_runs([outcome.constraints for _, outcome in ours]),
        not_through=sum(not outcome.finished for _, outcome in ours),
        time_ratio=sum(each.seconds for _, each in ours)
        / max(sum(each.seconds - each.delay for _, each in ours), 1e-9),
        conditions=by_condition,
        unavoidable_runs=[run.number for run, outcome in ours if outcome.unavoidable],
        incidents=incidents,
        single=scores["single"],
        full=scores["full"],
        routes=sorted({_route_of(run) or "ego.path" for run, _ in ours}),
        routes_not_driven=plan.routes_not_driven,
        left_out=plan.left_out,
        judged_by=plan.judged_by,
        vehicles=len({run.scenario.tracks[0].id for run, _ in ours}),
        seed=plan.seed,
        cross_validated=plan.cross_validated,
        target="host",
        backend=build.manifest["backend"],
        precision=build.manifest["precision"],
        image_sha256=read_image(build.deliverable).sha256,
        made_from=base.results_key,
        junit=str(junit_file(base, "campaign")),
    )


def _route_of(run: Run) -> str | None:
    return None if run.site.settings.ego.path else run.route


def _condition_score(conditions: Conditions, traffic: str, pairs: Sequence[Driven]) -> ConditionScore:
    score = summarise([outcome for _, outcome in pairs])
    chosen: dict[str, Any] = vars(conditions) | {"parameters": dict(conditions.parameters)}
    return ConditionScore(
        name=conditions.name + (", full traffic" if traffic == "full" else ""),
        **chosen,
        traffic=traffic,
        runs=score.runs,
        collisions=sum(_held_against(*pair) for pair in pairs),
        collisions_counted_apart=sum(_is_apart(run, each) for run, outcome in pairs for each in outcome.collisions),
        collisions_unavoidable=score.collisions_unavoidable,
        deadlocks=sum(_is_deadlock(*pair) for pair in pairs),
        route_distance_max=score.route_distance_max,
        jerk_max=score.jerk_max,
        lateral_acceleration_max=score.lateral_acceleration_max,
        runs_with_hard_braking=score.runs_with_hard_braking,
        delay_mean=score.delay_mean,
        fallback_steps=score.fallback_steps,
    )


def junit_case(run: Run, outcome: Outcome) -> Case:
    counted_in, conditions = _held_against(run, outcome), run.scenario.conditions
    detail = (
        f"{run.scenario.description}: {counted_in} collisions, and {len(outcome.collisions) - counted_in} "
        f"{'unavoidable' if outcome.unavoidable else 'from behind'}; "
        f"{'through' if outcome.finished else 'not through'}, with a delay of {outcome.delay:.1f} s"
    ) + "".join(f"; the ego {each}" for each in _broken(outcome))
    under = "" if conditions == Conditions("kinematic") else f", {conditions.name}"
    return Case(f"run {run.number} ({run.traffic}{under})", not _failed(run, outcome), detail)


def _is_apart(run: Run, collision: Collision) -> bool:
    """Replayed traffic does not brake for a waiting ego."""
    return run.traffic == "full" and collision.from_behind


def _held_against(run: Run, outcome: Outcome) -> int:
    """The collisions that fail a campaign."""
    return 0 if outcome.unavoidable else sum(not _is_apart(run, collision) for collision in outcome.collisions)


def _is_deadlock(run: Run, outcome: Outcome) -> bool:
    """Full traffic may never leave a gap, so only a run against one vehicle has to finish."""
    return run.traffic == "single" and not outcome.finished


def _broken(outcome: Outcome) -> list[str]:
    return outcome.broken_rules + failures(outcome.constraints)


def _failed(run: Run, outcome: Outcome) -> bool:
    return _is_deadlock(run, outcome) or _held_against(run, outcome) > 0 or bool(_broken(outcome))
