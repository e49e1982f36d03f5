"""A problem's costs and margins at given points, from the user's expressions and not from the generated code."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from gpmpc_codegen.arrays import Array, Mask
from gpmpc_codegen.ocp.problem import Problem, Variable


class Plan(NamedTuple):
    """One step's problem, with a guess or a solution."""

    states: Array  # (horizon + 1, states)
    inputs: Array  # (horizon, inputs)
    parameters: Array  # (horizon + 1, parameters + 1): each row ends with its stage's number
    continues: bool = False  # from the last step's


@dataclass(frozen=True, eq=False)
class Evaluated:
    cost: float
    penalty: float  # on the soft constraints' violations
    margins: Array  # (stages or steps, inequalities); infinite where one does not apply


def stacked_values(variables: Sequence[Variable], named: Mapping[str, Any]) -> Array:
    """The inverse of `by_name`: it joins them along the last axis."""
    parts = [np.expand_dims(named[each.name], -1) if each.size == 1 else named[each.name] for each in variables]
    return np.concatenate(parts, axis=-1)


def plan_of(problem: Problem, output: dict[str, Any], parameters: Array) -> Plan:
    """From the members of the controller's output, if that has a plan."""
    states, inputs = (
        stacked_values(*each)
        for each in ((problem.states, output["plan"]), (problem.inputs, output["planned_commands"]))
    )
    return Plan(states, inputs, parameters)


class Evaluator:
    def __init__(self, problem: Problem) -> None:
        self._problem, sides = problem, problem.inequalities
        state, control, parameters, stage = given = problem.function.sx_in()
        _, residuals, terminal, margins = problem.function(*given)
        values = [
            ca.densify(each) for each in (ca.sumsqr(residuals) / 2, ca.sumsqr(terminal) / 2, ca.vertcat(margins, 0))
        ]
        self._function = ca.Function("values", [state, control, ca.vertcat(parameters, stage)], values)
        self._first, self._last = np.array([[each.first_stage, each.last_stage] for each in sides]).reshape(-1, 2).T
        self.is_soft: Mask = np.array([each.l1_penalty < np.inf for each in sides], dtype=bool)
        penalties = np.array([[each.l1_penalty, each.l2_penalty] for each in sides]).reshape(-1, 2)
        self._l1, self._l2 = np.where(self.is_soft, penalties.T, 0.0)

    def of_plan(self, plan: Plan) -> Evaluated:
        costs, terminal, margins = self._values(plan.states, np.vstack([plan.inputs, plan.inputs[-1]]), plan.parameters)
        stages = np.arange(len(plan.states))[:, None]
        margins = np.where((self._first <= stages) & (stages <= self._last), margins, np.inf)
        return Evaluated(float(self._problem.period * costs[:-1].sum() + terminal[-1]), self._penalty(margins), margins)

    def of_steps(self, states: Array, inputs: Array, parameters: Array) -> Evaluated:
        """A row for each step of a closed loop. Terminal costs and constraints are left out."""
        # An AcadosOcp may state other costs for its first stage, and no bounds on that stage's state.
        inner = min(1, self._problem.horizon - 1)
        first, later = (
            self._values(states, inputs, np.c_[parameters[:, :-1], np.full(len(states), each)]) for each in (0, 1)
        )
        margins = np.where(self._first == 0, first[2], np.where(self._first == 1, later[2], np.inf))
        return Evaluated(float(self._problem.period * (first, later)[inner][0].sum()), self._penalty(margins), margins)

    def _values(self, *rows: Array) -> tuple[Array, Array, Array]:
        costs, terminal, margins = (
            each.full().T for each in self._function.map(len(rows[0]))(*(each.T for each in rows))
        )
        return costs[:, 0], terminal[:, 0], margins[:, :-1]

    def _penalty(self, margins: Array) -> float:
        violations = np.where(self.is_soft, np.maximum(-margins, 0.0), 0.0)
        return float(self._problem.period * (violations * (self._l1 + self._l2 * violations / 2)).sum())


def least_by_constraint(problem: Problem, margins: Array) -> dict[str, float]:
    """Over the rows, and over each constraint's elements and sides. One that applies in no row is left out."""
    least: dict[str, float] = {}
    for side, margin in zip(problem.inequalities, margins.min(axis=0).tolist(), strict=True):
        if margin < np.inf:
            least[side.constraint] = min(least.get(side.constraint, np.inf), margin)
    return least
