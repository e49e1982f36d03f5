"""The whole horizon as one nonlinear program, for the general solvers that judge the generated ones."""

from dataclasses import dataclass
from math import inf
from typing import Any

import casadi as ca
import numpy as np

from gpmpc_codegen.arrays import Array, Indices
from gpmpc_codegen.junction.symbolic.ocp import Bound, Ocp, bounded_sides


@dataclass(frozen=True, eq=False)
class Nlp:
    """Variables and constraints go stage by stage, in the order that Fatrop needs to detect the structure."""

    problem: dict[str, ca.SX]  # its parameters are the first state, then each stage's
    bounds: dict[str, Array]
    equality: list[bool]
    states: Indices  # (horizon + 1, states): where they are among the variables
    inputs: Indices


def make_nlp(ocp: Ocp) -> Nlp:
    variables: list[tuple[Any, float, float]] = []
    constraints: list[tuple[Any, float, float]] = []

    def declare(name: str, size: int, bounds: tuple[Bound, ...]) -> tuple[ca.SX, list[int]]:
        symbol, limits = ca.SX.sym(name, size), {bound.index: bound.constant_sides for bound in bounds}
        variables.extend((symbol[index], *limits.get(index, (-inf, inf))) for index in range(size))
        return symbol, list(range(len(variables) - size, len(variables)))

    def varying(bounds: tuple[Bound, ...], vector: ca.SX, given: ca.SX) -> list[tuple[Any, float, float]]:
        """A side that is a parameter cannot be a variable's bound."""
        return [
            (value, 0.0, inf)
            for bound in bounds
            for side, value in bounded_sides(ocp, bound, vector, given).items()
            if isinstance(getattr(bound, side), str)
        ]

    states, inputs = len(ocp.vehicle.states), len(ocp.vehicle.inputs)
    first, parameters = ca.SX.sym("first", states), ca.SX.sym("parameters", len(ocp.parameters), ocp.horizon + 1)
    cost, state_places, input_places = 0, [], []
    state, place = declare("state", states, ())
    for stage in range(ocp.horizon + 1):
        last, given = stage == ocp.horizon, parameters[:, stage]
        state_places.append(place)
        stage_cost = ca.sumsqr(ocp.state_residuals(state, given)) / 2
        own = (
            varying(ocp.state_bounds, state, given)
            if stage
            else [(gap, 0.0, 0.0) for gap in ca.vertsplit(state - first)]
        )
        if not last:
            control, place = declare("input", inputs, ocp.input_bounds)
            input_places.append(place)
            stage_cost += ca.sumsqr(ocp.input_residuals(state, control, given)) / 2
            own += varying(ocp.input_bounds, control, given)
        for row, value in zip(ocp.constraints if stage else (), ca.vertsplit(ocp.rows(state, given)), strict=False):
            if not row.is_soft:
                own.append((value, row.lower, row.upper))
                continue
            slack, _ = declare("slack", 1, (Bound(0, 0.0, inf),))
            stage_cost += row.linear * slack + row.quadratic * slack**2 / 2
            own += [(value + slack, row.lower, inf)] * (row.lower > -inf) + [(value - slack, -inf, row.upper)] * (
                row.upper < inf
            )
        cost += stage_cost if last else ocp.period * stage_cost
        if not last:
            reached = ocp.dynamics(state, control, given)
            state, place = declare("state", states, ocp.state_bounds)
            constraints.extend((gap, 0.0, 0.0) for gap in ca.vertsplit(state - reached))
        constraints.extend(own)

    (x, lbx, ubx), (g, lbg, ubg) = zip(*variables, strict=True), zip(*constraints, strict=True)
    return Nlp(
        problem={"x": ca.vertcat(*x), "f": cost, "g": ca.vertcat(*g), "p": ca.veccat(first, parameters)},
        bounds={"lbx": np.array(lbx), "ubx": np.array(ubx), "lbg": np.array(lbg), "ubg": np.array(ubg)},
        equality=[lower == upper for _, lower, upper in constraints],
        states=np.array(state_places),
        inputs=np.array(input_places),
    )
