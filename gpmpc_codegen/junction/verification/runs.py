"""A controller's steps from a reset on, recorded so that they can be compared, and given again to another."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Protocol, TypeVar

from gpmpc_codegen.arrays import Array
from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.runtime.controller import Probe, Problem
from gpmpc_codegen.junction.runtime.interface import Output, StepInputs
from gpmpc_codegen.junction.traffic.car import Car
from gpmpc_codegen.junction.traffic.plant import Plant
from gpmpc_codegen.junction.verification.scenes.script import Scene

Reply = TypeVar("Reply")

_EXCERPTS = 3  # from the first three quarters of a run, after which the ego is through


class Resettable(Protocol):
    def select_route(self, name: str) -> None: ...

    def reset(self) -> None: ...


@dataclass(frozen=True, eq=False)
class Run:
    name: str
    design: Design  # on its first route
    inputs: list[StepInputs] = field(default_factory=list)
    outputs: list[Output] = field(default_factory=list)
    posed: list[Problem] = field(default_factory=list)  # stale in a step that has lost its objects or its plan
    solutions: list[Problem | None] = field(default_factory=list)
    deliberations: list[Array] = field(default_factory=list)

    def add(self, inputs: StepInputs, output: Output, controller: Probe) -> None:
        """The step that the `controller` has just taken."""
        self.inputs.append(inputs)
        self.outputs.append(output)
        self.posed.append(controller.posed())
        route = self.design.on_route(output.route) if output.route else self.design
        self.deliberations.append(controller.deliberation(len(route.junctions) if route.has_rules else 0))
        self.solutions.append(controller.solution() if output.plan is not None else None)


def restart(controller: Resettable, design: Design) -> None:
    controller.select_route(design.route_name)
    controller.reset()


def drive_scene(scene: Scene, controller: Probe) -> Run:
    """In closed loop, on the plant of every other run."""
    run, ego = Run(scene.name, scene.design), scene.start
    plant = Plant(Car.of(scene.design), scene.design.period, ego)
    restart(controller, scene.design)
    for step in range(scene.steps):
        inputs = scene.inputs(step, ego)
        run.add(inputs, output := controller.take(inputs), controller)
        ego = plant.step(output)
    return run


def record(name: str, design: Design, steps: Iterable[StepInputs], controller: Probe) -> Run:
    run = Run(name, design)
    restart(controller, design)
    for inputs in steps:
        run.add(inputs, controller.take(inputs), controller)
    return run


def excerpts(run: Run, most_work: int, controller: Probe) -> Iterator[Run]:
    """The whole run, or else evenly spaced parts of it, each from a reset. A step's work is one, and one an object."""
    work = [1 + len(each.vehicles) for each in run.inputs]
    if sum(work) <= most_work:
        yield run
        return
    length = max(round(most_work / _EXCERPTS / (sum(work) / len(work))), 2)
    for part in range(_EXCERPTS):
        first = (len(work) - length) * (2 * part + 1) // (2 * _EXCERPTS + 2)
        yield record(f"{run.name}, from step {first}", run.design, run.inputs[first : first + length], controller)


def play(runs: Sequence[Run], controller: Resettable, take: Callable[[StepInputs], Reply]) -> list[Reply]:
    """What a controller, whose step is `take`, answers to the inputs of all the runs."""
    replies: list[Reply] = []
    for run in runs:
        restart(controller, run.design)
        replies += map(take, run.inputs)
    return replies
