"""`gpmpc campaign` among drivers who react: what its runs come to, and the plot of one of them."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from gpmpc_codegen.commands.junction.campaign_driving import OURS, Driving, ScoredRun, drive_plan
from gpmpc_codegen.commands.junction.campaign_plan import Plan, Run
from gpmpc_codegen.commands.junction.single_run import drive_again, write_run
from gpmpc_codegen.commands.junction.stand_in import StandIn
from gpmpc_codegen.commands.results import save_result
from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.junction.pipeline import JunctionPipeline
from gpmpc_codegen.junction.report import wording
from gpmpc_codegen.junction.traffic.campaign_result import (
    ContenderResult,
    JudgedCollision,
    RunRow,
    TrafficCampaign,
    TrafficIncident,
    TrafficScore,
)
from gpmpc_codegen.junction.traffic.live_world import LiveEpisode
from gpmpc_codegen.junction.traffic.scores import traffic_score
from gpmpc_codegen.junction.traffic.user_constraints import ConstraintScore
from gpmpc_codegen.report.junit import Case, junit

_JUNIT_PROPERTIES = ("source", "judged_by", "seed", "backend", "precision", "image_sha256")


@dataclass(frozen=True)
class TrafficReplay(TrafficIncident):
    seconds: float
    seconds_baseline: float
    own_constraints: list[ConstraintScore]
    plot: str
    animation: str
    table: str  # of its steps, as CSV
    by_run: list[RunRow]  # its row in the campaign
    runs: int = 1


def traffic_campaign(
    base: JunctionPipeline, plan: Plan[LiveEpisode], driving: Driving, baselines: Sequence[str] = ()
) -> TrafficCampaign:
    scored, record = drive_plan(base, plan, driving, baselines)
    ours = scored[OURS]
    if not any(each.outcome.vehicles for each in ours):
        raise GpmpcError(
            f"{plan.source}: the ego met no one in any run. Let its traffic flow for at least five minutes."
        )
    results = {name: _result_of(base, plan, name, runs) for name, runs in scored.items()}
    result = TrafficCampaign(
        **vars(results.pop(OURS)), **vars(record), traffic=plan.traffic, source=plan.source, baselines=results
    )
    cases = [
        Case(f"run {each.run.number} ({each.run.route})", each.passed, wording.trip(_incident(each))) for each in ours
    ]
    about = {key: getattr(result, key) for key in _JUNIT_PROPERTIES} | {"not_done": " ".join(wording.not_done(result))}
    return save_result(base, plan.name, result, junit(plan.name, cases, about))


def replay_in_traffic(
    base: JunctionPipeline, plan: Plan[LiveEpisode], number: int, stand_in: StandIn, contender: str = OURS
) -> TrafficReplay:
    single = drive_again(base.project.folder, plan, number, stand_in, contender)
    files = write_run(single, base.project.results, f"run-{plan.traffic}-{number}")
    return TrafficReplay(
        **vars(_incident(single.scored)),
        seconds=single.row.seconds,
        seconds_baseline=single.row.seconds_baseline,
        own_constraints=single.scored.outcome.constraints,
        **vars(files),
        by_run=[single.row],
    )


def _result_of(
    base: JunctionPipeline, plan: Plan[LiveEpisode], contender: str, runs: Sequence[ScoredRun[LiveEpisode]]
) -> ContenderResult:
    def grouped(key: Callable[[Run[LiveEpisode]], str]) -> dict[str, TrafficScore]:
        groups = defaultdict(list)
        for each in runs:
            groups[key(each.run)].append(each.outcome)
        return {group: traffic_score(outcomes) for group, outcomes in groups.items()}

    giving_way = [each.outcome for each in runs if each.outcome.must_give_way]
    return ContenderResult(
        **vars(traffic_score([each.outcome for each in runs])),
        giving_way=traffic_score(giving_way) if giving_way else None,
        by_route=grouped(lambda run: run.route),
        by_condition=grouped(lambda run: run.scenario.conditions.name),
        by_run=[each.row(plan, base.project.folder, contender) for each in runs],
        incidents=[_incident(each) for each in runs if each.outcome.collisions or not each.passed],
    )


def _incident(scored: ScoredRun[LiveEpisode]) -> TrafficIncident:
    run, outcome = scored.run, scored.outcome
    about = run.number, run.route, run.scenario.conditions.name, run.scenario.description
    collisions = [JudgedCollision(**vars(each), unavoidable=each in outcome.unavoidable) for each in outcome.collisions]
    return TrafficIncident(
        *about, collisions, scored.broken_rules, outcome.through, outcome.last_reason, outcome.decisions.held_by
    )
