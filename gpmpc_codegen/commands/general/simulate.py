"""`gpmpc simulate` on a general problem."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gpmpc_codegen.commands.results import save_result
from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.general.controller import OcpProbe
from gpmpc_codegen.general.interface import interface_of
from gpmpc_codegen.general.pipeline import GeneralPipeline
from gpmpc_codegen.general.report.loop_plot import loop_figure
from gpmpc_codegen.general.simulation.closed_loop import checked_parameters, drive, scenarios_of
from gpmpc_codegen.general.simulation.drawn_runs import draw_runs
from gpmpc_codegen.general.simulation.result import Simulation, describe_loop
from gpmpc_codegen.general.verification.propagation import Propagation
from gpmpc_codegen.general.verification.scales import scales_of
from gpmpc_codegen.progress import counted
from gpmpc_codegen.report.figures import save_figure


def simulate(
    pipeline: GeneralPipeline,
    backend: str | None,
    parameters: Mapping[str, Any] | None = None,
    drawn_runs: int = 0,
    seed: int = 0,
) -> Simulation:
    problem = pipeline.problem
    scenarios, fixed = scenarios_of(problem), checked_parameters(problem, parameters or {})
    if drawn_runs and not problem.learned:
        raise GpmpcError(
            "Runs are drawn from the problem's GPs, and it has none. Leave out --runs, or add one with problem.learned."
        )
    build, loops, runs = pipeline.build("host", backend), [], []
    with OcpProbe(build) as controller:
        for scenario in counted(scenarios, "Driving the scenarios"):
            controller.reset()
            loops.append(drive(problem, scenario, controller.take, fixed))
    # Only a chance constraint needs the design, which takes a while.
    propagation = Propagation(problem, pipeline.design.method if problem.chance_constraints else None)
    with np.errstate(all="ignore"):  # a plant may have diverged
        scales = scales_of(problem, loops)
    for number, loop in enumerate(loops, start=1):
        drawn = draw_runs(loop, build, scales.margins, drawn_runs, seed) if drawn_runs else None
        plot = pipeline.project.results / ("simulation.png" if number == 1 else f"simulation-{number}.png")
        runs.append(describe_loop(loop, interface_of(problem), str(plot), scales.margins, drawn))
        save_figure(loop_figure(loop, runs[-1].episodes, propagation, scales), plot)
    result = Simulation(
        scenarios=runs,
        steps=sum(each.steps for each in runs),
        fallback_steps=sum(each.statuses.get("fallback", 0) for each in runs),
        plot=runs[0].plot,
        backend=build.manifest["backend"],
        integrator=build.manifest["integrator"],
        made_from=pipeline.results_key,
        parameters={name: values.tolist() for name, values in fixed.items()},
    )
    return save_result(pipeline, "simulation", result)
