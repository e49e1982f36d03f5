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

from gpmpc_codegen.ocp.stages import Bound, Constraint, StageOcp


@dataclass(frozen=True, eq=False)
class LinearStage:
    """The matrices are in terms of `stored`."""

    function: (
        ca.Function
    )  # from the guess to the stored entries, the margins and, unless it is the last, the next state
    stored: ca.SX
    transition: ca.SX  # [A B]
    hessian: ca.SX
    gradient: ca.SX
    jacobian: ca.SX  # C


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
        table = ca.reshape(given["integrated"], 1 + start.numel(), len(ocp.states)).T
        return cls(given, ocp.integration.finish(*symbols, table[:, 0]), table, start)

    def slopes(self, by: ca.SX) -> ca.SX:
        direct = ca.jacobian(self.reached, by)
        if self.table is None:
            return direct
        return direct + ca.jacobian(self.reached, self.table[:, 0]) @ self.table[:, 1:] @ ca.jacobian(self.start, by)


def inequalities(ocp: StageOcp) -> list[Constraint]:
    """Each side of each constraint and bound, as a margin that must not be negative. The inputs' bounds come last."""
    return [each for each, _ in _sides(ocp, *ocp.symbols())]


def linear_stage(ocp: StageOcp, dense: bool) -> LinearStage:
    """If `dense`, the stored entries begin with all of [A B], row by row."""
    step = Step.of(ocp)
    given, reached, (state, control, parameters) = step.given, step.reached, list(step.given.values())[:3]
    point, transition = ca.vertcat(state, control), ca.horzcat(step.slopes(state), step.slopes(control))
    sides = _sides(ocp, state, control, parameters)
    margins = ca.vertcat(*(margin if each.first_stage < ocp.horizon else 0 for each, margin in sides))
    terms = _terms(ocp.residuals(state, control, parameters), margins, point)
    values, stored, (kept, *matrices) = _stored([ca.SX(0, 0) if dense else transition, *terms])
    if dense:
        head = ca.SX.sym("stage", transition.numel())
        values, stored = ca.vertcat(ca.vec(transition.T), values), ca.vertcat(head, stored)
        kept = ca.reshape(head, point.numel(), state.numel()).T
    function = ca.Function(
        "linearise", [*given.values()], [values, margins, reached], [*given], ["stage", "margins", "reached"]
    )
    return LinearStage(function, stored, kept, *matrices)


def last_linear_stage(ocp: StageOcp) -> LinearStage:
    state, control, parameters = ocp.symbols()
    sides = _sides(ocp, state, control, parameters)
    margins = ca.vertcat(*(margin if each.applies(ocp.horizon) else 0 for each, margin in sides))
    values, stored, matrices = _stored(_terms(ocp.terminal_residuals(state, parameters), margins, state))
    function = ca.Function(
        "linearise_last", [state, parameters], [values, margins], ["state", "parameters"], ["stage", "margins"]
    )
    return LinearStage(function, stored, ca.SX(0, 0), *matrices)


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
