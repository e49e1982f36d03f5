"""The quadratic program of one Gauss-Newton iteration, stage by stage, as expressions.

Linearised about a guess, stage k of the OCP is, in the deviations z = (x, u) from that guess,

    cost      z'Hz / 2 + g'z
    next x    [A B] z + defect
    margins   h + C z >= 0

The last stage has no u. Zeros and constants stay in the matrices, and only the entries that vary are stored.
"""

from dataclasses import dataclass, replace
from math import inf
from typing import Self

import casadi as ca
import numpy as np

from gpmpc_codegen.ocp.stages import Bound, Constraint, StageOcp


@dataclass(frozen=True, eq=False)
class LinearStage:
    """The matrices are in terms of `stored`."""

    function: ca.Function  # from the guess to the stored entries, and to the problem's values there
    stored: ca.SX
    transition: ca.SX  # [A B]
    hessian: ca.SX
    gradient: ca.SX
    jacobian: ca.SX  # C

    @property
    def has_constant_matrices(self) -> bool:
        return all(each.is_constant() for each in (self.transition, self.hessian, self.jacobian))


@dataclass(frozen=True, eq=False)
class Step:
    """The next state in a kernel. Where the integrator runs in a loop, the kernel is given its results."""

    given: dict[str, ca.SX]
    reached: ca.SX
    # A row for each state: its integrated value, and the derivatives of that by `start`, the state and what is held.
    table: ca.SX | None = None
    start: ca.SX | None = None

    @classmethod
    def of(cls, ocp: StageOcp) -> Self:
        given = dict(zip(("state", "input", "parameters"), symbols := ocp.symbols(), strict=True))
        if ocp.integration is None:
            return cls(given, ocp.dynamics(*symbols))
        start = ca.vertcat(symbols[0], ocp.integration.held(*symbols))
        given["integrated"] = ca.SX.sym("integrated", len(ocp.states) * (1 + start.numel()))
        table = ca.reshape(given["integrated"], len(ocp.states), 1 + start.numel())
        table[:, 1:] = _without_known(table[:, 1:], ocp.integration.rates)
        return cls(given, ocp.integration.finish(*symbols, table[:, 0]), table, start)

    def slopes(self, by: ca.SX) -> ca.SX:
        direct = ca.jacobian(self.reached, by)
        if self.table is None:
            return direct
        return direct + ca.jacobian(self.reached, self.table[:, 0]) @ self.table[:, 1:] @ ca.jacobian(self.start, by)


def _without_known(derivatives: ca.SX, rates: ca.Function) -> ca.SX:
    """Where no chain of rates leads from one variable to another, the derivative stays that of the identity."""
    direct = np.hstack([ca.DM(rates.jac_sparsity(0, given), 1).full() for given in (0, 1)]) > 0
    reaches = direct
    for _ in range(states := len(direct)):
        reaches = reaches | (direct[:, :states] @ reaches)
    known = np.eye(*direct.shape) * ~reaches
    return derivatives * ca.sparsify(ca.DM(1.0 * reaches)) + ca.sparsify(ca.DM(known))


def inequalities(ocp: StageOcp) -> list[Constraint]:
    """Each side of each constraint and bound, as a margin that must not be negative. The inputs' bounds come last."""
    return [each for each, _ in _sides(ocp, *ocp.symbols())]


def linear_stage(ocp: StageOcp, dense: bool, with_cost: bool = False) -> LinearStage:
    """If `dense`, the stored entries begin with all of [A B], row by row and `padded`, unless that is constant."""
    step = Step.of(ocp)
    given, reached, (state, control, parameters) = step.given, step.reached, list(step.given.values())[:3]
    point, transition = ca.vertcat(state, control), ca.horzcat(step.slopes(state), step.slopes(control))
    sides, residuals = _sides(ocp, state, control, parameters), ocp.residuals(state, control, parameters)
    margins = ca.vertcat(*(margin if each.first_stage < ocp.horizon else 0 for each, margin in sides))
    stores_all = dense and not transition.is_constant()
    values, stored, (kept, *matrices) = _stored(
        [ca.SX(0, 0) if stores_all else transition, *_terms(residuals, margins, point)]
    )
    if stores_all:
        rows = ca.horzcat(transition, ca.SX(state.numel(), padded(point.numel()) - point.numel()))
        head = ca.SX.sym("stage", rows.numel())
        values, stored = ca.vertcat(ca.vec(rows.T), values), ca.vertcat(head, stored)
        kept = ca.reshape(head, rows.shape[::-1]).T[:, : point.numel()]
    results = {
        "stage": values,
        **_values(ocp, ca.sumsqr(residuals) / 2 if with_cost else None, margins),
        "reached": reached,
    }
    function = ca.Function("linearise", [*given.values()], [*results.values()], [*given], [*results])
    return LinearStage(function, stored, kept, *matrices)


