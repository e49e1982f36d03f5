"""The whole horizon as one nonlinear program, for the general solvers that judge the generated ones."""

from dataclasses import dataclass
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
    states: Indices  # (horizon + 1, states): where they are among the variables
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
    variables, constraints = _Variables(), list[_Bounded]()
    first, parameters = (
        ca.SX.sym("first", len(ocp.states)),
        ca.SX.sym("parameters", len(ocp.parameters), ocp.horizon + 1),
    )
    state = ocp.symbols()[0]
    cost, state_places, input_places = 0, [variables.add(state)], []
    for stage in range(ocp.horizon):
        given, (later, control, _) = parameters[:, stage], ocp.symbols()
        input_places.append(variables.add(control, ocp.input_bounds))
        here = _varying_bounds(ocp, ocp.state_bounds, state, given) if stage else _zero(state - first)
        here += _varying_bounds(ocp, ocp.input_bounds, control, given)
        stated, penalty = _stated(ocp, stage, ocp.constraint_values(state, control, given), variables)
        cost += ocp.period * (ca.sumsqr(ocp.residuals(state, control, given)) / 2 + penalty)
        if ocp.integration and ocp.integration.method.is_implicit:
            slopes, equations, reached = ocp.integration.collocation(state, control, given)
            variables.add(slopes)
            here += _zero(equations)
        else:
            reached = ocp.dynamics(state, control, given)
        constraints += [*_zero(later - reached), *here, *stated]
        state_places.append(variables.add(state := later, ocp.state_bounds))
    given = parameters[:, -1]
    stated, penalty = _stated(ocp, ocp.horizon, ocp.constraint_values(state, 0, given), variables)
    constraints += _varying_bounds(ocp, ocp.state_bounds, state, given) + stated
    cost += ca.sumsqr(ocp.terminal_residuals(state, given)) / 2 + ocp.terminal_penalty * penalty

    (x, lbx, ubx), (g, lbg, ubg) = zip(*variables.listed, strict=True), zip(*constraints, strict=True)
    return Nlp(
        problem={"x": ca.vertcat(*x), "f": cost, "g": ca.vertcat(*g), "p": ca.veccat(first, parameters)},
        bounds={"lbx": np.array(lbx), "ubx": np.array(ubx), "lbg": np.array(lbg), "ubg": np.array(ubg)},
        equality=[lower == upper for _, lower, upper in constraints],
        states=np.array(state_places),
        inputs=np.array(input_places),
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
