"""Back-to-back comparisons. Each isolates one step of the chain, so that a failure says where to look."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from operator import attrgetter

import numpy as np

from gpmpc_codegen.arrays import Array, norm
from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.runtime.controller import Probe, Problem
from gpmpc_codegen.junction.runtime.interface import REASONS, Conflict, Output, Prediction, StepInputs, numeric_id
from gpmpc_codegen.junction.runtime.pil import Reply
from gpmpc_codegen.junction.traffic.actuators import Command
from gpmpc_codegen.junction.traffic.closed_loop import Scenario, Step, drive
from gpmpc_codegen.junction.verification.runs import Run, record, restart

MISMATCH = 1e9  # in place of an error, where the two sides cannot even be compared

_TIMED_RUNS = 3


@dataclass(frozen=True, eq=False)
class Trace:
    """A closed loop with the compiled controller on the host."""

    design: Design  # on its route
    scenario: Scenario
    steps: list[Step[Output]]
    posed: list[Problem]
    solutions: list[Problem | None]

    def run(self, controller: Probe) -> Run:
        """What this controller, or another, makes of the same inputs."""
        inputs = [StepInputs(step.ego, step.vehicles, step.request) for step in self.steps]
        name = f"{self.design.route_name} meets {self.scenario.description}"
        return record(name, self.design, inputs, controller)


def record_trace(design: Design, scenario: Scenario, controller: Probe) -> Trace:
    trace = Trace(design, scenario, [], [], [])
    restart(controller, design)
    for step in drive(design, scenario, controller.step):
        trace.steps.append(step)
        trace.posed.append(controller.posed())
        trace.solutions.append(controller.solution() if step.reply.plan is not None else None)
    return trace


def replay(controller: Probe, trace: Trace) -> tuple[list[Output], Array]:
    """The outputs for a trace's inputs, and the seconds (steps, 2) of prediction and solve.

    Each time is the least of three runs, which leaves out the operating system's interruptions.
    """

    def timed(step: Step[Output]) -> tuple[Output, tuple[float, float]]:
        return controller.step(step.ego, step.vehicles, **step.request.given), controller.seconds

    runs = []
    controller.select_route(trace.design.route_name)
    for _ in range(_TIMED_RUNS):
        controller.reset()
        outputs, seconds = zip(*(timed(step) for step in trace.steps), strict=True)
        runs.append(seconds)
    return list(outputs), np.min(runs, axis=0)


def prediction_errors(
    compiled: Sequence[Prediction], expected: Sequence[Prediction], shift: Array | float = 0.0
) -> list[float]:
    """`shift` is added to the expected means."""
    if [_label(each) for each in compiled] != [_label(each) for each in expected]:
        return [MISMATCH]
    errors = []
    for found, other in zip(compiled, expected, strict=True):
        parts = [abs(found.probability - other.probability)]
        if found.mean is not None and found.radius is not None and other.mean is not None and other.radius is not None:
            parts += [largest(norm(found.mean - shift - other.mean)), largest(found.radius - other.radius)]
        errors.append(largest(np.array(parts)))
    return errors


def command_of(reply: Command) -> Array:
    return np.array([reply.acceleration, reply.steering_rate, *reply.commands.values()])


def command_error(first: Iterable[Command], second: Iterable[Command]) -> float:
    ours, other = [command_of(reply) for reply in first], [command_of(reply) for reply in second]
    return largest(np.subtract(ours, other)) if len(ours) == len(other) else MISMATCH


def output_error(first: Output, second: Output) -> float:
    """In all but the predictions and the number of iterations."""

    labels = attrgetter(
        "status", "reason", "behaviour", "route", "out_of_budget", "vehicles_omitted", "vehicles_untracked"
    )

    def numbers(output: Output) -> list[float]:
        plans = [each.ravel() for each in (output.plan, output.planned_commands) if each is not None]
        return np.concatenate(
            [command_of(output), [output.probability_bound, *output.states.values()], *plans]
        ).tolist()

    ours, other = numbers(first), numbers(second)
    if (labels(first), len(ours)) != (labels(second), len(other)):
        return MISMATCH
    return max(largest(np.subtract(ours, other)), _conflict_error(first.conflict, second.conflict))


def _conflict_error(first: Conflict | None, second: Conflict | None) -> float:
    """In metres and seconds. The road user must be the same, by its name or by the id that C holds for it."""
    if first is None or second is None:
        return 0.0 if first is second else MISMATCH
    ours, other = (None if each.road_user is None else numeric_id(each.road_user) for each in (first, second))
    numbers = attrgetter("entry", "exit", "margin")
    return largest(np.subtract(numbers(first), numbers(second))) if ours == other else MISMATCH


def tube_ends(output: Output) -> Array:
    """For each active prediction: its probability, and its last x, y and radius."""
    rows = [
        (each.probability, *each.mean[-1], each.radius[-1])
        for each in output.predictions
        if each.mean is not None and each.radius is not None
    ]
    return np.reshape(rows, (-1, 4))


def report_error(outputs: Sequence[Output], replies: Sequence[Reply]) -> float:
    """The largest difference in all that the target reports besides its commands. Of each tube, that is its end."""
    errors, labels = [0.0], attrgetter("status", "behaviour", "out_of_budget")
    for output, reply in zip(outputs, replies, strict=True):
        active = tube_ends(output)
        why = reply.reason_id if REASONS[reply.reason_code] == "object" else REASONS[reply.reason_code]
        same_reason = why == output.reason or (output.reason is not None and why == numeric_id(output.reason))
        if labels(output) != labels(reply) or not same_reason or len(active) != len(reply.tube_ends):
            return MISMATCH
        errors.append(largest(np.append(active - reply.tube_ends, output.probability_bound - reply.probability_bound)))
        errors.append(_conflict_error(output.conflict, reply.conflict))
    return max(errors)


def _label(prediction: Prediction) -> tuple[object, ...]:
    return prediction.vehicle_id, prediction.approach, prediction.intention, prediction.active


def largest(differences: Array) -> float:
    """NaN counts as a mismatch, where `max` would pass over it."""
    return float(np.nan_to_num(np.abs(differences).max(), nan=MISMATCH, posinf=MISMATCH))
