"""Driving one run with a built controller."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.runtime.controller import Probe
from gpmpc_codegen.junction.runtime.interface import Output
from gpmpc_codegen.junction.traffic.car import Car
from gpmpc_codegen.junction.traffic.closed_loop import Step, drive, drive_in
from gpmpc_codegen.junction.traffic.replayed_world import ReplayedWorld
from gpmpc_codegen.junction.traffic.waiting import waiting_control
from gpmpc_codegen.junction.traffic.world import Episode, World


@dataclass(frozen=True, eq=False)
class Driven:
    world: World  # as the run left it
    steps: list[Step[Output]] = field(default_factory=list)
    step_seconds: list[float] = field(default_factory=list)  # that the host took to compute each
    step_costs: list[int] = field(default_factory=list)  # that each took from the execution budget


def run_steps(design: Design, episode: Episode, controller: Probe) -> Iterator[Step[Output]]:
    """For a caller who looks into the controller between the steps."""
    _restart(design, controller)
    return drive(design, episode, controller.step)


def drive_run(
    design: Design, episode: Episode, controller: Probe, waits: bool = False, car: Car | None = None
) -> Driven:
    """`waits` drives the baseline that waits for an empty junction. `car` stands in for the design's."""
    _restart(design, controller)
    with episode.open(design) as world:
        driven = Driven(world)
        control = waiting_control(world, controller) if waits and isinstance(world, ReplayedWorld) else controller.step
        for step in drive_in(world, design, episode, control, car=car):
            driven.steps.append(step)
            driven.step_seconds.append(sum(controller.seconds))
            driven.step_costs.append(controller.spent)
    return driven


def _restart(design: Design, controller: Probe) -> None:
    controller.select_route(design.route_name)
    controller.reset()
