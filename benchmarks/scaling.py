"""How the Cortex-M7's instructions and memory grow: `python benchmarks/scaling.py PAPER_PROJECT DLR_UT_PROJECT`."""

import sys

import numpy as np

from gpmpc_codegen.commands.simulate import project_scenario
from gpmpc_codegen.pipeline import Pipeline
from gpmpc_codegen.project.folder import open_project
from gpmpc_codegen.runtime.link import link_to_process
from gpmpc_codegen.traffic.closed_loop import drive


def measure(label: str, project: Pipeline) -> None:
    target, build = project.target("cortex-m7"), project.build("cortex-m7")
    assert target.settings.emulator is not None
    with link_to_process(target.emulator(build.image)) as link:
        link.connect()
        replies = [step.reply for step in drive(project.design, project_scenario(project, crowded=True), link.step)]
    ticks = np.array([(own.prediction_ticks, own.solve_ticks / own.iterations, own.solve_ticks) for own in replies])
    prediction, iteration, solve = (ticks * target.settings.emulator.instructions_per_tick / 1000).T
    counts = prediction.max(), iteration.min(), np.median(prediction + solve), (prediction + solve).max()
    sizes = [build.manifest["memory"][key] / 1024 for key in ("ram_bytes", "flash_bytes")]
    print(f"| {label} |", " | ".join(f"{value:,.0f}" for value in (*counts, *sizes)), "|", flush=True)


def main(paper_folder: str, dlr_folder: str) -> None:
    paper, dlr = (Pipeline(open_project(folder)) for folder in (paper_folder, dlr_folder))
    assert paper.model
    print(
        "| Thousands of instructions | Prediction, worst | Solve, least an iteration | Median | Worst | RAM | Flash |"
    )
    for horizon in (40, 100, 200, 400):
        same_model = {"model": str(paper.model_file)}
        measure(f"`paper`, horizon {horizon}", paper.variant(controller={"horizon": horizon}, predictor=same_model))
    for vehicles in (1, 2, 4, 8):
        measure(f"`dlr-ut`, {vehicles} predicted", dlr.variant(controller={"max_vehicles": vehicles}))
    for points in (16, 32, 64):
        capped = dlr.variant(compression={"error": 1e-9, "max_inducing_points": points})
        measure(f"`dlr-ut`, {points} inducing points", capped)


if __name__ == "__main__":
    main(*sys.argv[1:3])