def last_linear_stage(ocp: StageOcp, with_cost: bool = False) -> LinearStage:
    state, control, parameters = ocp.symbols()
    sides, residuals = _sides(ocp, state, control, parameters), ocp.terminal_residuals(state, parameters)
    margins = ca.vertcat(*(margin if each.applies(ocp.horizon) else 0 for each, margin in sides))
    values, stored, matrices = _stored(_terms(residuals, margins, state))
    results = {"stage": values, **_values(ocp, ca.sumsqr(residuals) / (2 * ocp.period) if with_cost else None, margins)}
    function = ca.Function(
        "linearise_last", [state, parameters], [*results.values()], ["state", "parameters"], [*results]
    )
    return LinearStage(function, stored, ca.SX(0, 0), *matrices)


def padded(size: int) -> int:
    """`gpmpc_dense.c` multiplies blocks of four rows and four columns."""
    return size + -size % 4


def _values(ocp: StageOcp, cost: ca.SX | None, margins: ca.SX) -> dict[str, ca.SX]:
    """With a cost, they are what the kernel `evaluate` would give, which saves a call of that."""
    if cost is None:
        return {"margins": margins}
    return {"cost": cost, "margins": ca.SX(margins[: len(ocp.constraints)] if ocp.constraints else 0)}


def symmetric(matrix: ca.SX) -> ca.SX:
    return ca.triu2symm(ca.triu(matrix))


def _terms(residuals: ca.SX, margins: ca.SX, point: ca.SX) -> list[ca.SX]:
    slopes = ca.jacobian(ca.SX(residuals), point)
    return [symmetric(slopes.T @ slopes), slopes.T @ residuals, ca.jacobian(ca.SX(margins), point)]


def _sides(ocp: StageOcp, state: ca.SX, control: ca.SX, parameters: ca.SX) -> list[tuple[Constraint, ca.SX]]:
    def bounded(names: tuple[str, ...], bounds: tuple[Bound, ...], vector: ca.SX, first: int) -> None:
        for bound in bounds:
            for side, margin in ocp.bound_margins(bound, vector, parameters).items():
                name = f"{names[bound.index]}, {side} bound"
                found.append((Constraint(name, 0, inf, first_stage=first, last_stage=ocp.horizon - 1 + first), margin))

    found, values = list[tuple[Constraint, ca.SX]](), ocp.constraint_values(state, control, parameters)
    for index, each in enumerate(ocp.constraints):
        sides = {"below": values[index] - each.lower} if each.lower > -inf else {}
        sides |= {"above": each.upper - values[index]} if each.upper < inf else {}
        for side, margin in sides.items():
            name = f"{each.name}, from {side}" if len(sides) > 1 else each.name
            found.append((replace(each, name=name, lower=0, upper=inf), margin))
    bounded(ocp.states, ocp.state_bounds, state, 1)
    bounded(ocp.inputs, ocp.input_bounds, control, 0)
    return found


def _stored(matrices: list[ca.SX]) -> tuple[ca.SX, ca.SX, list[ca.SX]]:
    """The distinct entries that vary, a symbol for each, and the matrices in terms of those symbols."""
    entries: dict[int, tuple[ca.SX, ca.SX]] = {}

    def symbol_for(entry: ca.SX) -> ca.SX:
        if entry.is_constant():
            return entry
        if entry.is_op(ca.OP_NEG):
            return -symbol_for(entry.dep(0))
        return entries.setdefault(entry.element_hash(), (entry, ca.SX.sym("stage")))[1]

    abstract = [
        ca.SX(each.sparsity(), ca.vertcat(*map(symbol_for, each.nonzeros()))) if each.nnz() else each
        for each in ca.cse(matrices)
    ]
    values, symbols = zip(*(entries.values() or [(ca.SX(0), ca.SX.sym("stage"))]), strict=True)  # C has no empty array
    return ca.vertcat(*values), ca.vertcat(*symbols), abstract
