"""`gpmpc campaign`."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice, product

from gpmpc_codegen.commands.public import command
from gpmpc_codegen.commands.results import forget_result, junit_file, open_pipeline, save_result
from gpmpc_codegen.commands.simulate import describe_run
from gpmpc_codegen.errors import GpmpcError, suggestion
from gpmpc_codegen.pipeline import Pipeline
from gpmpc_codegen.planning.margins import Margins
from gpmpc_codegen.progress import counted, log
from gpmpc_codegen.project.folder import Location
from gpmpc_codegen.report.junit import Case, junit
from gpmpc_codegen.runtime.controller import Probe
from gpmpc_codegen.toolchain.images import read_image
from gpmpc_codegen.toolchain.output import Build
from gpmpc_codegen.traffic.campaign import run_jobs, summarise
from gpmpc_codegen.traffic.campaign_result import Campaign, Incident, Score
from gpmpc_codegen.traffic.closed_loop import Collision, Scenario
from gpmpc_codegen.traffic.runs import Job, Outcome, files_to_run, run_steps
from gpmpc_codegen.traffic.scenarios import find_meetings, in_full_traffic, timed_conflicts
from gpmpc_codegen.verification.simulation import RunSummary

OURS = "controller"
BASELINES = ("wait", "constant-velocity", "paper")
TRAFFIC_SECONDS = 60.0

_RUNS_PER_JOB = 10
_JUNIT_PROPERTIES = ("seed", "cross_validated", "target", "backend", "precision", "image_sha256")


class NoConflictError(GpmpcError):
    """The ego's way meets no held-out vehicle."""


@dataclass(frozen=True, eq=False)
class _Run:
    number: int
    traffic: str  # "single" or "full"
    site: Pipeline  # with this run's fold and route
    scenario: Scenario


@dataclass(frozen=True)
class Replay(RunSummary):
    runs: int = 1


_Driven = tuple[_Run, Outcome]


@command
def campaign(
    project: Location = ".",
    *,
    runs: int = 100,
    traffic_runs: int = 20,
    routes: Sequence[str] = (),
    baselines: Sequence[str] = BASELINES,
    cross_validate: bool = False,
    seed: int = 0,
    backend: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    replay: int | None = None,
) -> Campaign | Replay:
    """Drive the compiled controller against held-out vehicles that are timed to collide with it.

    `runs` meet one vehicle each, and `traffic_runs` meet it among all the others that were recorded with it.
    With `replay`, plot that one run of the same campaign instead.
    """
    base = open_pipeline(project)
    for name in baselines:
        if name not in BASELINES:
            raise GpmpcError(f"There is no baseline '{name}'. {suggestion(name, BASELINES)}")
    if min(runs, traffic_runs, seed) < 0 or runs + traffic_runs == 0 or (workers is not None and workers < 1):
        raise GpmpcError("A campaign needs at least one run and one worker, and no count or seed may be negative.")
    planned = list(_plan(base, routes, cross_validate, {"single": runs, "full": traffic_runs}, seed))
    if replay is not None:
        if not 0 <= replay < len(planned):
            raise GpmpcError(f"This campaign has the runs 0 to {len(planned) - 1}. Pass the options that it ran with.")
        return _replay(base, planned[replay], backend)

    return _drive(base, planned, baselines, backend, (workers, scheduler), seed, cross_validate)


def short_campaign(base: Pipeline, runs: int, backend: str) -> Campaign:
    """Against one vehicle at a time, beside the one baseline that needs no other build."""
    planned = list(_plan(base, (), False, {"single": runs}, 0))
    return _drive(base, planned, ["wait"], backend, (None, None), seed=0, cross_validated=False)


def _drive(
    base: Pipeline,
    planned: Sequence[_Run],
    baselines: Sequence[str],
    backend: str | None,
    where: tuple[int | None, str | None],
    seed: int,
    cross_validated: bool,
) -> Campaign:
    """`where` is the number of workers and the scheduler."""
    forget_result(base, "campaign")
    build, own = base.build("host", backend), base.settings.predictor
    names = [OURS, *(name for name in baselines if name != "paper" or (own.kind != "paper" and not own.model))]
    batches = list(_batches(planned, names, backend))
    outcomes: dict[tuple[str, str], list[_Driven]] = defaultdict(list)
    results = counted(run_jobs([job for *_, job in batches], *where), "Running the campaign", len(batches))
    for results_of_job, (name, chosen, _) in zip(results, batches, strict=True):
        outcomes[chosen[0].traffic, name] += zip(chosen, results_of_job, strict=True)
    result = _summary(base, build, outcomes, seed, cross_validated)
    about = {key: getattr(result, key) for key in _JUNIT_PROPERTIES}
    return save_result(base, "campaign", result, junit("campaign", [_case(*pair) for pair in _ours(outcomes)], about))


