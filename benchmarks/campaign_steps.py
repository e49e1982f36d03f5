"""The instructions of a campaign's steps, on the emulator: `python benchmarks/campaign_steps.py PROJECT [--runs N]`.

The host drives each run within the target's budget, and the target is then given the same inputs.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from gpmpc_codegen.commands.junction.replayed_plan import plan_runs
from gpmpc_codegen.commands.junction.traffic_plan import plan_traffic
from gpmpc_codegen.junction.pipeline import JunctionPipeline
from gpmpc_codegen.junction.project import open_project
from gpmpc_codegen.junction.runtime.controller import Probe
from gpmpc_codegen.junction.runtime.interface import Output
from gpmpc_codegen.junction.runtime.pil import RemoteController
from gpmpc_codegen.junction.traffic.closed_loop import Step
from gpmpc_codegen.junction.traffic.runs import run_steps
from gpmpc_codegen.runtime.emulators import pil_on_emulator


def driven(
    project: JunctionPipeline, host: Probe, options: argparse.Namespace
) -> Iterator[tuple[str, list[Step[Output]]]]:
    if options.traffic == "replay":
        runs = plan_runs(project, (), False, {"single": options.runs}, options.seed)
    else:
        runs = plan_traffic(project, options.sumo, (), options.runs, options.seed).runs
    return ((run.route, list(run_steps(run.design, run.scenario, host))) for run in runs)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("project")
    parser.add_argument("--target", default="cortex-m7")
    parser.add_argument("--traffic", choices=["replay", "reactive", "sumo"], default="replay")
    parser.add_argument("--sumo", type=Path)
    parser.add_argument("--runs", type=int, default=40)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    if (options.traffic == "sumo") != bool(options.sumo):
        parser.error("--traffic sumo and --sumo FILE go together")
    project = JunctionPipeline(open_project(options.project))
    build, target = project.build(options.target), project.target(options.target)
    assert target.settings.emulator and build.budget, "this is for an emulated microcontroller"
    replies = []
    with (
        Probe(project.on_host("static", build.manifest["precision"]), build.budget) as host,
        pil_on_emulator(target, build) as client,
    ):
        client.connect()
        remote = RemoteController(client, project.design)
        for route, steps in driven(project, host, options):
            remote.select_route(route)
            remote.reset()
            replies += [remote.step(step.ego, step.vehicles, **step.request.given) for step in steps]
    counted = target.settings.emulator.instructions_per_tick * np.array([each.ticks for each in replies])
    cost = build.budget.scale * np.array([each.spent for each in replies])
    print(f"{len(replies):,} steps, of which {sum(each.out_of_budget for each in replies)} ran out of budget")
    for name, values in (("counted", counted), ("cost", cost)):
        median, p999, most = np.quantile(values, [0.5, 0.999, 1.0])
        print(f"{name}: median {median:,.0f}, 99.9% {p999:,.0f}, worst {most:,.0f}")
    print(f"instructions for each unit of cost: at most {np.max(counted / cost):.3f}")


if __name__ == "__main__":
    main()
