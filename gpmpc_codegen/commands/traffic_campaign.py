"""`gpmpc campaign --traffic reactive` and `--traffic sumo`."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, zip_longest
from pathlib import Path

import numpy as np

from gpmpc_codegen.commands.campaign_plan import NoConflictError, combine
from gpmpc_codegen.commands.results import forget_result, junit_file, save_result
from gpmpc_codegen.commands.stand_in import StandIn
from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.pipeline import Pipeline
from gpmpc_codegen.progress import counted, log
from gpmpc_codegen.report import wording
from gpmpc_codegen.report.animation import animation
from gpmpc_codegen.report.figures import save_figure
from gpmpc_codegen.report.html import render_run
from gpmpc_codegen.report.junit import Case, junit
from gpmpc_codegen.report.trip_plot import trip_figure
from gpmpc_codegen.runtime.controller import Probe
from gpmpc_codegen.storage import write_atomically
from gpmpc_codegen.toolchain.images import read_image
from gpmpc_codegen.traffic.campaign import run_jobs
from gpmpc_codegen.traffic.conditions import Conditions
from gpmpc_codegen.traffic.reactive_world import take_place
from gpmpc_codegen.traffic.recorded_lights import recorded_lights
from gpmpc_codegen.traffic.runs import files_to_run
from gpmpc_codegen.traffic.sumo_scenario import import_libsumo, read_scenario
from gpmpc_codegen.traffic.sumo_world import SumoEpisode
from gpmpc_codegen.traffic.trip_result import TrafficCampaign, TripIncident, TripScore, has_failed, score_trips
from gpmpc_codegen.traffic.trips import Outing, Trip, TripJob, drive_outing, judge
from gpmpc_codegen.traffic.world import Episode

_RUNS_PER_JOB = 5


@dataclass(frozen=True, eq=False)
class Plan:
    traffic: str
    source: str
    seed: int
    cross_validated: bool
    runs: list[tuple[Pipeline, Outing]]  # by their numbers


@dataclass(frozen=True)
class TripReplay(TripIncident):
    seconds: float
    seconds_baseline: float
    plot: str
    animation: str
    runs: int = 1


def plan_trips(
    base: Pipeline,
    sumo: Path | None,
    routes: Sequence[str],
    runs: int,
    seed: int,
    cross_validate: bool = False,
    conditions: Sequence[Conditions] = (),
) -> Plan:
    """Without a scenario of SUMO's, the traffic is the recordings'. Every condition gets the same runs."""
    conditions, scenario = conditions or combine(base), read_scenario(sumo) if sumo else None
    if scenario:
        import_libsumo()
    routes = [each.name for each in base.model.movements] if list(routes) == ["all"] else list(dict.fromkeys(routes))
    sites = [
        fold.variant(ego={"routes": routes, "route": None, "path": None}) if routes else fold
        for fold in base.folds(cross_validate)
    ]
    random = np.random.default_rng(seed)
    chosen: list[tuple[Pipeline, str, Episode]]
    if scenario:
        ways = [(site, name) for site in sites for name in site.settings.ego.route_names]
        seeds = random.integers(2**31, size=runs).tolist()
        chosen = [(*ways[number % len(ways)], SumoEpisode(scenario, each)) for number, each in enumerate(seeds)]
    else:
        chosen = _places(base, sites, runs, random)
    noise = random.integers(2**31, size=len(chosen)).tolist()
    planned = [
        (site, Outing(name, episode, own, each))
        for own in conditions
        for (site, name, episode), each in zip(chosen, noise, strict=True)
    ]
    traffic, source = ("sumo", scenario.name) if scenario else ("reactive", "the recordings")
    return Plan(traffic, source, seed, cross_validate, planned)


def _places(
    base: Pipeline, sites: Sequence[Pipeline], runs: int, random: np.random.Generator
) -> list[tuple[Pipeline, str, Episode]]:
    """Each held-out driver gives one run at most. The routes take turns."""
    lights, clocks = recorded_lights(base.recordings, base.settings.rules), base.recordings.clocks

    def on_route(name: str) -> Iterator[tuple[Pipeline, str, Episode]]:
        pairs = [(site, track) for site in sites for track in site.survey.held_out]
        for site, track in (pairs[index] for index in random.permutation(len(pairs))):
            design = site.design.on_route(name)
            if design.movement and f"{track.approach}:{track.intention}" == design.movement.name:
                recording = lights[track.recording], clocks[track.recording].end_step
                if episode := take_place(design, track, site.survey.tracks, *recording):
                    yield site, name, episode

    in_turn = filter(None, chain.from_iterable(zip_longest(*map(on_route, sites[0].settings.ego.route_names))))
    found = [each for _, each in zip(range(runs), in_turn, strict=False)]
    if not found:
        raise NoConflictError(
            "No held-out driver crosses the whole junction on the ego's way, so there is no place for it to take. "
            "Choose a recorded route, or add --cross-validate."
        )
    if len(found) < runs:
        log.warning(
            "Only %d held-out drivers leave a place to take. --route all and --cross-validate give more.", len(found)
        )
    return found


def drive_trips(
    base: Pipeline, plan: Plan, stand_in: StandIn, workers: int | None = None, scheduler: str | None = None
) -> TrafficCampaign:
    name = f"campaign-{plan.traffic}"
    forget_result(base, name)
    build, batches = stand_in.build(base), list(_batches(plan, stand_in))
    results = counted(run_jobs([job for _, job in batches], workers, scheduler), "Driving in traffic", len(batches))
    by_number = {
        number: trip
        for own, (numbers, _) in zip(results, batches, strict=True)
        for number, trip in zip(numbers, own, strict=True)
    }
    driven = [(outing, by_number[number]) for number, (_, outing) in enumerate(plan.runs)]
    if not any(trip.vehicles for _, trip in driven):
        raise GpmpcError(
            f"{plan.source}: the ego met no one in any run. Let its traffic flow for at least five minutes."
        )

    def grouped(key: Callable[[Outing], str]) -> dict[str, TripScore]:
        groups = defaultdict(list)
        for outing, trip in driven:
            groups[key(outing)].append(trip)
        return {group: score_trips(trips) for group, trips in groups.items()}

    described = [_incident(number, *each) for number, each in enumerate(driven)]
    result = TrafficCampaign(
        **vars(score_trips([trip for _, trip in driven])),
        passed=not any(has_failed(trip) for _, trip in driven),
        traffic=plan.traffic,
        source=plan.source,
        by_route=grouped(lambda each: each.route),
        by_condition=grouped(lambda each: each.conditions.name),
        incidents=[each for each in described if each.collisions or each.broken_rules or not each.through],
        seed=plan.seed,
        cross_validated=plan.cross_validated,
        **{key: build.manifest[key] for key in ("target", "backend", "precision")},
        image_sha256=read_image(build.deliverable).sha256,
        made_from=base.results_key,
        junit=str(junit_file(base, name)),
        instructions=stand_in.use_of_budget([trip.metering for _, trip in driven]),
    )
    cases = [
        Case(f"run {each.run} ({each.route})", not has_failed(trip), wording.trip(each))
        for each, (_, trip) in zip(described, driven, strict=True)
    ]
    about = {key: getattr(result, key) for key in ("source", "seed", "backend", "precision", "image_sha256")}
    return save_result(base, name, result, junit(name, cases, about))


def _batches(plan: Plan, stand_in: StandIn) -> Iterator[tuple[list[int], TripJob]]:
    for site in dict.fromkeys(site for site, _ in plan.runs):
        build, own = stand_in.build(site), [number for number, each in enumerate(plan.runs) if each[0] is site]
        files = files_to_run(build)
        for first in range(0, len(own), _RUNS_PER_JOB):
            numbers = own[first : first + _RUNS_PER_JOB]
            outings = tuple(plan.runs[each][1] for each in numbers)
            yield numbers, TripJob(site.design, build.manifest, files, outings, stand_in.budget)


def _incident(number: int, outing: Outing, trip: Trip) -> TripIncident:
    about = outing.route, outing.conditions.name, outing.episode.description
    return TripIncident(number, *about, trip.collisions, trip.broken_rules, trip.through, trip.last_reason)


def replay_trip(base: Pipeline, plan: Plan, number: int, stand_in: StandIn) -> TripReplay:
    site, outing = plan.runs[number]
    design, results = site.design.on_route(outing.route), base.project.results
    with Probe(stand_in.build(site), stand_in.budget) as controller:
        driven = drive_outing(design, outing, controller)
    trip = judge(design, outing, driven)
    incident = _incident(number, outing, trip)
    plot, page = (results / f"run-{plan.traffic}-{number}.{ending}" for ending in ("png", "html"))
    save_figure(trip_figure(design, driven.steps), plot)
    write_atomically(page, render_run(wording.trip(incident), animation(design, driven.steps)).encode(errors="replace"))
    return TripReplay(
        **vars(incident),
        seconds=trip.seconds,
        seconds_baseline=trip.baseline.seconds,
        plot=str(plot),
        animation=str(page),
    )
