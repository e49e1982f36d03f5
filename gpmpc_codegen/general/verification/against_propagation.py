"""A step's standard deviations, held to the reference's, and the tightenings that it must have used."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gpmpc_codegen.arrays import Array
from gpmpc_codegen.general.simulation.closed_loop import Output
from gpmpc_codegen.general.simulation.evaluating import Plan, branches_of, stacked_values
from gpmpc_codegen.general.verification.propagation import Propagation
from gpmpc_codegen.general.verification.runs import largest
from gpmpc_codegen.general.verification.scales import Scales
from gpmpc_codegen.ocp.problem import Problem, elements_of
from gpmpc_codegen.verification.checks import Check, placed

# Of a state's largest deviation, and of a tightening. A converged plan is not quite the guess of its last iteration.
_TOLERANCE = 0.01
_NEGLIGIBLE = 1e-6  # a deviation, as a share of its state's scale


@dataclass(frozen=True, eq=False)
class Tightened:
    least: Array | float  # that the step can have used, in the shape of a plan's tightenings
    most: Array | float
    checks: list[Check]


@dataclass(frozen=True, eq=False)
class PropagationJudge:
    problem: Problem
    propagation: Propagation
    scales: Scales

    def judged(self, plan: Plan, output: Output, before: Plan | None, place: str) -> Tightened:
        """`before` is the last step's plan. Both are propagated along the guess of the step's last iteration."""
        problem = self.problem
        if not problem.chance_constraints:
            return Tightened(0.0, 0.0, [])
        if not (spreads := [*map(self.propagation.along, self._guesses(plan, output, before))]):
            # Only its sign is known, which is that of the quantile.
            signs = np.sign([(each.probability or 0.5) - 0.5 for each in problem.inequalities])
            return Tightened(np.where(signs < 0, -1e30, 0.0), np.where(signs > 0, 1e30, 0.0), [])
        given = np.array([stacked_values(problem.states, each["deviations"]) for each in branches_of(problem, output)])

        def errors(expected: Array) -> Array:
            sizes = expected.max(axis=1, keepdims=True) + _NEGLIGIBLE * self.scales.states
            return np.where(plan.weights[:, None, None] > 0, np.abs(given - expected) / sizes, 0.0)

        deviations, tightenings = min(spreads, key=lambda each: largest(errors(each.deviations)))
        mode, stage, index = worst = np.unravel_index(np.argmax(found := errors(deviations)), given.shape)
        where = (
            f"{place}: that of '{elements_of(problem.states)[index]}' at stage {stage}{in_mode(problem, int(mode))} is "
            f"{given[worst]:.4g} for {deviations[worst]:.4g}"
        )
        check = Check("deviations", "Standard deviations along the plan, against NumPy", largest(found), _TOLERANCE)
        room = _TOLERANCE * np.abs(tightenings)
        return Tightened(tightenings - room, tightenings + room, [placed(where, check)])

    def _guesses(self, plan: Plan, output: Output, before: Plan | None) -> Iterator[Plan]:
        """No output tells the guess of a later iteration that has not converged."""
        if output["converged"]:
            yield plan
        elif output["sqp_iterations"] == 1 and before and set(plan.modes) <= set(before.modes):
            moved, shared = before.shifted().starting_at(plan.start), self.problem.shared_steps
            # The last shared input was one of the branches' own, and any of them may have passed it on.
            for leader in plan.modes if shared < self.problem.horizon else plan.modes[:1]:
                inputs = moved.inputs.copy()
                inputs[:, :shared] = moved.inputs[leader, :shared]
                yield plan._replace(states=moved.states, inputs=inputs)


def in_mode(problem: Problem, mode: int) -> str:
    return f" in the mode '{problem.modes[mode]}'" if problem.modes else ""