def _plan(
    base: Pipeline, routes: Sequence[str], cross_validate: bool, counts: dict[str, int], seed: int
) -> Iterator[_Run]:
    if list(routes) == ["all"]:
        routes = [movement.name for movement in base.model.movements]
    sites = []
    for fold, route in product(base.folds(cross_validate), routes or [""]):
        site = fold.variant(ego={"route": route, "path": None}) if route else fold
        meetings = find_meetings(site.design, site.survey.held_out)
        if next(timed_conflicts(site.design, meetings, [seed]), None):
            sites.append((site, meetings))
        else:
            log.warning("No held-out vehicle can be timed to meet the ego on %s.", route or "its way")
    if not sites:
        raise NoConflictError(
            "There is nothing to run. Choose a way for the ego that starts before the junction and crosses traffic."
        )
    number = 0
    for kind, (traffic, count) in enumerate(counts.items()):
        for index, (site, meetings) in enumerate(sites):
            share = len(range(index, count, len(sites)))
            for scenario in islice(timed_conflicts(site.design, meetings, [seed, kind, index]), share):
                if traffic == "full":
                    scenario = in_full_traffic(site.design, scenario, site.survey.tracks, TRAFFIC_SECONDS)
                yield _Run(number, traffic, site, scenario)
                number += 1


def _contender(site: Pipeline, name: str) -> Pipeline:
    if name == OURS:
        return site
    kind = "paper" if name == "paper" else "calibrated"
    if kind != site.settings.predictor.kind:
        site = site.variant(predictor={"kind": kind, "threshold": None, "model": None})
    return site.variant(Margins().at_constant_velocity()) if name == "constant-velocity" else site


def _batches(
    planned: Sequence[_Run], names: Sequence[str], backend: str | None
) -> Iterator[tuple[str, list[_Run], Job]]:
    for site, name in product(dict.fromkeys(run.site for run in planned), names):
        contender = _contender(site, name)
        build = contender.build("host", backend)
        files = files_to_run(build)
        for traffic in ("single", "full"):
            own = [run for run in planned if run.site is site and run.traffic == traffic]
            for first in range(0, len(own), _RUNS_PER_JOB):
                chosen = own[first : first + _RUNS_PER_JOB]
                scenarios = tuple(run.scenario for run in chosen)
                yield name, chosen, Job(contender.design, build.manifest, files, name == "wait", scenarios)


def _ours(outcomes: Mapping[tuple[str, str], list[_Driven]]) -> list[_Driven]:
    pairs = [pair for (_, name), own in outcomes.items() if name == OURS for pair in own]
    return sorted(pairs, key=lambda pair: pair[0].number)


def _summary(
    base: Pipeline, build: Build, outcomes: Mapping[tuple[str, str], list[_Driven]], seed: int, cross_validated: bool
) -> Campaign:
    scores: dict[str, dict[str, Score]] = {"single": {}, "full": {}}
    for (traffic, name), pairs in outcomes.items():
        scores[traffic][name] = summarise([outcome for _, outcome in pairs])
    ours = _ours(outcomes)
    incidents = [
        Incident(
            run=run.number,
            traffic=run.traffic,
            route=run.site.settings.ego.route,
            scenario=run.scenario.description,
            collisions=list(outcome.collisions),
            finished=outcome.finished,
        )
        for run, outcome in ours
        if _failed(run, outcome)
    ]
    counted_apart = [_is_apart(run, collision) for run, outcome in ours for collision in outcome.collisions]
    return Campaign(
        passed=not incidents,
        runs=len(ours),
        collisions=counted_apart.count(False),
        collisions_counted_apart=counted_apart.count(True),
        deadlocks=sum(run.traffic == "single" and not outcome.finished for run, outcome in ours),
        incidents=incidents,
        single=scores["single"],
        full=scores["full"],
        routes=sorted({run.site.settings.ego.route or "ego.path" for run, _ in ours}),
        vehicles=len({run.scenario.tracks[0].id for run, _ in ours}),
        seed=seed,
        cross_validated=cross_validated,
        target="host",
        backend=build.manifest["backend"],
        precision=build.manifest["precision"],
        image_sha256=read_image(build.deliverable).sha256,
        made_from=base.results_key,
        junit=str(junit_file(base, "campaign")),
    )


def _case(run: _Run, outcome: Outcome) -> Case:
    apart = sum(_is_apart(run, collision) for collision in outcome.collisions)
    detail = (
        f"{run.scenario.description}: {len(outcome.collisions) - apart} collisions, and {apart} from behind; "
        f"{'through' if outcome.finished else 'not through'}, with a delay of {outcome.delay:.1f} s"
    )
    return Case(f"run {run.number} ({run.traffic})", not _failed(run, outcome), detail)


def _is_apart(run: _Run, collision: Collision) -> bool:
    """Replayed traffic does not brake for a waiting ego."""
    return run.traffic == "full" and collision.from_behind


def _failed(run: _Run, outcome: Outcome) -> bool:
    """Full traffic may never leave a gap, so only a run against one vehicle has to finish."""
    deadlock = run.traffic == "single" and not outcome.finished
    return deadlock or not all(_is_apart(run, collision) for collision in outcome.collisions)


def _replay(base: Pipeline, run: _Run, backend: str | None) -> Replay:
    with Probe(run.site.build("host", backend)) as controller:
        steps = list(run_steps(run.site.design, run.scenario, controller))
    plot = base.project.results / f"run-{run.number}.png"
    return Replay(**vars(describe_run(run.site.design, run.scenario, steps, plot)))
