"""A controller against IPOPT: in a step that has converged, and over a stretch of closed loop.

IPOPT always starts from the controller's own plan. A problem may have several local optima, and any of them will do.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpmpc_codegen.general.design import Design
from gpmpc_codegen.general.simulation.closed_loop import Loop, Output
from gpmpc_codegen.general.simulation.evaluating import Evaluator, Plan, plan_of, stacked_values
from gpmpc_codegen.general.simulation.plant import Plant
from gpmpc_codegen.general.verification.runs import largest
from gpmpc_codegen.general.verification.samples import Sample
from gpmpc_codegen.general.verification.scales import NEGLIGIBLE, Scales
from gpmpc_codegen.ocp.problem import elements_of
from gpmpc_codegen.verification.checks import Check, placed
from gpmpc_codegen.verification.nlp_solver import NlpSolver

# Of the cost. One iteration in each step trails the optimum wherever the problem changes quickly.
_REAL_TIME_LOSS = 0.25
_STRETCH = 25  # steps
_SAME_COST = 1e-6  # the share by which two optima may differ, and be equally good
_FEASIBLE = 1e-4  # the share of a scale by which a plan may miss its dynamics and its constraints
_TRUST_RADIUS = 0.01  # of an input's span
_TOLERANCE = 1e-9  # IPOPT's


@dataclass(frozen=True)
class Compared:
    error: float  # of the first input, as a share of its span
    words: str
    is_optimal: bool = False  # though it differs, since the optimum is not unique


@dataclass(frozen=True, eq=False)
class IpoptJudge:
    design: Design
    evaluator: Evaluator
    scales: Scales

    @cached_property
    def _solver(self) -> NlpSolver:
        return NlpSolver(self.design.ocp, "ipopt", _TOLERANCE, cost_scale=self.scales.cost)

    def optimum(self, guess: Plan) -> Plan | None:
        """The nearest one. IPOPT may leave a local optimum for a better one, so if it has gone far, it is tried again
        within a trust region. That solution counts only if it lies well inside, where the region has no effect."""
        radius = _TRUST_RADIUS * self.scales.spans
        best = self._solver.solve(guess)[0]
        if best is None or (np.abs(best.inputs - guess.inputs) < radius).all() or not self._is_feasible(guess):
            return best
        near = self._solver.solve(guess, radius)[0]
        return near if near and (np.abs(near.inputs - guess.inputs) < radius / 2).all() else best

    def compared(self, sample: Sample, output: Output) -> Compared | None:
        """None if IPOPT finds no solution either."""
        problem = self.design.problem
        commands, guess = stacked_values(problem.inputs, output["commands"]), self.guess(sample, output)
        if (best := self.optimum(guess)) is None:
            return None
        errors = np.abs(commands - best.inputs[0]) / self.scales.spans
        index = int(np.argmax(errors))
        words = (
            f"'{elements_of(problem.inputs)[index]}' is {commands[index]:.6g} for IPOPT's {best.inputs[0, index]:.6g}"
        )
        is_as_good = (
            self._cost(guess) <= (1 + _SAME_COST) * self._cost(best) + _SAME_COST * NEGLIGIBLE * self.scales.cost
        )
        return Compared(largest(errors), words, output["has_plan"] and is_as_good and self._is_feasible(guess))

    def guess(self, sample: Sample, output: Output) -> Plan:
        problem = self.design.problem
        if output["has_plan"]:
            plan = plan_of(problem, output, sample.parameters)
            return plan._replace(states=np.vstack([sample.state, plan.states[1:]]))
        held = sample.state, stacked_values(problem.inputs, output["commands"])
        return Plan(
            np.tile(held[0], (problem.horizon + 1, 1)), np.tile(held[1], (problem.horizon, 1)), sample.parameters
        )

    def real_time_checks(self, loop: Loop, how: str) -> Iterator[Check]:
        """IPOPT drives the costliest stretch again. Each side is then charged the optimal cost from where it ends."""
        problem, length = self.design.problem, min(_STRETCH, len(loop.states) - 1)
        if length < 1:
            return
        planned = np.array([output["cost"] for output in loop.outputs])
        first = int(np.argmax(np.convolve(planned[:-1], np.ones(length), "valid")))
        plant, steps, state = Plant(problem, loop.scenario), range(first, first + length + 1), loop.states[first]
        plan, driven = self._guess_at(loop, first), []
        for step in steps:
            if (best := self.optimum(plan._replace(parameters=loop.parameters(step)))) is None:
                break
            driven.append(best)
            state = plant.reached(step * problem.period, best.states[0], best.inputs[0], best.parameters[0])
            plan = Plan(
                np.vstack([state, best.states[2:], best.states[-1]]),
                np.vstack([best.inputs[1:], best.inputs[-1]]),
                best.parameters,
            )
        last = first + len(driven) - 1
        if last <= first or (ending := self.optimum(self._guess_at(loop, last))) is None:
            return
        parameters = loop.applied_parameters[first:last]
        ours = self.evaluator.of_steps(loop.states[first:last], loop.inputs[first:last], parameters)
        states, inputs = np.array([each.states[0] for each in driven]), np.array([each.inputs[0] for each in driven])
        theirs = self.evaluator.of_steps(states[:-1], inputs[:-1], parameters)
        cost, least = (
            ours.cost + ours.penalty + self._cost(ending),
            theirs.cost + theirs.penalty + self._cost(driven[-1]),
        )
        loss = largest(np.maximum(cost - least, 0.0) / (least + NEGLIGIBLE * self.scales.cost))
        check = Check(
            "closed_loop_cost", "Warm steps: share by which they cost more than IPOPT's", loss, _REAL_TIME_LOSS
        )
        steps_driven = f"steps {first} to {last} of the scenario '{loop.scenario.name}'{how}"
        yield placed(f"{steps_driven} cost {cost:.4g} for IPOPT's {least:.4g}. Raise solver.sqp_iterations", check)

    def _guess_at(self, loop: Loop, step: int) -> Plan:
        return self.guess(Sample("", loop.states[step], loop.parameters(step)), loop.outputs[step])

    def _cost(self, plan: Plan) -> float:
        found = self.evaluator.of_plan(plan)
        return found.cost + found.penalty

    def _is_feasible(self, plan: Plan) -> bool:
        dynamics = self.design.ocp.dynamics.map(len(plan.inputs))
        try:
            reached = dynamics(plan.states[:-1].T, plan.inputs.T, plan.parameters[:-1].T).full().T
        except RuntimeError:  # an implicit integrator's matrix is singular
            return False
        margins = (self.evaluator.of_plan(plan).margins / self.scales.margins)[:, ~self.evaluator.is_soft]
        return largest((reached - plan.states[1:]) / self.scales.states) <= _FEASIBLE and bool(
            (margins >= -_FEASIBLE).all()
        )
