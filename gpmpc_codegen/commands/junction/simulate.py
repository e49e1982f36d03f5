"""`gpmpc simulate` on a junction."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from gpmpc_codegen.arrays import Array
from gpmpc_codegen.commands.junction.parameters import checked_parameters
from gpmpc_codegen.commands.results import save_result
from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.junction.pipeline import JunctionPipeline
from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.report.run_plots import run_figure
from gpmpc_codegen.junction.runtime.controller import Probe
from gpmpc_codegen.junction.runtime.interface import Output, Request
from gpmpc_codegen.junction.traffic.avoidance import is_excused
from gpmpc_codegen.junction.traffic.closed_loop import Scenario, Step
from gpmpc_codegen.junction.traffic.scenarios import held_out_scenario, recorded_scenario
from gpmpc_codegen.junction.verification.equivalence import record_trace
from gpmpc_codegen.junction.verification.simulation import RunSummary, Simulation, UserRange
from gpmpc_codegen.junction.verification.user_values import user_series
from gpmpc_codegen.report.figures import save_figure

_EVERY_SIGNAL = ("protected", "amber", "red", None, "off", "green")
_EACH_REQUEST = 0.4  # s


def simulate(
    pipeline: JunctionPipeline,
    backend: str | None,
    parameters: Mapping[str, float | str] | None,
    runs: int = 0,
    seed: int = 0,
) -> Simulation:
    if runs:
        raise GpmpcError("Runs are drawn only for a general problem. At a junction, use 'gpmpc campaign --runs'.")
    return run_simulation(pipeline, backend, parameters)[0]


def run_simulation(
    pipeline: JunctionPipeline, backend: str | None, parameters: Mapping[str, float | str] | None = None
) -> tuple[Simulation, list[Step[Output]]]:
    design, scenario = pipeline.design, project_scenario(pipeline)
    if parameters:
        request = Request(
            "green" if design.meets_signal else None, parameters=checked_parameters(design.problem, parameters)
        )
        scenario = replace(scenario, requests=((0.0, request),))
    with Probe(build := pipeline.build("host", backend)) as controller:
        trace = record_trace(design, scenario, controller)
    series = dict(user_series(trace))
    run = describe_run(design, scenario, trace.steps, pipeline.project.results / "simulation.png", series)
    ranges = [UserRange(name, float(values.min()), float(values.max())) for name, values in series.items()]
    result = Simulation(**vars(run), own=ranges, backend=build.manifest["backend"], made_from=pipeline.results_key)
    return save_result(pipeline, "simulation", result), trace.steps


def project_scenario(pipeline: JunctionPipeline, crowded: bool = False) -> Scenario:
    """The project's own, if it has one. `crowded` asks for one vehicle more than the controller predicts."""
    if pipeline.settings.scenario.file:
        return recorded_scenario(pipeline.project, pipeline.design)
    vehicles = pipeline.settings.controller.max_vehicles + 1 if crowded else 1
    return held_out_scenario(pipeline.design, pipeline.survey.held_out, vehicles)


def verification_scenarios(pipeline: JunctionPipeline) -> list[tuple[Design, Scenario]]:
    """A crowded one on the first route, and one vehicle on each other.

    At first a signal shows each of its states, and the user's parameters go to both ends of their ranges.
    """
    first, *others = pipeline.design.on_each_route
    scenarios = [(first, project_scenario(pipeline, crowded=True))]
    scenarios += [(each, held_out_scenario(each, pipeline.survey.held_out)) for each in others]
    return [(each, replace(scenario, requests=_varied_requests(each))) for each, scenario in scenarios]


def _varied_requests(design: Design) -> tuple[tuple[float, Request], ...]:
    parameters = design.problem.parameters if design.problem else ()
    lowest, highest = ({each.name: getattr(each, end) for each in parameters} or None for end in ("lower", "upper"))
    signals = _EVERY_SIGNAL if design.meets_signal else [None] * len(_EVERY_SIGNAL)
    changes = zip(signals, (None, lowest, None, highest, None, None), strict=True)
    return tuple(
        (_EACH_REQUEST * number, Request(signal, parameters=given)) for number, (signal, given) in enumerate(changes)
    )


def describe_run(
    design: Design,
    scenario: Scenario,
    steps: Sequence[Step[Output]],
    plot: Path,
    series: Mapping[str, Array] | None = None,
) -> RunSummary:
    save_figure(run_figure(design, scenario, steps, series or {}), plot)
    main, gap = scenario.tracks[0], design.settings.controller.time_gap
    distances = [
        (math.hypot(other.x - step.true_ego.x, other.y - step.true_ego.y), step)
        for step in steps
        if (other := step.true_vehicle(main))
    ]
    dropped: dict[str, float | None] = {}
    for step in steps:
        for each in step.reply.predictions:
            if each.vehicle_id == step.reported_id(main):
                earlier = dropped.get(each.intention)
                dropped[each.intention] = None if each.active else round(step.time, 6) if earlier is None else earlier
    slowest = min(steps, key=lambda step: step.true_ego.speed)
    collisions = [collision for step in steps for collision in step.collisions]
    return RunSummary(
        scenario=scenario.description,
        steps=len(steps),
        lowest_speed=slowest.true_ego.speed,
        lowest_speed_time=round(slowest.time, 6),
        final_speed=steps[-1].true_ego.speed,
        least_distance=min((distance for distance, _ in distances), default=None),
        least_distance_margin=min((distance - gap * step.true_ego.speed for distance, step in distances), default=None),
        dropped_at=dropped,
        collisions=len(collisions),
        collisions_unavoidable=len(collisions) * is_excused(design, scenario, steps),
        collision_details=collisions,
        fallback_steps=sum(step.reply.plan is None for step in steps),
        plot=str(plot),
    )
