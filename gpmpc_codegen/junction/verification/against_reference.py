"""A run of the float64 controller against the reference: its predictions, its problems, its plans and its outputs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import casadi as ca
import numpy as np

from gpmpc_codegen.arrays import Array
from gpmpc_codegen.interface.status import Status
from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.reference.conclusion import Conclusion
from gpmpc_codegen.junction.reference.controller import Reference
from gpmpc_codegen.junction.runtime.controller import Problem
from gpmpc_codegen.junction.symbolic.ocp import Ocp, make_ocp
from gpmpc_codegen.junction.verification.equivalence import (
    MISMATCH,
    command_of,
    largest,
    output_error,
    prediction_errors,
)
from gpmpc_codegen.junction.verification.runs import Run
from gpmpc_codegen.verification.nlp_solver import NlpSolver

CONVERGED = 1e-8  # IPOPT's tolerance

_ENDLESS = 1e6  # m or s
_EVERY = 25  # steps of a closed loop between two that IPOPT solves,
_HARDEST = 6  # besides this many in which the plan changed most


@dataclass(frozen=True)
class ReferenceErrors:
    """The largest over a run."""

    predictions: float  # metres, and probabilities
    problem: float  # any number in the posed problem, or in the conflicts that led to it
    outputs: float  # any other number that the step reports


class Judge:
    """For all routes of one design. `heeds_budget` says that the solver heeds the budget, as the static one does."""

    def __init__(self, design: Design, heeds_budget: bool) -> None:
        self._ocp, self._heeds_budget = make_ocp(design), heeds_budget
        self._conclusion = Conclusion(self._ocp)

    def errors(self, run: Run) -> ReferenceErrors:
        reference, origin, errors = Reference(run.design, self._ocp), run.design.model.origin, []
        steps = zip(run.inputs, run.outputs, run.posed, [None, *run.solutions], run.solutions, strict=False)
        for (inputs, output, posed, last, plan), deliberation in zip(steps, run.deliberations, strict=True):
            asks_for_budget = self._heeds_budget or run.design.has_zones or inputs.vehicles
            given = inputs if asks_for_budget or inputs.loss != "budget" else replace(inputs, loss=None)
            step = reference.prepare(given, last, command_of(output))
            problem = step.problem if inputs.loss != "plan" else None
            if problem and inputs.loss == "budget" and self._heeds_budget:
                plan = self._conclusion.unsolved_plan(step)
            errors.append(
                (
                    max(prediction_errors(output.predictions, step.situation.predictions, origin), default=0.0),
                    max(_problem_error(posed, problem) if problem else 0.0, _error(deliberation, step.deliberation)),
                    output_error(output, self._conclusion.outputs(step, plan if problem else None)),
                )
            )
        return ReferenceErrors(*np.max(errors, axis=0).tolist())

    def iteration_error(self, run: Run) -> float:
        """The first input against converged IPOPT, on a sample of a closed loop's steps.

        One iteration falls short of convergence where it has moved the plan far, so those steps are among them.
        """
        pairs = zip(run.posed, run.solutions, strict=True)
        moved = [largest(solution.inputs - posed.inputs) if solution else 0.0 for posed, solution in pairs]
        chosen = {*range(0, len(moved), _EVERY), *np.argsort(moved)[-_HARDEST:].tolist()}
        return max(
            _input_error(command_of(run.outputs[each]), self._ipopt.solve(run.posed[each])[0]) for each in chosen
        )

    def solver_error(self, run: Run) -> float:
        """The first input against the optimum of the same quadratic program, in the run's hardest solve.

        A scene starts far from any plan, where one iteration is not meant to reach the nonlinear optimum.
        """
        steps = zip(run.inputs, run.outputs, run.posed, run.solutions, strict=True)
        solved = [
            (output, posed, solution) for inputs, output, posed, solution in steps if solution and not inputs.loss
        ]
        if not solved:
            return 0.0
        output, posed, solution = max(solved[::-1], key=lambda each: each[0].iterations)
        # It is the solution and not the command, which the road's limit on braking may have clipped.
        return _input_error(solution.inputs[0, : len(command_of(output))], self._optimum(posed))

    def needless_fallbacks(self, run: Run) -> int:
        """The steps in which the solver failed on a quadratic program that has a solution."""
        steps = zip(run.inputs, run.outputs, run.posed, strict=True)
        failed = [posed for inputs, output, posed in steps if output.status == Status.FALLBACK and not inputs.loss]
        return sum(self._optimum(each) is not None for each in failed)

    def _optimum(self, posed: Problem) -> Problem | None:
        about = np.hstack([posed.parameters, posed.states, np.vstack([posed.inputs, posed.inputs[-1]])])
        return self._quadratic.solve(posed._replace(parameters=about))[0]

    @cached_property
    def _ipopt(self) -> NlpSolver:
        return NlpSolver(self._ocp, "ipopt", CONVERGED)

    @cached_property
    def _quadratic(self) -> NlpSolver:
        return NlpSolver(_linearised(self._ocp), "ipopt", CONVERGED, quadratic=True)


def _error(compiled: Array, other: Sequence[float]) -> float:
    """Both sides have their own number for a station that is never reached."""
    if len(compiled) != len(other):
        return MISMATCH
    return largest(np.minimum(compiled, _ENDLESS) - np.minimum(other, _ENDLESS)) if len(compiled) else 0.0


def _problem_error(compiled: Problem, other: Problem) -> float:
    errors = [largest(first - second) for first, second in zip(compiled[:3], other[:3], strict=True)]
    return max(errors) if compiled.continues == other.continues else MISMATCH


def _input_error(command: Array, optimum: Problem | None) -> float:
    return largest(command - optimum.inputs[0, : len(command)]) if optimum else MISMATCH


def _linearised(ocp: Ocp) -> Ocp:
    """The Gauss-Newton quadratic program. The point that it is made about joins each stage's parameters."""
    state, control, parameters = ocp.symbols()
    variables = ca.vertcat(state, control)
    about = ca.SX.sym("about", variables.numel())

    def linear(function: ca.Function) -> ca.Function:
        arguments = [state, control][: function.n_in() - 1]
        value = function(*arguments, parameters)
        there, slope = ca.substitute([value, ca.jacobian(value, variables)], [variables], [about])
        step = ca.vertcat(*arguments) - about[: (size := sum(each.numel() for each in arguments))]
        return ca.Function(
            function.name(), [*arguments, ca.vertcat(parameters, about)], [there + slope[:, :size] @ step]
        )

    functions = {
        name: linear(getattr(ocp, name))
        for name in ("dynamics", "residuals", "terminal_residuals", "constraint_values")
    }
    return replace(ocp, parameters=(*ocp.parameters, *(f"about_{each}" for each in range(about.numel()))), **functions)
