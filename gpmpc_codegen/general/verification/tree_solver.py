"""IPOPT or Fatrop on a general problem: on the tree of the modes that are not dropped, with the GPs' true means."""

from collections.abc import Callable
from functools import cache

import numpy as np

from gpmpc_codegen.arrays import Array
from gpmpc_codegen.general.design import Design
from gpmpc_codegen.general.simulation.evaluating import Plan
from gpmpc_codegen.ocp.formulating import mean_model
from gpmpc_codegen.ocp.nlp import Nlp, make_tree_nlp
from gpmpc_codegen.ocp.stages import StageOcp
from gpmpc_codegen.verification.nlp_solver import NlpSolver


class Programs:
    """One nonlinear program for each set of modes that is asked for."""

    def __init__(self, design: Design) -> None:
        problem = design.problem
        self.is_weighed = bool(problem.modes or problem.learned)
        self.models: list[StageOcp] = [
            mean_model(problem, mode, design.method) if self.is_weighed else design.ocp
            for mode in range(problem.mode_count)
        ]
        self.of: Callable[[tuple[int, ...]], Nlp] = cache(
            lambda modes: make_tree_nlp([self.models[each] for each in modes], problem.shared_steps, self.is_weighed)
        )


class TreeSolver:
    """A plan's tightenings stay as they are given, since the scheme is of zero order."""

    def __init__(self, programs: Programs, solver_of: Callable[[Nlp], NlpSolver]) -> None:
        self._programs, self._solver_for = programs, cache(lambda modes: solver_of(programs.of(modes)))
        self._last_modes: list[int] = []

    def solve(self, plan: Plan, radius: Array | None = None) -> tuple[Plan | None, float]:
        """As `NlpSolver.solve`. After a change of the modes, it starts from the plan."""
        modes = plan.modes
        parameters = np.array([self._parameters(plan, each) for each in modes])
        continues, self._last_modes = plan.continues and modes == self._last_modes, modes
        live = Plan(plan.states[modes], plan.inputs[modes], parameters, plan.probabilities[modes], continues=continues)
        found, seconds = self._solver_for(tuple(modes)).solve(live, radius)
        if found is None:
            return None, seconds
        branches = [modes.index(each) if each in modes else 0 for each in range(len(plan.states))]
        return plan._replace(states=found.states[branches], inputs=found.inputs[branches]), seconds

    def _parameters(self, plan: Plan, mode: int) -> Array:
        if not self._programs.is_weighed:
            return plan.parameters
        shape = *plan.states.shape[:2], len(self._programs.models[mode].constraints)
        weights = np.full(len(plan.parameters), plan.weights[mode])
        return np.column_stack([plan.parameters, weights, np.broadcast_to(plan.tightenings, shape)[mode]])
