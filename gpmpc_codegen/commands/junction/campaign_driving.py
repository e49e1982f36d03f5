"""Driving a campaign's plan, in any kind of traffic, and deciding which runs fail it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Generic

from gpmpc_codegen.commands.junction.campaign_plan import EpisodeT, Plan, Run
from gpmpc_codegen.commands.junction.stand_in import StandIn
from gpmpc_codegen.commands.results import forget_result, junit_file
from gpmpc_codegen.junction.pipeline import JunctionPipeline
from gpmpc_codegen.junction.planning.margins import Margins
from gpmpc_codegen.junction.traffic.campaign_result import CampaignRecord
from gpmpc_codegen.junction.traffic.car import Car
from gpmpc_codegen.junction.traffic.closed_loop import Collision
from gpmpc_codegen.junction.traffic.outcome import Outcome
from gpmpc_codegen.junction.traffic.user_constraints import failures
from gpmpc_codegen.junction.traffic.workers import Job, files_to_run, run_jobs
from gpmpc_codegen.progress import counted
from gpmpc_codegen.toolchain.images import read_image

OURS = "controller"

_REPLAYS_PER_JOB, _LIVE_RUNS_PER_JOB = 10, 5  # a live run takes longer


@dataclass(frozen=True)
class Driving:
    """What drives a plan, and where."""

    stand_in: StandIn
    workers: int | None = None
    scheduler: str | None = None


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


def has_papers_baseline(base: JunctionPipeline) -> bool:
    return base.settings.predictor.kind != "paper" and not base.settings.predictor.model


def drive_plan(
    base: JunctionPipeline, plan: Plan[EpisodeT], driving: Driving, baselines: Sequence[str] = ()
) -> tuple[dict[str, list[ScoredRun[EpisodeT]]], CampaignRecord]:
    """The runs of OURS and of each baseline, by their numbers."""
    forget_result(base, plan.name)
    stand_in, build = driving.stand_in, driving.stand_in.build(base)
    names = [OURS, *(name for name in dict.fromkeys(baselines) if name != "paper" or has_papers_baseline(base))]
    batches = list(_batches(plan, names, stand_in))
    results = run_jobs([job for *_, job in batches], driving.workers, driving.scheduler)
    scored: dict[str, list[ScoredRun[EpisodeT]]] = {name: [] for name in names}
    for outcomes, (name, runs, _) in zip(counted(results, "Running the campaign", len(batches)), batches, strict=True):
        scored[name] += [ScoredRun(*pair) for pair in zip(runs, outcomes, strict=True)]
    scored = {name: sorted(runs, key=lambda each: each.run.number) for name, runs in scored.items()}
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
        instructions=stand_in.use_of_budget([each.outcome.cost for each in scored[OURS]]),
    )


def _contender(site: JunctionPipeline, name: str) -> JunctionPipeline:
    if name == OURS:
        return site
    kind = "paper" if name == "paper" else "calibrated"
    if kind != site.settings.predictor.kind:
        site = site.variant(predictor={"kind": kind, "threshold": None, "model": None})
    return site.with_margins(Margins().at_constant_velocity()) if name == "constant-velocity" else site


def _batches(
    plan: Plan[EpisodeT], names: Sequence[str], stand_in: StandIn
) -> Iterator[tuple[str, list[Run[EpisodeT]], Job]]:
    size = _REPLAYS_PER_JOB if plan.traffic == "replay" else _LIVE_RUNS_PER_JOB
    for site, name in product(dict.fromkeys(run.site for run in plan.runs), names):
        contender = _contender(site, name)
        # The user's edits are to their own controller, and another predictor's code has no place for them.
        build = (stand_in if contender is site else replace(stand_in, edited=None)).build(contender)
        files, car, budget = files_to_run(build), Car.of(site.design), stand_in.budget if name == OURS else None
        # A worker lays out each route that its job has, so a job should have few.
        runs = sorted((run for run in plan.runs if run.site is site), key=lambda run: run.route)
        for first in range(0, len(runs), size):
            chosen = runs[first : first + size]
            episodes = [(run.route, run.scenario) for run in chosen]
            yield name, chosen, Job(contender.design, build.manifest, files, episodes, name == "wait", car, budget)
