"""What a problem file has stated, as data. It holds for any site, and is read back into one site's own frame."""

from dataclasses import dataclass

import casadi as ca

from gpmpc_codegen.arrays import Array
from gpmpc_codegen.junction.planning.user_problem import UserInput, UserParameter, UserState
from gpmpc_codegen.junction.problem.rewriting import Split, shifted
from gpmpc_codegen.junction.problem.statement import Stated, StatedConstraint, Statements
from gpmpc_codegen.ocp.places import Place


@dataclass(frozen=True)
class StoredConstraint:
    name: str
    sides: tuple[str, ...]
    hard: bool
    price: float | None


@dataclass(frozen=True)
class StoredProblem:
    symbols: tuple[str, ...]
    states: tuple[UserState, ...]
    inputs: tuple[UserInput, ...]
    parameters: tuple[UserParameter, ...]
    held: tuple[str, ...]
    rates: tuple[str, ...]
    costs: tuple[str, ...]
    constraints: tuple[StoredConstraint, ...]
    serialised: str  # from all symbols to one output for each of the last four: a constraint's value, then its sides
    sources: tuple[tuple[str, Place], ...]  # for each rate, cost and constraint: its name in messages, and its line


def stored(stated: Statements) -> StoredProblem:
    plain, constraints = [*stated.rates.values(), *stated.costs.values()], stated.constraints
    outputs = [*stated.held.values(), *(each.value for each in plain)]
    outputs += [ca.vertcat(constraint.value.value, *constraint.sides.values()) for constraint in constraints.values()]
    return StoredProblem(
        symbols=tuple(stated.symbols),
        states=tuple(stated.states),
        inputs=tuple(stated.inputs),
        parameters=tuple(stated.parameters),
        held=tuple(stated.held),
        rates=tuple(stated.rates),
        costs=tuple(stated.costs),
        constraints=tuple(
            StoredConstraint(name, tuple(constraint.sides), constraint.hard, constraint.price)
            for name, constraint in constraints.items()
        ),
        serialised=ca.Function("stated", [ca.vertcat(*stated.symbols.values())], outputs).serialize(),
        sources=tuple(
            (each.what, each.place) for each in (*plain, *(constraint.value for constraint in constraints.values()))
        ),
    )


def restored(problem: StoredProblem, origin: Array) -> Statements:
    """In these statements, x and y are measured from `origin`."""
    symbols = {name: ca.SX.sym(name) for name in problem.symbols}
    stacked, position = ca.vertcat(*symbols.values()), ca.vertcat(symbols["x"], symbols["y"])
    shifts = [{"x": float(origin[0]), "y": float(origin[1])}.get(name, 0.0) for name in symbols]
    outputs = (
        shifted(each, stacked, shifts) if ca.depends_on(each, position) else [*map(Split, ca.vertsplit(each))]
        for each in ca.Function.deserialize(problem.serialised).call([stacked])
    )
    stated, sources = Statements(symbols), iter(problem.sources)
    stated.states, stated.inputs, stated.parameters = [*problem.states], [*problem.inputs], [*problem.parameters]

    def with_source(value: ca.SX) -> Stated:
        what, place = next(sources)
        return Stated(what, value, place)

    stated.held = {name: next(outputs)[0].whole for name in problem.held}
    stated.rates = {name: with_source(next(outputs)[0].whole) for name in problem.rates}
    stated.costs = {name: with_source(next(outputs)[0].whole) for name in problem.costs}
    for each in problem.constraints:
        value, *bounds = next(outputs)
        # For `y <= 5400230`, the value's constant goes over to the bounds, where it cancels.
        sides = {
            side: bound.varying + (bound.constant - value.constant)
            for side, bound in zip(each.sides, bounds, strict=True)
        }
        stated.constraints[each.name] = StatedConstraint(with_source(value.varying), sides, each.hard, each.price)
    return stated
