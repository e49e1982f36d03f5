"""`gpmpc replay`."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from operator import itemgetter
from pathlib import Path
from typing import TYPE_CHECKING

from gpmpc_codegen.commands.junction.opening import open_junction
from gpmpc_codegen.commands.junction.stand_in import StandIn, stand_in_of
from gpmpc_codegen.commands.public import command
from gpmpc_codegen.commands.results import wherever_it_is
from gpmpc_codegen.errors import GpmpcError, require_extra
from gpmpc_codegen.junction.frames import frames_of
from gpmpc_codegen.junction.pipeline import JunctionPipeline
from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.recordings.tracks import DEFAULT_LENGTH, DEFAULT_WIDTH
from gpmpc_codegen.junction.report.animation import animation
from gpmpc_codegen.junction.report.html import render_run
from gpmpc_codegen.junction.report.replay_plot import Sample, replay_figure
from gpmpc_codegen.junction.runtime.controller import Probe
from gpmpc_codegen.junction.runtime.interface import Output, Vehicle
from gpmpc_codegen.junction.traffic.closed_loop import Step
from gpmpc_codegen.junction.verification.mirror import Heard, Mirror, Mirrored
from gpmpc_codegen.pipeline.builds import choose_precision
from gpmpc_codegen.project.folder import Location
from gpmpc_codegen.report.figures import save_figure
from gpmpc_codegen.storage import write_atomically
from gpmpc_codegen.toolchain.budgets import step_budget
from gpmpc_codegen.toolchain.output import folder_name, read_build
from gpmpc_codegen.toolchain.targets import choose_application

if TYPE_CHECKING:
    from gpmpc_codegen.bus.logs import BusLog

_MOST_LISTED = 10
_ANIMATED, _AFTER_A_DIFFERENCE = 1000, 250  # steps
_PLOTTED = itemgetter("acceleration", "steering_rate", "status")


@dataclass(frozen=True)
class Difference:
    time: float  # s from the log's first frame
    signal: str
    ecu: float
    host: float


@dataclass(frozen=True)
class LogReplay:
    passed: bool
    target: str
    steps: int  # in which the ECU was engaged
    judged_steps: int
    differing_steps: int  # of those
    differences: list[Difference]  # the first ones
    summary: str
    warnings: list[str]
    plot: str
    animation: str | None


@command
def replay(
    log: Location, *, project: Location = ".", target: str | None = None, channel: int | None = None
) -> LogReplay:
    """Run a log of the CAN application's bus through the host's controller, and show where the two differ."""
    require_extra("replay", "uds", "can")
    from gpmpc_codegen.bus.logs import BusLog

    pipeline = open_junction(project)
    recorded = BusLog(path := wherever_it_is(pipeline, Path(log)))
    ecu, design = _stand_in(pipeline, target), pipeline.design
    bus, identifiers = _bus_of_commands(recorded, design, channel)
    samples, differences, shown, until = list[Sample](), list[Difference](), deque[Mirrored](maxlen=_ANIMATED), math.inf
    with Probe(ecu.build(pipeline), ecu.budget) as host:
        for step in (mirror := Mirror(design, host)).steps(_heard(recorded, bus)):
            said, expected = _PLOTTED(step.said), _PLOTTED(step.expected)
            samples.append(Sample(step.time, said, expected, max(step.errors.values()), step.is_judged))
            if step.is_judged and step.differing:
                until = min(until, len(samples) + _AFTER_A_DIFFERENCE)
                found = (Difference(step.time, name, step.said[name], step.expected[name]) for name in step.differing)
                differences = [*differences, *found][:_MOST_LISTED]
            if len(samples) <= until and math.isfinite(step.ego.x):
                shown.append(step)
    if not samples:
        cure = "Check that [can] is as it was for the ECU's build." if mirror.damaged_commands else "Replay a drive."
        raise GpmpcError(f"{path} has no sound command from an ECU that was engaged. {cure}")
    judged = [each for each in samples if each.is_judged]
    differing = sum(each.error > 1 for each in judged)
    summary = f"{path.name}: {_verdict(samples, len(judged), differing)}"
    plot, page = (pipeline.project.results / f"replay.{ending}" for ending in ("png", "html"))
    save_figure(replay_figure(samples), plot)
    if shown:
        _animate(design, list(shown), summary, page)
    return LogReplay(
        passed=all(each.error <= 1 for each in samples),
        target=ecu.target,
        steps=len(samples),
        judged_steps=len(judged),
        differing_steps=differing,
        differences=differences,
        summary=summary,
        warnings=[*_gaps(samples, design, identifiers), *_damage(recorded, mirror.damaged_commands)],
        plot=str(plot),
        animation=str(page) if shown else None,
    )


def _stand_in(pipeline: JunctionPipeline, name: str | None) -> StandIn:
    """For the named target, which need not be built here; or else for the only ECU that has been."""
    if name:
        choose_application(target := pipeline.target(name), "can")
        precision = choose_precision(pipeline.settings, target, "static")
        return StandIn("static", target.name, precision, step_budget(target, pipeline.design.period, precision))
    folders = sorted(pipeline.project.generated.glob(folder_name("*", "static", "can")))
    if len(built := [stand_in_of(each) for each in map(read_build, folders) if each]) != 1:
        names = " or ".join(each.target for each in built) or "stm32h743, for example"
        raise GpmpcError(f"Say which ECU wrote the log, with --target {names}. For your own board, give its folder.")
    return built[0]


def _bus_of_commands(log: "BusLog", design: Design, wanted: int | None) -> tuple[object, set[int]]:
    """Its channel, and all identifiers on it."""
    identifier, heard = frames_of(design).command.id, {(frame.channel, frame.arbitration_id) for frame in log}
    if not (found := {channel for channel, own in heard if own == identifier}):
        raise GpmpcError(
            f"{log.path} has no frame 0x{identifier:X}. Check can.command_id, and that the log has raw frames."
        )
    if wanted not in found and (wanted is not None or len(found) > 1):
        channels = " and ".join(sorted(map(str, found)))
        raise GpmpcError(f"{log.path} has the frame 0x{identifier:X} on channel {channels}. Choose with --channel.")
    chosen = found.pop() if wanted is None else wanted
    return chosen, {own for channel, own in heard if channel == chosen}


def _heard(log: "BusLog", channel: object) -> Iterator[Heard]:
    start = None
    for frame in log:
        start = frame.timestamp if start is None else start
        if frame.channel == channel:
            yield Heard(frame.timestamp - start, frame.arbitration_id, bytes(frame.data))


def _verdict(samples: list[Sample], judged: int, differing: int) -> str:
    if differing:
        return f"The host differs from the ECU in {differing:,} of the {judged:,} steps that can be judged."
    if unsure := sum(each.error > 1 for each in samples):
        return f"The host differs in {unsure:,} of {len(samples):,} steps, but none of those can be judged."
    return f"The host agrees with the ECU in all {len(samples):,} steps."


def _gaps(samples: list[Sample], design: Design, identifiers: set[int]) -> Iterator[str]:
    if unjudged := [each for each in samples if not each.is_judged]:
        cause = "begins in mid-drive, or has lost frames. Start the logger before the controller is engaged."
        if absent := next((each for each in frames_of(design).inputs if each.id not in identifiers), None):
            cause = f"has no frame 0x{absent.id:X}. Check can.{absent.name}_id, --channel, and the logger's filter."
        yield f"{len(unjudged):,} steps, the first at {unjudged[0].time:.2f} s, are not judged: the log {cause}"


def _damage(log: "BusLog", commands: int) -> Iterator[str]:
    if commands:
        yield f"{commands:,} commands have a wrong CRC or length."
    if log.is_cut_short:
        yield f"{log.path.name} is cut short, so the drive went on beyond these steps. Copy it from the logger again."


def _animate(design: Design, steps: list[Mirrored], words: str, page: Path) -> None:
    notes = {each.time: f"the ECU differs in {', '.join(each.differing)}" for each in steps if each.differing}
    route = steps[-1].output.route or design.route_name
    content = animation(design.on_route(route), [_as_step(each) for each in steps], notes)
    words += " The road users are as they were reported. The plan and the tubes are the host's."
    write_atomically(page, render_run(words, content).encode(errors="replace"))


def _as_step(step: Mirrored) -> Step[Output]:
    def drawn(vehicle: Vehicle) -> Vehicle:
        heading = math.atan2(vehicle.vy, vehicle.vx) if vehicle.heading is None else vehicle.heading
        return replace(
            vehicle, heading=heading, length=vehicle.length or DEFAULT_LENGTH, width=vehicle.width or DEFAULT_WIDTH
        )

    seen = [drawn(each) for each in step.vehicles]
    return Step(step.time, step.ego, 0.0, step.vehicles, step.output, [], step.ego, seen, {}, step.request)
