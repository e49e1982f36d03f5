"""`gpmpc campaign --traffic reactive` and `--traffic sumo`."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, zip_longest
from pathlib import Path

import numpy as np

from gpmpc_codegen.commands.junction.campaign_plan import combine
from gpmpc_codegen.commands.junction.campaign_sites import TOO_FEW_RUNS, Referee, Routes, choose_routes
from gpmpc_codegen.commands.junction.stand_in import StandIn
from gpmpc_codegen.commands.results import forget_result, junit_file, save_result
from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.junction.pipeline import JunctionPipeline
from gpmpc_codegen.junction.report.animation import animation
from gpmpc_codegen.junction.report.trip_plot import trip_figure
from gpmpc_codegen.junction.runtime.controller import Probe
from gpmpc_codegen.junction.traffic.campaign import run_jobs
from gpmpc_codegen.junction.traffic.conditions import Conditions
from gpmpc_codegen.junction.traffic.recorded_lights import recorded_lights
from gpmpc_codegen.junction.traffic.runs import files_to_run
from gpmpc_codegen.junction.traffic.sumo_route import match_route
from gpmpc_codegen.junction.traffic.sumo_scenario import SumoScenario, import_libsumo, read_scenario
from gpmpc_codegen.junction.traffic.sumo_world import SumoEpisode
from gpmpc_codegen.junction.traffic.taking_place import NoPlace, take_place
from gpmpc_codegen.junction.traffic.trip_result import TrafficCampaign, TripIncident, TripScore, has_failed, score_trips
from gpmpc_codegen.junction.traffic.trips import Outing, Trip, TripJob, drive_outing, judge
from gpmpc_codegen.junction.traffic.user_constraints import ConstraintScore, failures
from gpmpc_codegen.junction.traffic.world import Episode
from gpmpc_codegen.progress import counted
from gpmpc_codegen.report import wording
from gpmpc_codegen.report.figures import save_figure
from gpmpc_codegen.report.html import render_run
from gpmpc_codegen.report.junit import Case, junit
from gpmpc_codegen.storage import write_atomically
from gpmpc_codegen.toolchain.images import read_image

_RUNS_PER_JOB = 5
_JUNIT_PROPERTIES = ("source", "judged_by", "seed", "backend", "precision", "image_sha256")


@dataclass(frozen=True, eq=False)
class Plan:
    traffic: str
    source: str
    seed: int
    cross_validated: bool
    runs: list[tuple[JunctionPipeline, Outing]]  # by their numbers
    judged_by: str
    routes_not_driven: dict[str, str]
    left_out: list[str]


@dataclass(frozen=True)
class TripReplay(TripIncident):
    seconds: float
    seconds_baseline: float
    own_constraints: list[ConstraintScore]
    plot: str
    animation: str
    runs: int = 1


def plan_trips(
    base: JunctionPipeline,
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
    wanted, random = choose_routes(base, routes, cross_validate), np.random.default_rng(seed)
    chosen: list[tuple[JunctionPipeline, str, Episode]]
    if scenario:
        ways, judged_by = _in_network(scenario, wanted), "sumo"
        seeds = random.integers(2**31, size=runs).tolist()
        chosen = [(*ways[number % len(ways)], SumoEpisode(scenario, each)) for number, each in enumerate(seeds)]
    else:
        referee = Referee(base)
        chosen, judged_by = _places(base, wanted, referee, runs, random), referee.judged_by
    noise = random.integers(2**31, size=len(chosen)).tolist()
    planned = [
        (site, Outing(name, episode, own, each))
        for own in conditions
        for (site, name, episode), each in zip(chosen, noise, strict=True)
    ]
    traffic, source = ("sumo", scenario.name) if scenario else ("reactive", "the recordings")
    left_out = [
        f"Only {len(chosen)} of {runs} runs were driven, since each held-out driver gives one at most. "
        "--route all and --cross-validate give more."
    ] * (len(chosen) < runs)
    not_driven = wanted.not_driven(name for _, name, _ in chosen)
    return Plan(traffic, source, seed, cross_validate, planned, judged_by, not_driven, left_out)


def _in_network(scenario: SumoScenario, routes: Routes) -> list[tuple[JunctionPipeline, str]]:
    """The routes that SUMO's network has lanes for. They take turns within each fold."""
    ways, sites, refusal = [], routes.sites, routes.nothing_to_run("Choose another route.").args[0]
    for site in sites:
        with scenario.running(site.design.period, 0) as sumo:
            for design in site.design.on_each_route:
                try:
                    match_route(sumo, design, scenario.name)
                except GpmpcError as error:
                    refusal = routes.reasons[design.route_name] = str(error)
                else:
                    ways.append((site, design.route_name))
    if not ways:
        raise GpmpcError(refusal)
    return ways


def _places(
    base: JunctionPipeline, routes: Routes, referee: Referee, runs: int, random: np.random.Generator
) -> list[tuple[JunctionPipeline, str, Episode]]:
    """Each held-out driver gives one run at most. The routes take turns."""
    lights, clocks = recorded_lights(base.recordings, base.settings.rules), base.recordings.clocks
    sites = routes.sites

    def on_route(name: str) -> Iterator[tuple[JunctionPipeline, str, Episode]]:
        designs = {site: site.design.on_route(name) for site in sites if name in site.settings.ego.route_names}
        mapped = {site: referee.rules_on(site, design) for site, design in designs.items()}
        pairs, refused = [(site, track) for site in designs for track in site.survey.held_out], Counter[NoPlace]()
        found = False
        for site, track in (pairs[index] for index in random.permutation(len(pairs))):
            if (movement := designs[site].movement) and f"{track.approach}:{track.intention}" == movement.name:
                recording = lights[track.recording], clocks[track.recording].end_step
                episode = take_place(designs[site], track, site.survey.tracks, *recording, mapped[site])
                if isinstance(episode, NoPlace):
                    refused[episode] += 1
                else:
                    found, routes.reasons[name] = True, TOO_FEW_RUNS
                    yield site, name, episode
        if designs and not found:
            routes.reasons[name] = _why_no_place(refused)

    in_turn = filter(None, chain.from_iterable(zip_longest(*map(on_route, routes.asked))))
    if not (chosen := [each for _, each in zip(range(runs), in_turn, strict=False)]):
        raise routes.nothing_to_run("The ego needs a held-out driver's place to take. Choose a recorded route.")
    return chosen


def _why_no_place(refused: Counter[NoPlace]) -> str:
    if not refused:
        return "No held-out driver takes this way. Choose a recorded route, or add --cross-validate."
    reasons = "; ".join(f"for {count}, {why}" for why, count in refused.most_common())
    return f"The ego can take the place of none of its held-out drivers: {reasons}. --cross-validate tries more."


def drive_trips(
    base: JunctionPipeline, plan: Plan, stand_in: StandIn, workers: int | None = None, scheduler: str | None = None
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
        judged_by=plan.judged_by,
        routes_not_driven=plan.routes_not_driven,
        left_out=plan.left_out + stand_in.edits_left_out(base),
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
    about = {key: getattr(result, key) for key in _JUNIT_PROPERTIES} | {"not_done": " ".join(wording.not_done(result))}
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
    broken = trip.broken_rules + failures(trip.constraints)
    return TripIncident(number, *about, trip.collisions, broken, trip.through, trip.last_reason)


def replay_trip(base: JunctionPipeline, plan: Plan, number: int, stand_in: StandIn) -> TripReplay:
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
        own_constraints=trip.constraints,
        plot=str(plot),
        animation=str(page),
    )
