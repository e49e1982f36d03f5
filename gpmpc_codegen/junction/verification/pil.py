"""Processor in the loop: a target's build, on an emulator or a board, driven by the PIL protocol."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

from gpmpc_codegen.errors import CheckError
from gpmpc_codegen.junction.interface import MOST_OBJECTS
from gpmpc_codegen.junction.runtime.controller import Probe
from gpmpc_codegen.junction.runtime.pil import RemoteController, Reply
from gpmpc_codegen.junction.traffic.closed_loop import Step, drive
from gpmpc_codegen.junction.verification.equivalence import Trace
from gpmpc_codegen.junction.verification.runs import Run, play
from gpmpc_codegen.junction.verification.slowest_step import Searched, compared, search
from gpmpc_codegen.progress import counted
from gpmpc_codegen.runtime.emulators import pil_on_emulator
from gpmpc_codegen.runtime.pil import Measurements, PilError, pil_on_port
from gpmpc_codegen.toolchain.output import Build
from gpmpc_codegen.toolchain.targets import Target
from gpmpc_codegen.verification.costs import Search


@dataclass(frozen=True, eq=False)
class TargetRun:
    identity: str
    crc: int
    replies: list[Reply]  # to the host's recorded inputs
    closed_loop: list[Reply]
    scenes: list[tuple[str, Searched]]  # each step, with its scene's name
    searched: list[Searched]
    measurements: Measurements


def run_on_target(
    target: Target,
    build: Build,
    port: str | None,
    traces: Sequence[Trace],
    scenes: Sequence[Run],
    host: Probe,
    plan: Search,
) -> TargetRun:
    """On the target's emulator, or else on whatever is at the end of the serial `port`.

    Only a microcontroller that times its steps is searched for the slowest.
    """
    with pil_on_port(target, port) if port else pil_on_emulator(target, build) as client:
        client.connect()
        remote = RemoteController(client, traces[0].design)
        identity, crc = client.identity()
        is_ours = identity == build.manifest["identity"]
        try:
            replies, closed_loop = zip(*(_run_trace(remote, build, each) for each in traces), strict=True)
        except PilError:
            if is_ours:
                raise
            raise CheckError(
                f"The target runs another build ({identity}), whose inputs and outputs differ. Flash this one first."
            ) from None
        is_timed = not build.hosted and (port is None or client.measure().counts_cycles)
        searched = search(traces[0].design, remote, host, plan) if is_timed and is_ours else []
        played = list(_run_scenes(remote, host, scenes)) if is_ours else []
        return TargetRun(identity, crc, [*chain(*replies)], [*chain(*closed_loop)], played, searched, client.measure())


def _run_scenes(remote: RemoteController, host: Probe, scenes: Sequence[Run]) -> Iterator[tuple[str, Searched]]:
    """All but those with more objects than a request can hold."""
    for run in counted(scenes, "Running the scenes on the target"):
        if all(len(each.vehicles) <= MOST_OBJECTS for each in run.inputs):
            for output, reply in zip(play([run], host, host.take), play([run], remote, remote.take), strict=True):
                yield run.name, compared(output, reply)


def _run_trace(remote: RemoteController, build: Build, trace: Trace) -> tuple[list[Reply], list[Reply]]:
    if len(trace.design.on_each_route) > 1:  # a board with another image may know no such name
        remote.select_route(trace.design.route_name)
    remote.reset()
    label = f"Running {len(trace.steps):,} steps on {build.folder.name}"
    loop = list(counted(drive(trace.design, trace.scenario, remote.step), label, len(trace.steps)))
    replies = closed_loop = [step.reply for step in loop]
    # A target that computes the host's very bits has just been given the host's inputs.
    if list(map(_told, loop)) != list(map(_told, trace.steps)):
        remote.reset()
        steps = counted(trace.steps, "Replaying the host's inputs")
        replies = [remote.step(step.ego, step.vehicles, **step.request.given) for step in steps]
    return replies, closed_loop


def _told(step: Step[Any]) -> tuple[object, ...]:
    return step.ego, step.vehicles, step.request
