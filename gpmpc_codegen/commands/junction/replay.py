"""What `gpmpc replay` needs of a junction: its frames, its controller on the host, and an animation."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

from gpmpc_codegen.bus.mirror import Mirrored
from gpmpc_codegen.commands.replay import Replayed
from gpmpc_codegen.junction.frames import frames_of
from gpmpc_codegen.junction.pipeline import JunctionPipeline
from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.recordings.tracks import DEFAULT_LENGTH, DEFAULT_WIDTH
from gpmpc_codegen.junction.report.animation import animation
from gpmpc_codegen.junction.report.html import render_run
from gpmpc_codegen.junction.runtime.controller import Probe
from gpmpc_codegen.junction.runtime.interface import Output, Vehicle
from gpmpc_codegen.junction.traffic.closed_loop import Step
from gpmpc_codegen.junction.verification.twin import JunctionTwin, Situation
from gpmpc_codegen.project.target_settings import Budget
from gpmpc_codegen.storage import write_atomically
from gpmpc_codegen.toolchain.output import Build


@contextmanager
def replayed(pipeline: JunctionPipeline, host: Build, budget: Budget | None) -> Iterator[Replayed]:
    design = pipeline.design
    with Probe(host, budget) as controller:
        yield Replayed(frames_of(design), JunctionTwin(design, controller), partial(_animate, design))


def _animate(design: Design, steps: Sequence[Mirrored[Situation]], words: str, page: Path) -> bool:
    if not (steps := [each for each in steps if math.isfinite(each.detail.ego.x)]):
        return False
    notes = {each.time: f"the ECU differs in {', '.join(each.differing)}" for each in steps if each.differing}
    route = steps[-1].detail.output.route or design.route_name
    content = animation(design.on_route(route), [_as_step(each.time, each.detail) for each in steps], notes)
    words += " The road users are as they were reported. The plan and the tubes are the host's."
    write_atomically(page, render_run(words, content).encode(errors="replace"))
    return True


def _as_step(time: float, step: Situation) -> Step[Output]:
    def drawn(vehicle: Vehicle) -> Vehicle:
        heading = math.atan2(vehicle.vy, vehicle.vx) if vehicle.heading is None else vehicle.heading
        return replace(
            vehicle, heading=heading, length=vehicle.length or DEFAULT_LENGTH, width=vehicle.width or DEFAULT_WIDTH
        )

    seen = [drawn(each) for each in step.vehicles]
    return Step(time, step.ego, 0.0, step.vehicles, step.output, [], step.ego, seen, {}, step.request)
