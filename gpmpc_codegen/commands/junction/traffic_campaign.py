"""`gpmpc campaign` among drivers who react: what its runs come to, and the plot of one of them."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass

from gpmpc_codegen.commands.junction.campaign_driving import OURS, Driving, ScoredRun, drive_plan
from gpmpc_codegen.commands.junction.campaign_plan import Plan, Run
from gpmpc_codegen.commands.junction.stand_in import StandIn
from gpmpc_codegen.commands.results import save_result
from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.junction.pipeline import JunctionPipeline
from gpmpc_codegen.junction.report import wording
from gpmpc_codegen.junction.report.animation import animation
from gpmpc_codegen.junction.report.html import render_run
from gpmpc_codegen.junction.report.trip_plot import trip_figure
from gpmpc_codegen.junction.runtime.controller import Probe
from gpmpc_codegen.junction.traffic.campaign_result import (
    JudgedCollision,
    TrafficCampaign,
    TrafficIncident,
    TrafficScore,
)
from gpmpc_codegen.junction.traffic.live_world import LiveEpisode
from gpmpc_codegen.junction.traffic.outcome import judge
from gpmpc_codegen.junction.traffic.runs import drive_run
from gpmpc_codegen.junction.traffic.scores import traffic_score
from gpmpc_codegen.junction.traffic.user_constraints import ConstraintScore
from gpmpc_codegen.report.figures import save_figure
from gpmpc_codegen.report.junit import Case, junit
from gpmpc_codegen.storage import write_atomically

_JUNIT_PROPERTIES = ("source", "judged_by", "seed", "backend", "precision", "image_sha256")


@dataclass(frozen=True)
class TrafficReplay(TrafficIncident):
    seconds: float
    seconds_baseline: float
    own_constraints: list[ConstraintScore]
    plot: str
    animation: str
    runs: int = 1


def traffic_campaign(base: JunctionPipeline, plan: Plan[LiveEpisode], driving: Driving) -> TrafficCampaign:
    scored, record = drive_plan(base, plan, driving)
    ours = scored[OURS]
    if not any(each.outcome.vehicles for each in ours):
        raise GpmpcError(
            f"{plan.source}: the ego met no one in any run. Let its traffic flow for at least five minutes."
        )

    def grouped(key: Callable[[Run[LiveEpisode]], str]) -> dict[str, TrafficScore]:
        groups = defaultdict(list)
        for each in ours:
            groups[key(each.run)].append(each.outcome)
        return {group: traffic_score(outcomes) for group, outcomes in groups.items()}

    result = TrafficCampaign(
        **vars(traffic_score([each.outcome for each in ours])),
        **vars(record),
        traffic=plan.traffic,
        source=plan.source,
        by_route=grouped(lambda run: run.route),
        by_condition=grouped(lambda run: run.scenario.conditions.name),
        incidents=[_incident(each) for each in ours if each.outcome.collisions or not each.passed],
    )
    cases = [
        Case(f"run {each.run.number} ({each.run.route})", each.passed, wording.trip(_incident(each))) for each in ours
    ]
    about = {key: getattr(result, key) for key in _JUNIT_PROPERTIES} | {"not_done": " ".join(wording.not_done(result))}
    return save_result(base, plan.name, result, junit(plan.name, cases, about))


def replay_in_traffic(base: JunctionPipeline, run: Run[LiveEpisode], stand_in: StandIn) -> TrafficReplay:
    design = run.design
    with Probe(stand_in.build(run.site), stand_in.budget) as controller:
        driven = drive_run(design, run.scenario, controller)
    outcome = judge(design, run.scenario, driven)
    incident = _incident(ScoredRun(run, outcome))
    plot, page = (base.project.results / f"run-{run.traffic}-{run.number}.{ending}" for ending in ("png", "html"))
    save_figure(trip_figure(design, driven.steps), plot)
    write_atomically(page, render_run(wording.trip(incident), animation(design, driven.steps)).encode(errors="replace"))
    return TrafficReplay(
        **vars(incident),
        seconds=outcome.seconds,
        seconds_baseline=outcome.baseline.seconds,
        own_constraints=outcome.constraints,
        plot=str(plot),
        animation=str(page),
    )


def _incident(scored: ScoredRun[LiveEpisode]) -> TrafficIncident:
    run, outcome = scored.run, scored.outcome
    about = run.number, run.route, run.scenario.conditions.name, run.scenario.description
    collisions = [JudgedCollision(**vars(each), unavoidable=each in outcome.unavoidable) for each in outcome.collisions]
    return TrafficIncident(*about, collisions, scored.broken_rules, outcome.through, outcome.last_reason)
