"""A problem's costs and margins at given points, from the user's expressions and not from the generated code."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from gpmpc_codegen.arrays import Array, Mask
from gpmpc_codegen.ocp.modes import LEAST_PROBABILITY
from gpmpc_codegen.ocp.problem import Problem, Variable

ROUNDING = 1e-6  # the share of its scale by which a constraint may be missed, and not count as violated


class Plan(NamedTuple):
    """One step's problem, with a guess or a solution. Without modes it has one branch.

    A mode that is dropped has a copy of another's branch, which serves as its guess when it comes back.
    """

    states: Array  # (modes, horizon + 1, states)
    inputs: Array  # (modes, horizon, inputs)
    parameters: Array  # (horizon + 1, parameters + 1): each row ends with its stage's number
    probabilities: Array  # (modes,)
    tightenings: Array | float = 0.0  # (modes, horizon + 1, inequalities)
    continues: bool = False  # from the last step's

    @property
    def weights(self) -> Array:
        """Of the modes' costs. Invalid probabilities, with which no step is judged, count as equal."""
        given = self.probabilities
        if not (((given >= 0) & (given <= 1)).all() and given.any()):
            return np.full(len(given), 1 / len(given))
        return np.where(given > 0, np.maximum(given, LEAST_PROBABILITY), 0.0)

    @property
    def modes(self) -> list[int]:
        """Those that are not dropped."""
        return np.flatnonzero(self.weights).tolist()

    @property
    def command(self) -> Array:
        return self.inputs[self.modes[0], 0]

    @property
    def start(self) -> Array:
        return self.states[self.modes[0], 0]

    def branch(self, mode: int) -> tuple[Array, Array, Array]:
        """The state, the input and the parameters at each stage. The last one repeats the input before it."""
        return self.states[mode], np.vstack([self.inputs[mode], self.inputs[mode, -1]]), self.parameters

    def starting_at(self, state: Array) -> "Plan":
        states = self.states.copy()
        states[:, 0] = state
        return self._replace(states=states)

    def shifted(self) -> "Plan":
        """One period on, with the last stage repeated."""
        states, inputs = (np.concatenate([each[:, 1:], each[:, -1:]], axis=1) for each in (self.states, self.inputs))
        return self._replace(states=states, inputs=inputs)


@dataclass(frozen=True, eq=False)
class Evaluated:
    cost: float
    penalty: float  # on the soft constraints' violations
    margins: Array  # (steps or each branch's stages, inequalities); infinite where one does not apply

    @property
    def total(self) -> float:
        return self.cost + self.penalty


def stacked_values(variables: Sequence[Variable], named: Mapping[str, Any]) -> Array:
    """The inverse of `by_name`: it joins them along the last axis."""
    parts = [np.expand_dims(named[each.name], -1) if each.size == 1 else named[each.name] for each in variables]
    return np.concatenate(parts, axis=-1)


def branches_of(problem: Problem, output: dict[str, Any]) -> list[dict[str, Any]]:
    """For each mode, the members of its branch or, if it has none, those of the most probable one."""
    if not problem.modes:
        return [output]
    return [each if each["is_planned"] else output for each in map(output["branches"].get, problem.modes)]


def plan_of(problem: Problem, output: dict[str, Any], parameters: Array, probabilities: Array) -> Plan:
    """From the members of the controller's output, if that has a plan."""
    states, inputs = (
        np.array([stacked_values(variables, each[name]) for each in branches_of(problem, output)])
        for variables, name in ((problem.states, "plan"), (problem.inputs, "planned_commands"))
    )
    return Plan(states, inputs, parameters, probabilities)


def held_still(problem: Problem, state: Array, control: Array, parameters: Array, probabilities: Array) -> Plan:
    modes, horizon = problem.mode_count, problem.horizon
    states, inputs = np.tile(state, (modes, horizon + 1, 1)), np.tile(control, (modes, horizon, 1))
    return Plan(states, inputs, parameters, probabilities)


def _values_function(stated: ca.Function) -> ca.Function:
    state, control, parameters, stage = given = stated.sx_in()
    _, residuals, terminal, margins = stated(*given)
    values = [ca.densify(each) for each in (ca.sumsqr(residuals) / 2, ca.sumsqr(terminal) / 2, ca.vertcat(margins, 0))]
    return ca.Function("values", [state, control, ca.vertcat(parameters, stage)], values)


class Evaluator:
    def __init__(self, problem: Problem) -> None:
        self._problem, sides = problem, problem.inequalities
        self._functions = [_values_function(problem.in_mode(mode)) for mode in range(problem.mode_count)]
        self._first, self._last = np.array([[each.first_stage, each.last_stage] for each in sides]).reshape(-1, 2).T
        stages = np.arange(problem.horizon + 1)[:, None]
        self.applies: Mask = (self._first <= stages) & (stages <= self._last)  # (stages, inequalities)
        self.is_soft: Mask = np.array([each.l1_penalty < np.inf for each in sides], dtype=bool)
        penalties = np.array([[each.l1_penalty, each.l2_penalty] for each in sides]).reshape(-1, 2)
        self._l1, self._l2 = np.where(self.is_soft, penalties.T, 0.0)

    def of_plan(self, plan: Plan) -> Evaluated:
        """The modes' costs are weighed, and their penalties are not. Margins are from the tightened bounds."""
        cost, margins = 0.0, []
        tightenings = np.broadcast_to(plan.tightenings, (len(plan.states), *self.applies.shape))
        for mode in plan.modes:
            costs, terminal, stated = self._values(mode, *plan.branch(mode))
            cost += float(plan.weights[mode] * (self._problem.period * costs[:-1].sum() + terminal[-1]))
            margins.append(np.where(self.applies, stated - tightenings[mode], np.inf))
        return Evaluated(cost, self._penalty(joined := np.vstack(margins)), joined)

    def of_steps(self, states: Array, inputs: Array, parameters: Array, mode: int) -> Evaluated:
        """A row for each step of a closed loop. Terminal costs and constraints are left out."""
        # An AcadosOcp may state other costs for its first stage, and no bounds on that stage's state.
        inner = min(1, self._problem.horizon - 1)
        first, later = (
            self._values(mode, states, inputs, np.c_[parameters[:, :-1], np.full(len(states), each)]) for each in (0, 1)
        )
        margins = np.where(self._first == 0, first[2], np.where(self._first == 1, later[2], np.inf))
        return Evaluated(float(self._problem.period * (first, later)[inner][0].sum()), self._penalty(margins), margins)

    def _values(self, mode: int, *rows: Array) -> tuple[Array, Array, Array]:
        costs, terminal, margins = (
            each.full().T for each in self._functions[mode].map(len(rows[0]))(*(each.T for each in rows))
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
