"""Back-to-back comparisons. Each isolates one step of the chain, so that a failure says where to look."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gpmpc_codegen.arrays import Array, norm
from gpmpc_codegen.drivers.model import with_exact_gps
from gpmpc_codegen.planning.design import Design
from gpmpc_codegen.progress import counted
from gpmpc_codegen.reference.controller import Reference
from gpmpc_codegen.runtime.controller import Probe, Problem, numeric_id
from gpmpc_codegen.runtime.interface import REASONS, Output, Prediction
from gpmpc_codegen.runtime.link import Reply
from gpmpc_codegen.traffic.actuators import Command
from gpmpc_codegen.traffic.closed_loop import Scenario, Step, drive
from gpmpc_codegen.verification.nlp_solver import NlpSolver

MISMATCH = 1e9  # in place of an error, where the two sides cannot even be compared
CONVERGED = 1e-8  # IPOPT's tolerance

_TIMED_RUNS = 3
_MOST_EXACT_STEPS = 200


@dataclass(frozen=True, eq=False)
class Trace:
    """A closed loop with the compiled controller on the host."""

    design: Design  # on its route
    scenario: Scenario
    steps: list[Step[Output]]
    posed: list[Problem]
    solutions: list[Problem | None]


@dataclass(frozen=True)
class ReferenceErrors:
    """The largest over a trace."""

    predictions: float  # metres, and probabilities
    problem: float  # any number in the posed problem
    first_input: float  # against converged IPOPT


def record_trace(design: Design, scenario: Scenario, controller: Probe) -> Trace:
    return _traced(Trace(design, scenario, [], [], []), drive(design, scenario, controller.step), controller)


def retrace(trace: Trace, controller: Probe) -> Trace:
    """What another controller makes of the same inputs."""
    steps = (replace(step, reply=controller.step(step.ego, step.vehicles, **step.orders.given)) for step in trace.steps)
    return _traced(Trace(trace.design, trace.scenario, [], [], []), steps, controller)


def _traced(trace: Trace, steps: Iterator[Step[Output]], controller: Probe) -> Trace:
    controller.select_route(trace.design.route_name)
    controller.reset()
    for step in steps:
        trace.steps.append(step)
        trace.posed.append(controller.posed())
        trace.solutions.append(controller.solution() if step.reply.plan is not None else None)
    return trace


def replay(controller: Probe, trace: Trace) -> tuple[list[Output], Array]:
    """The outputs for a trace's inputs, and the seconds (steps, 2) of prediction and solve.

    Each time is the least of three runs, which leaves out the operating system's interruptions.
    """

    def timed(step: Step[Output]) -> tuple[Output, tuple[float, float]]:
        return controller.step(step.ego, step.vehicles, **step.orders.given), controller.seconds

    runs = []
    controller.select_route(trace.design.route_name)
    for _ in range(_TIMED_RUNS):
        controller.reset()
        outputs, seconds = zip(*(timed(step) for step in trace.steps), strict=True)
        runs.append(seconds)
    return list(outputs), np.min(runs, axis=0)


def against_reference(design: Design, trace: Trace) -> ReferenceErrors:
    reference = Reference(design)
    solver = NlpSolver(reference.ocp, "ipopt", CONVERGED)
    errors = []
    stages = zip(trace.steps, trace.posed, [None, *trace.solutions], strict=False)
    for step, posed, last in counted(stages, "Comparing with the reference and IPOPT", len(trace.steps)):
        command = command_of(step.reply)
        situation, problem = reference.step(step.ego, step.vehicles, last, command, step.orders)
        converged, _ = solver.solve(problem)
        errors.append(
            (
                max(prediction_errors(step.reply.predictions, situation.predictions, design.model.origin), default=0.0),
                max(_largest(own - other) for own, other in zip(posed[:3], problem[:3], strict=True)),
                _largest(command - converged.inputs[0, : len(command)]) if converged else MISMATCH,
            )
        )
    return ReferenceErrors(*np.max(errors, axis=0).tolist())


def compression_errors(design: Design, trace: Trace) -> list[float]:
    """For each active prediction, how far the exact GPs would have put its mean or its radius."""
    exact = Reference(replace(design, model=with_exact_gps(design.model)))
    errors = []
    for step in trace.steps[:_MOST_EXACT_STEPS]:
        situation, _ = exact.step(step.ego, step.vehicles, None, command_of(step.reply), step.orders)
        found = prediction_errors(step.reply.predictions, situation.predictions, design.model.origin)
        errors += [error for error, own in zip(found, step.reply.predictions, strict=False) if own.active]
    return errors


def prediction_errors(
    compiled: Sequence[Prediction], expected: Sequence[Prediction], shift: Array | float = 0.0
) -> list[float]:
    """`shift` is added to the expected means."""
    if [_label(each) for each in compiled] != [_label(each) for each in expected]:
        return [MISMATCH]
    errors = []
    for own, other in zip(compiled, expected, strict=True):
        parts = [abs(own.probability - other.probability)]
        if own.mean is not None and own.radius is not None and other.mean is not None and other.radius is not None:
            parts += [_largest(norm(own.mean - shift - other.mean)), _largest(own.radius - other.radius)]
        errors.append(_largest(np.array(parts)))
    return errors


def command_of(reply: Command) -> Array:
    return np.array([reply.acceleration, reply.steering_rate, *reply.commands.values()])


def command_error(first: Iterable[Command], second: Iterable[Command]) -> float:
    own, other = [command_of(reply) for reply in first], [command_of(reply) for reply in second]
    return _largest(np.subtract(own, other)) if len(own) == len(other) else MISMATCH


def tube_ends(output: Output) -> Array:
    """For each active prediction: its probability, and its last x, y and radius."""
    rows = [
        (each.probability, *each.mean[-1], each.radius[-1])
        for each in output.predictions
        if each.mean is not None and each.radius is not None
    ]
    return np.reshape(rows, (-1, 4))


def report_error(outputs: Sequence[Output], replies: Sequence[Reply]) -> float:
    """The largest difference in all else that the link reports: the status, reason and bound, and each tube's end."""
    errors = [0.0]
    for output, reply in zip(outputs, replies, strict=True):
        active = tube_ends(output)
        why = reply.reason_id if REASONS[reply.reason_code] == "object" else REASONS[reply.reason_code]
        same_reason = why == output.reason or (output.reason is not None and why == numeric_id(output.reason))
        same_status = (output.status, output.out_of_budget) == (reply.status, reply.out_of_budget)
        if not same_status or not same_reason or len(active) != len(reply.tube_ends):
            return MISMATCH
        errors.append(_largest(np.append(active - reply.tube_ends, output.probability_bound - reply.probability_bound)))
    return max(errors)


def _label(prediction: Prediction) -> tuple[object, ...]:
    return prediction.vehicle_id, prediction.approach, prediction.intention, prediction.active


def _largest(differences: Array) -> float:
    """NaN counts as a mismatch, where `max` would pass over it."""
    return float(np.nan_to_num(np.abs(differences).max(), nan=MISMATCH, posinf=MISMATCH))
