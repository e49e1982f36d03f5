"""How the Cortex-M7's instructions and memory grow: `python benchmarks/scaling.py PAPER_PROJECT [DLR_UT_PROJECT]`."""

import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np

from gpmpc_codegen.commands.junction.simulate import project_scenario
from gpmpc_codegen.junction.pipeline import JunctionPipeline
from gpmpc_codegen.junction.project import open_project
from gpmpc_codegen.junction.runtime.pil import RemoteController
from gpmpc_codegen.junction.traffic.closed_loop import drive
from gpmpc_codegen.resources import TARGETS
from gpmpc_codegen.runtime.pil import pil_on_process


def roomy_target(folder: Path) -> str:
    """The Cortex-M7 with a clock so fast that no step is cut short, and with RAM for any horizon."""
    settings = shutil.copytree(TARGETS / "cortex-m7", folder / "roomy-m7") / "target.toml"
    text = settings.read_text().replace("240_000_000", "24_000_000_000").replace("bytes = 0x80000", "bytes = 0x400000")
    settings.write_text(text)
    return str(settings.parent)


def measure(target_name: str, label: str, project: JunctionPipeline) -> None:
    target, build = project.target(target_name), project.build(target_name)
    assert target.settings.emulator is not None
    with pil_on_process(target.emulator(build.image)) as client:
        client.connect()
        replies = [
            step.reply
            for step in drive(
                project.design, project_scenario(project, crowded=True), RemoteController(client, project.design).step
            )
        ]
    ticks = np.array(
        [(reply.prediction_ticks, reply.solve_ticks / reply.iterations, reply.solve_ticks) for reply in replies]
    )
    prediction, iteration, solve = (ticks * target.settings.emulator.instructions_per_tick / 1000).T
    counts = prediction.max(), iteration.min(), np.median(prediction + solve), (prediction + solve).max()
    sizes = [build.manifest["memory"][key] / 1024 for key in ("ram_bytes", "flash_bytes")]
    print(f"| {label} |", " | ".join(f"{value:,.0f}" for value in (*counts, *sizes)), "|", flush=True)


def main(target: str, paper_folder: str, dlr_folder: str | None = None) -> None:
    paper = JunctionPipeline(open_project(paper_folder))
    assert paper.model
    print(
        "| Thousands of instructions | Prediction, worst | Solve, least an iteration | Median | Worst | RAM | Flash |"
    )
    for horizon in (40, 100, 200, 400):
        longer = paper.variant(controller={"horizon": horizon}, predictor={"model": str(paper.model_file)})
        measure(target, f"`paper`, horizon {horizon}", longer)
    for vehicles in (1, 2, 4, 8) if dlr_folder else ():
        dlr = JunctionPipeline(open_project(dlr_folder)).variant(controller={"max_vehicles": vehicles})
        measure(target, f"`dlr-ut`, {vehicles} predicted", dlr)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(roomy_target(Path(scratch)), *sys.argv[1:3])
