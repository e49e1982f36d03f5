"""Driving a campaign's plan, in any kind of traffic, and deciding which runs fail it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Generic

from gpmpc_codegen.commands.junction.campaign_plan import EpisodeT, Plan, Run
from gpmpc_codegen.commands.junction.replay_command import replay_command
from gpmpc_codegen.commands.junction.stand_in import StandIn
from gpmpc_codegen.commands.results import forget_result, junit_file
from gpmpc_codegen.junction.pipeline import JunctionPipeline
from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.planning.margins import Margins
from gpmpc_codegen.junction.traffic.campaign_result import CampaignRecord, RunRow
from gpmpc_codegen.junction.traffic.car import Car
from gpmpc_codegen.junction.traffic.closed_loop import Collision
from gpmpc_codegen.junction.traffic.outcome import Outcome
from gpmpc_codegen.junction.traffic.user_constraints import failures
from gpmpc_codegen.junction.traffic.workers import Job, files_to_run, run_jobs
from gpmpc_codegen.junction.traffic.world import Baseline
from gpmpc_codegen.progress import counted
from gpmpc_codegen.project.target_settings import Budget
from gpmpc_codegen.toolchain.images import read_image
from gpmpc_codegen.toolchain.output import Build

OURS = "controller"

_REPLAYS_PER_JOB, _LIVE_RUNS_PER_JOB = 10, 5  # a live run takes longer
_AMONG = {"replay": "against replayed vehicles", "reactive": "among reacting drivers", "sumo": "in SUMO"}


@dataclass(frozen=True)
class Driving:
    """What drives a plan, and where."""

    stand_in: StandIn
    workers: int | None = None
    scheduler: str | None = None


@dataclass(frozen=True, eq=False)
class Contender:
    """The controller or a baseline, built for one site."""

    name: str
    design: Design  # by which its runs are laid out and judged
    build: Build
    car: Car
    budget: Budget | None

    @property
    def waits(self) -> bool:
        return self.name == "wait"


@dataclass(frozen=True, eq=False)
class ScoredRun(Generic[EpisodeT]):
    run: Run[EpisodeT]
    outcome: Outcome

    @property
    def counted_apart(self) -> list[Collision]:
        """Full replayed traffic does not brake for a waiting ego."""
        return [each for each in self.outcome.collisions if self.run.traffic == "full" and each.from_behind]

    @property
    def counted(self) -> list[Collision]:
        """The collisions that fail a campaign."""
        return [each for each in self.outcome.collisions if each not in self.outcome.unavoidable + self.counted_apart]

    @property
    def is_deadlock(self) -> bool:
        """Full replayed traffic may never leave a gap, so a run in it need not get through."""
        return self.run.traffic != "full" and not self.outcome.through

    @property
    def broken_rules(self) -> list[str]:
        """Of the road, and the user's hard constraints."""
        return self.outcome.broken_rules + failures(self.outcome.constraints)

    @property
    def passed(self) -> bool:
        return not (self.is_deadlock or self.counted or self.broken_rules)

    def row(self, plan: Plan[EpisodeT], project: Path, contender: str = OURS) -> RunRow:
        run, outcome = self.run, self.outcome
        return RunRow(
            run=run.number,
            traffic=run.traffic,
            route=run.route,
            conditions=run.scenario.conditions.name,
            scenario=run.scenario.description,
            must_give_way=outcome.must_give_way,
            passed=self.passed,
            through=outcome.through,
            seconds=outcome.last_time if plan.traffic == "replay" else outcome.seconds,
            seconds_baseline=outcome.baseline.seconds,
            collisions=len(self.counted),
            collisions_unavoidable=len(outcome.unavoidable),
            collisions_counted_apart=len(self.counted_apart),
            broken_rules=self.broken_rules,
            hardest_braking=outcome.hardest_braking,
            forced_braking=outcome.forced_braking,
            **vars(outcome.decisions),
            command=replay_command(plan.options, run.number, project, None if contender == OURS else contender),
        )


def has_papers_baseline(base: JunctionPipeline) -> bool:
    return base.settings.predictor.kind != "paper" and not base.settings.predictor.model


