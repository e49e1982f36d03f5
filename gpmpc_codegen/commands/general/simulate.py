"""`gpmpc simulate` on a general problem."""

from collections.abc import Mapping
from typing import Any

from gpmpc_codegen.commands.results import save_result
from gpmpc_codegen.general.controller import OcpProbe
from gpmpc_codegen.general.interface import interface_of
from gpmpc_codegen.general.pipeline import GeneralPipeline
from gpmpc_codegen.general.report.loop_plot import loop_figure
from gpmpc_codegen.general.simulation.closed_loop import checked_parameters, drive, scenarios_of
from gpmpc_codegen.general.simulation.result import Simulation, describe_loop
from gpmpc_codegen.progress import counted
from gpmpc_codegen.report.figures import save_figure


def simulate(pipeline: GeneralPipeline, backend: str | None, parameters: Mapping[str, Any] | None = None) -> Simulation:
    scenarios, fixed = scenarios_of(pipeline.problem), checked_parameters(pipeline.problem, parameters or {})
    build, runs = pipeline.build("host", backend), []
    with OcpProbe(build) as controller:
        for number, scenario in enumerate(counted(scenarios, "Driving the scenarios"), start=1):
            controller.reset()
            loop = drive(pipeline.problem, scenario, controller.take, fixed)
            plot = pipeline.project.results / ("simulation.png" if number == 1 else f"simulation-{number}.png")
            runs.append(describe_loop(loop, interface_of(pipeline.problem), str(plot)))
            save_figure(loop_figure(loop, runs[-1].episodes), plot)
    result = Simulation(
        scenarios=runs,
        steps=sum(each.steps for each in runs),
        fallback_steps=sum(each.statuses.get("fallback", 0) for each in runs),
        plot=runs[0].plot,
        backend=build.manifest["backend"],
        integrator=build.manifest["integrator"],
        made_from=pipeline.results_key,
    )
    return save_result(pipeline, "simulation", result)
