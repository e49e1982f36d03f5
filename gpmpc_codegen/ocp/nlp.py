"""The whole horizon as one nonlinear program, for the general solvers that judge the generated ones."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import inf
from typing import Any

import casadi as ca
import numpy as np

from gpmpc_codegen.arrays import Array, Indices
from gpmpc_codegen.ocp.stages import Bound, StageOcp

_Bounded = tuple[Any, float, float]  # an expression, between a lower and an upper bound


@dataclass(frozen=True, eq=False)
class Nlp:
    """Variables and constraints go stage by stage, in the order that Fatrop needs to detect the structure."""

    problem: dict[str, ca.SX]  # its parameters are the first state, then each stage's
    bounds: dict[str, Array]
    equality: list[bool]
    states: Indices  # (horizon + 1, states), or that for each branch of a tree: where they are among the variables
    inputs: Indices


class _Variables:
    def __init__(self) -> None:
        self.listed: list[_Bounded] = []

    def add(self, symbol: ca.SX, bounds: tuple[Bound, ...] = ()) -> list[int]:
        """Returns its place among them."""
        first, limits = len(self.listed), {bound.index: bound.constant_sides for bound in bounds}
        self.listed += [(symbol[index], *limits.get(index, (-inf, inf))) for index in range(symbol.numel())]
        return list(range(first, len(self.listed)))


def make_nlp(ocp: StageOcp) -> Nlp:
    nlp = make_tree_nlp([ocp], ocp.horizon, is_weighed=False)
    return replace(nlp, states=nlp.states[0], inputs=nlp.inputs[0])


def make_tree_nlp(branches: Sequence[StageOcp], shared_steps: int, is_weighed: bool = True) -> Nlp:
    """OCPs that differ only in their functions. They start in one state, and have the same first inputs.

    The parameters go branch by branch. With `is_weighed`, each stage's are followed by the weight of its cost, which
    does not apply to the penalties, and by a tightening for each constraint's value.
    """
    variables, constraints, ocp = _Variables(), list[_Bounded](), branches[0]
    first, count = ca.SX.sym("first", len(ocp.states)), len(ocp.parameters)
    further = is_weighed * (1 + len(ocp.constraints))
    parameters = [ca.SX.sym("parameters", count + further, ocp.horizon + 1) for _ in branches]

    def at(branch: int, stage: int) -> tuple[ca.SX, Any, Any]:
        """Its parameters, its weight and its tightenings."""
        column = parameters[branch][:, stage]
        return (column[:count], column[count], column[count + 1 :, :]) if is_weighed else (column, 1, 0)

    states = [ocp.symbols()[0] for _ in branches]
    cost, state_places, input_places = 0, [[*map(variables.add, states)]], []
    for stage in range(ocp.horizon):
        repeats = len(branches) if stage < shared_steps else 1
        controls = [ocp.symbols()[1] for _ in range(len(branches) // repeats)]
        input_places.append([variables.add(each, ocp.input_bounds) for each in controls] * repeats)
        laters, gaps, here = [ocp.symbols()[0] for _ in branches], [], []
        for number, (each, state, control) in enumerate(zip(branches, states, controls * repeats, strict=True)):
            given, weight, tightenings = at(number, stage)
            here += _varying_bounds(ocp, ocp.state_bounds, state, given) if stage else _zero(state - first)
            here += _varying_bounds(ocp, ocp.input_bounds, control, given)
            values = each.constraint_values(state, control, given) - tightenings
            stated, penalty = _stated(ocp, stage, values, variables)
            cost += ocp.period * (weight * ca.sumsqr(each.residuals(state, control, given)) / 2 + penalty)
            if each.integration and each.integration.method.is_implicit:
                slopes, equations, reached = each.integration.collocation(state, control, given)
                variables.add(slopes)
                here += _zero(equations)
            else:
                reached = each.dynamics(state, control, given)
            gaps += _zero(laters[number] - reached)
            here += stated
        constraints += gaps + here
        state_places.append([variables.add(each, ocp.state_bounds) for each in laters])
        states = laters
    for number, (each, state) in enumerate(zip(branches, states, strict=True)):
        given, weight, tightenings = at(number, ocp.horizon)
        stated, penalty = _stated(ocp, ocp.horizon, each.constraint_values(state, 0, given) - tightenings, variables)
        constraints += _varying_bounds(ocp, ocp.state_bounds, state, given) + stated
        cost += weight * ca.sumsqr(each.terminal_residuals(state, given)) / 2 + ocp.terminal_penalty * penalty

    (x, lbx, ubx), (g, lbg, ubg) = zip(*variables.listed, strict=True), zip(*constraints, strict=True)
    return Nlp(
        problem={"x": ca.vertcat(*x), "f": cost, "g": ca.vertcat(*g), "p": ca.veccat(first, *parameters)},
        bounds={"lbx": np.array(lbx), "ubx": np.array(ubx), "lbg": np.array(lbg), "ubg": np.array(ubg)},
        equality=[lower == upper for _, lower, upper in constraints],
        states=np.array(state_places).swapaxes(0, 1),
        inputs=np.array(input_places).swapaxes(0, 1),
    )


def _zero(values: ca.SX) -> list[_Bounded]:
    return [(each, 0.0, 0.0) for each in ca.vertsplit(values)]


def _varying_bounds(ocp: StageOcp, bounds: tuple[Bound, ...], vector: ca.SX, given: ca.SX) -> list[_Bounded]:
    """A side that is a parameter cannot be a variable's bound."""
    return [
        (margin, 0.0, inf)
        for bound in bounds
        for side, margin in ocp.bound_margins(bound, vector, given).items()
        if isinstance(getattr(bound, side), str)
    ]


def _stated(ocp: StageOcp, stage: int, values: ca.SX, variables: _Variables) -> tuple[list[_Bounded], ca.SX]:
    """One stage's constraints, and the penalty on their slacks."""
    found, penalty = list[_Bounded](), ca.SX(0)
    for index, each in enumerate(ocp.constraints):
        closes_equality = index > 0 and ocp.constraints[index - 1].opens_equality
        if not each.applies(stage) or (closes_equality and not each.is_soft):
            continue
        if not each.is_soft:
            found.append((values[index], each.lower, each.lower if each.opens_equality else each.upper))
            continue
        variables.add(slack := ca.SX.sym("slack"), (Bound(0, 0.0, inf),))
        penalty += each.l1_penalty * slack + each.l2_penalty * slack**2 / 2
        found += [(values[index] + slack, each.lower, inf)] * (each.lower > -inf)
        found += [(values[index] - slack, -inf, each.upper)] * (each.upper < inf)
    return found, penalty
