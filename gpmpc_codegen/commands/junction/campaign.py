"""`gpmpc campaign`."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path

from gpmpc_codegen.commands.junction.campaign_plan import ReplayPlan, Run, combine, plan_replays
from gpmpc_codegen.commands.junction.campaign_sites import choose_routes
from gpmpc_codegen.commands.junction.campaign_summary import OURS, Driven, junit_case, ours_of, summary
from gpmpc_codegen.commands.junction.opening import open_junction
from gpmpc_codegen.commands.junction.stand_in import StandIn, stand_in_for
from gpmpc_codegen.commands.junction.traffic_campaign import TripReplay, drive_trips, plan_trips, replay_trip
from gpmpc_codegen.commands.public import command
from gpmpc_codegen.commands.results import forget_result, save_result
from gpmpc_codegen.commands.simulate import describe_run
from gpmpc_codegen.errors import GpmpcError, suggestion
from gpmpc_codegen.junction.pipeline import JunctionPipeline
from gpmpc_codegen.junction.planning.margins import Margins
from gpmpc_codegen.junction.runtime.controller import Probe
from gpmpc_codegen.junction.traffic.campaign import run_jobs
from gpmpc_codegen.junction.traffic.campaign_result import Campaign
from gpmpc_codegen.junction.traffic.car import Car
from gpmpc_codegen.junction.traffic.runs import Job, files_to_run, run_steps
from gpmpc_codegen.junction.traffic.trip_result import TrafficCampaign
from gpmpc_codegen.junction.traffic.user_constraints import ConstraintScore, score_constraints
from gpmpc_codegen.junction.verification.simulation import RunSummary
from gpmpc_codegen.progress import counted
from gpmpc_codegen.project.folder import Location
from gpmpc_codegen.report import wording
from gpmpc_codegen.report.junit import junit

TRAFFIC = ("replay", "reactive", "sumo")
BASELINES = ("wait", "constant-velocity", "paper")

_TRAFFIC_RUNS = 20
_RUNS_PER_JOB = 10
_JUNIT_PROPERTIES = ("seed", "cross_validated", "judged_by", "target", "backend", "precision", "image_sha256")


@dataclass(frozen=True)
class Replay(RunSummary):
    conditions: str  # their name
    own_constraints: list[ConstraintScore]
    runs: int = 1


@command
def campaign(
    project: Location = ".",
    *,
    runs: int = 100,
    traffic_runs: int | None = None,
    routes: Sequence[str] = (),
    plants: Sequence[str] = (),
    actuators: Sequence[float] = (),
    sensors: Sequence[str] = (),
    starts: Sequence[str] = (),
    baselines: Sequence[str] | None = None,
    cross_validate: bool = False,
    seed: int = 0,
    backend: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    replay: int | None = None,
    traffic: str | None = None,
    sumo: Location | None = None,
    target: str | None = None,
    parameters: Mapping[str, float | str] | None = None,
) -> Campaign | Replay | TrafficCampaign | TripReplay:
    """Drive the compiled controller against held-out vehicles that are timed to collide with it.

    `runs` meet one vehicle each, and `traffic_runs` meet it among all the others that were recorded with it.
    By default there are 20 of those, and all `baselines` drive the same runs.
    They are driven under each combination of `plants` ("kinematic", "dynamic", "own"), `actuators` (factors on the
    declared dead time and lags), `sensors` ("perfect", "imperfect") and `starts` ("approach", "anywhere"). The defaults
    are the first of each, a factor of 1, and your own vehicle model if the project has one. Runs in full traffic start
    only on the approach.
    With `replay`, plot that one run of the same campaign instead.

    With `traffic` "reactive", the ego takes the place of `runs` held-out drivers, and the others react to it. With
    "sumo", it drives in the scenario `sumo`, beside SUMO's own driver. Neither takes `traffic_runs` or `baselines`.

    With a microcontroller as `target`, the host computes as that would: in its precision, and within its budget.
    Your edits to that build's generated sources are driven too. `parameters` are those of your own problem, whose
    constraints are scored in every run.
    """
    traffic = traffic or ("sumo" if sumo else "replay")
    if traffic not in TRAFFIC:
        raise GpmpcError(f"There is no traffic '{traffic}'. {suggestion(traffic, TRAFFIC)}")
    if (traffic == "sumo") != bool(sumo):
        raise GpmpcError("--traffic sumo and --sumo FILE.sumocfg go together. Give both, or neither.")
    if traffic != "replay" and baselines:
        raise GpmpcError(
            f"--baselines are driven only in replayed traffic. With --traffic {traffic}, the ego is compared with "
            f"{'the recorded humans' if traffic == 'reactive' else 'the driver of SUMO'}. Leave out --baselines."
        )
    base = open_junction(project)
    for name in baselines or ():
        if name not in BASELINES:
            raise GpmpcError(f"There is no baseline '{name}'. {suggestion(name, BASELINES)}")
    full = 0 if traffic != "replay" else _TRAFFIC_RUNS if traffic_runs is None else traffic_runs
    if min(runs, full, seed) < 0 or runs + full == 0 or (workers is not None and workers < 1):
        raise GpmpcError("A campaign needs at least one run and one worker, and no count or seed may be negative.")
    conditions = combine(base, plants, actuators, sensors, starts, parameters)
    stand_in = stand_in_for(base, target, backend)
    without_effect = {
        "--traffic-runs has no effect here, since runs in full replayed traffic need --traffic replay and --start "
        "approach.": traffic_runs and not (full and any(each.start == "approach" for each in conditions)),
        "--workers has no effect with --scheduler, since the cluster has its own.": workers and scheduler,
        "The baseline 'paper' was not driven, since the project has that predictor, or a predictor.model.": (
            "paper" in (baselines or ()) and not _has_papers_baseline(base)
        ),
    }
    left_out = [words for words, applies in without_effect.items() if applies]
    if traffic != "replay":
        if any(each.start != "approach" for each in conditions):
            raise GpmpcError("Among drivers who react, every run starts on the approach. Leave out --start.")
        plan = plan_trips(base, Path(sumo) if sumo else None, routes, runs, seed, cross_validate, conditions)
        if replay is not None:
            return replay_trip(base, plan, _one_of(len(plan.runs), replay), stand_in)
        return drive_trips(base, replace(plan, left_out=plan.left_out + left_out), stand_in, workers, scheduler)
    counts = {"single": runs, "full": full}
    planned = plan_replays(base, choose_routes(base, routes, cross_validate), counts, seed, conditions)
    if replay is not None:
        return _replay(base, planned.runs[_one_of(len(planned.runs), replay)], stand_in)
    planned = replace(planned, left_out=planned.left_out + left_out)
    return _drive(base, planned, BASELINES if baselines is None else baselines, stand_in, (workers, scheduler))


def _has_papers_baseline(base: JunctionPipeline) -> bool:
    return base.settings.predictor.kind != "paper" and not base.settings.predictor.model


def _one_of(count: int, number: int) -> int:
    if not 0 <= number < count:
        raise GpmpcError(f"This campaign has the runs 0 to {count - 1}. Pass the options that it ran with.")
    return number


def short_campaign(base: JunctionPipeline, runs: int, stand_in: StandIn) -> Campaign:
    """Against one vehicle at a time, beside the one baseline that needs no other build."""
    planned = plan_replays(base, choose_routes(base, (), False), {"single": runs}, 0)
    return _drive(base, planned, ["wait"], stand_in, (None, None))


def _drive(
    base: JunctionPipeline,
    plan: ReplayPlan,
    baselines: Sequence[str],
    stand_in: StandIn,
    where: tuple[int | None, str | None],
) -> Campaign:
    """`where` is the number of workers and the scheduler."""
    forget_result(base, "campaign")
    build, planned = stand_in.build(base), plan.runs
    names = [OURS, *(name for name in dict.fromkeys(baselines) if name != "paper" or _has_papers_baseline(base))]
    batches = list(_batches(planned, names, stand_in))
    outcomes: dict[tuple[str, str], list[Driven]] = defaultdict(list)
    results = counted(run_jobs([job for *_, job in batches], *where), "Running the campaign", len(batches))
    for results_of_job, (name, chosen, _) in zip(results, batches, strict=True):
        outcomes[chosen[0].traffic, name] += zip(chosen, results_of_job, strict=True)
    used = stand_in.use_of_budget([outcome.metering for _, outcome in ours_of(outcomes)])
    left_out = plan.left_out + stand_in.edits_left_out(base)
    result = replace(summary(base, build, outcomes, plan), instructions=used, left_out=left_out)
    about = {key: getattr(result, key) for key in _JUNIT_PROPERTIES}
    about["conditions"] = "; ".join(dict.fromkeys(run.scenario.conditions.name for run in planned))
    about["not_done"] = " ".join(wording.not_done(result))
    return save_result(
        base, "campaign", result, junit("campaign", [junit_case(*pair) for pair in ours_of(outcomes)], about)
    )


def _contender(site: JunctionPipeline, name: str) -> JunctionPipeline:
    if name == OURS:
        return site
    kind = "paper" if name == "paper" else "calibrated"
    if kind != site.settings.predictor.kind:
        site = site.variant(predictor={"kind": kind, "threshold": None, "model": None})
    return site.with_margins(Margins().at_constant_velocity()) if name == "constant-velocity" else site


def _batches(planned: Sequence[Run], names: Sequence[str], stand_in: StandIn) -> Iterator[tuple[str, list[Run], Job]]:
    for site, name in product(dict.fromkeys(run.site for run in planned), names):
        contender = _contender(site, name)
        # The user's edits are to their own controller, and another predictor's code has no place for them.
        build = (stand_in if contender is site else replace(stand_in, edited=None)).build(contender)
        files, car, budget = files_to_run(build), Car.of(site.design), stand_in.budget if name == OURS else None
        for design, traffic in product(contender.design.on_each_route, ("single", "full")):
            own = [run for run in planned if (run.site, run.route, run.traffic) == (site, design.route_name, traffic)]
            for first in range(0, len(own), _RUNS_PER_JOB):
                chosen = own[first : first + _RUNS_PER_JOB]
                scenarios = tuple(run.scenario for run in chosen)
                yield name, chosen, Job(design, build.manifest, files, name == "wait", scenarios, car, budget)


def _replay(base: JunctionPipeline, run: Run, stand_in: StandIn) -> Replay:
    design, scenario = run.design, run.scenario
    with Probe(stand_in.build(run.site), stand_in.budget) as controller:
        steps = list(run_steps(design, scenario, controller))
    summary = describe_run(design, scenario, steps, base.project.results / f"run-{run.number}.png")
    return Replay(
        **vars(summary), conditions=scenario.conditions.name, own_constraints=score_constraints(design, steps)
    )