def drive_plan(
    base: JunctionPipeline, plan: Plan[EpisodeT], driving: Driving, baselines: Sequence[str] = ()
) -> tuple[dict[str, list[ScoredRun[EpisodeT]]], CampaignRecord]:
    """The runs of OURS and of each baseline, by their numbers."""
    forget_result(base, plan.name)
    stand_in, build = driving.stand_in, driving.stand_in.build(base)
    names = [OURS, *(name for name in dict.fromkeys(baselines) if name != "paper" or has_papers_baseline(base))]
    sites = dict.fromkeys(run.site for run in plan.runs)
    contenders = [(site, contender_for(site, name, stand_in, plan.traffic)) for site, name in product(sites, names)]
    if plan.traffic == "replay" or len(names) == 1:
        scored = _drive(plan, contenders, driving, {})
    else:  # the controller goes first, so that SUMO's own driver drives each run only once
        scored = _drive(plan, [each for each in contenders if each[1].name == OURS], driving, {})
        known = {each.run.number: each.outcome.baseline for each in scored[OURS]}
        scored |= _drive(plan, [each for each in contenders if each[1].name != OURS], driving, known)
    return scored, CampaignRecord(
        passed=all(each.passed for each in scored[OURS]),
        routes_not_driven=plan.routes_not_driven,
        left_out=plan.left_out + stand_in.edits_left_out(base),
        judged_by=plan.judged_by,
        seed=plan.seed,
        cross_validated=plan.cross_validated,
        **{key: build.manifest[key] for key in ("target", "backend", "precision")},
        image_sha256=read_image(build.deliverable).sha256,
        made_from=base.results_key,
        junit=str(junit_file(base, plan.name)),
        options=dict(plan.options),
        instructions=stand_in.use_of_budget([each.outcome.cost for each in scored[OURS]]),
    )


def contender_for(site: JunctionPipeline, name: str, stand_in: StandIn, traffic: str) -> Contender:
    """Among drivers who react, the start and the judge depend on the design, so every contender gets the site's."""
    variant = _contender(site, name)
    # The user's edits are to their own controller, and another predictor's code has no place for them.
    build = (stand_in if variant is site else replace(stand_in, edited=None)).build(variant)
    design = variant.design if traffic == "replay" else site.design
    return Contender(name, design, build, Car.of(site.design), stand_in.budget if name == OURS else None)


def _contender(site: JunctionPipeline, name: str) -> JunctionPipeline:
    if name == OURS:
        return site
    kind = "paper" if name == "paper" else "calibrated"
    if kind != site.settings.predictor.kind:
        site = site.variant(predictor={"kind": kind, "threshold": None, "model": None})
    if name == "wait":
        return site.with_margins(Margins(requests_hold=True))
    if name == "no-gp":
        return site.without_gps()
    return site.with_margins(Margins(use_models=False)) if name == "constant-velocity" else site


def _drive(
    plan: Plan[EpisodeT],
    contenders: Sequence[tuple[JunctionPipeline, Contender]],
    driving: Driving,
    known: Mapping[int, Baseline],
) -> dict[str, list[ScoredRun[EpisodeT]]]:
    """`known` has the time of the human or of SUMO's driver for every run, or for none."""
    batches = [(each.name, *batch) for site, each in contenders for batch in _batches(plan, site, each, known)]
    results = run_jobs([job for *_, job in batches], driving.workers, driving.scheduler)
    label = f"Driving {'the baselines' if known else 'the campaign'} {_AMONG[plan.traffic]}"
    results = counted(results, label, len(batches))
    scored: dict[str, list[ScoredRun[EpisodeT]]] = {each.name: [] for _, each in contenders}
    for outcomes, (name, runs, _) in zip(results, batches, strict=True):
        scored[name] += [ScoredRun(*pair) for pair in zip(runs, outcomes, strict=True)]
    return {name: sorted(runs, key=lambda each: each.run.number) for name, runs in scored.items()}


def _batches(
    plan: Plan[EpisodeT], site: JunctionPipeline, contender: Contender, known: Mapping[int, Baseline]
) -> Iterator[tuple[list[Run[EpisodeT]], Job]]:
    size = _REPLAYS_PER_JOB if plan.traffic == "replay" else _LIVE_RUNS_PER_JOB
    built = contender.design, contender.build.manifest, files_to_run(contender.build)
    # A worker lays out each route that its job has, so a job should have few.
    runs = sorted((run for run in plan.runs if run.site is site), key=lambda run: run.route)
    for first in range(0, len(runs), size):
        chosen = runs[first : first + size]
        episodes = [(run.route, run.scenario) for run in chosen]
        baselines = [known[run.number] for run in chosen] if known else []
        yield chosen, Job(*built, episodes, contender.waits, contender.car, contender.budget, baselines)
