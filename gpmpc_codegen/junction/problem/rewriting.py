"""Expressions in x and y, moved into the site's own frame, and evaluated as a float32 target would."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import casadi as ca
import numpy as np

from gpmpc_codegen.arrays import Array
from gpmpc_codegen.ocp.tables import lowered

Value = TypeVar("Value")


class Split(NamedTuple):
    """The sum of an expression and a constant that has not yet been added to it."""

    varying: ca.SX
    constant: float = 0.0

    @property
    def whole(self) -> ca.SX:
        return self.varying + self.constant


def shifted(expression: ca.SX, symbols: ca.SX, shifts: Sequence[float]) -> list[Split]:
    """Each element of `expression`, with `symbols + shifts` in place of the `symbols`.

    Constants are gathered here, in float64. So `y - 5400230` with a shift of 5400200 becomes `y - 30`, where a float32
    target would otherwise round `y + 5400200` to half a metre.
    """
    given = [Split(*each) for each in zip(ca.vertsplit(symbols), shifts, strict=True)]
    function = ca.Function("shifted", [symbols], [ca.densify(expression)])
    return _interpreted(function, given, lambda constant: Split(ca.SX(0), constant), _gathered, _looked_up)


def _looked_up(table: ca.Function, operands: Sequence[Split]) -> list[Split]:
    return [*map(Split, ca.vertsplit(table(ca.vertcat(*(each.whole for each in operands)))))]


def _gathered(code: int, operands: Sequence[Split]) -> Split:
    first, last = operands[0], operands[-1]
    if code in (ca.OP_ADD, ca.OP_SUB, ca.OP_NEG, ca.OP_TWICE):
        constants = [ca.DM(each.constant) for each in operands]
        return Split(_applied(code, [each.varying for each in operands]), float(_applied(code, constants)))
    if code in (ca.OP_MUL, ca.OP_DIV) and last.varying.is_zero() and last.constant:
        parts = (_applied(code, [ca.SX(part), ca.SX(last.constant)]) for part in first)
        return Split(next(parts), float(next(parts)))
    if code == ca.OP_MUL and first.varying.is_zero():
        return Split(first.constant * last.varying, first.constant * last.constant)
    if code in (ca.OP_LT, ca.OP_LE, ca.OP_FMIN, ca.OP_FMAX) and np.isfinite([first.constant, last.constant]).all():
        shared = min(first.constant, last.constant, key=abs)
        compared = _applied(code, [each.varying + (each.constant - shared) for each in operands])
        return Split(compared, shared if code in (ca.OP_FMIN, ca.OP_FMAX) else 0.0)
    return Split(_applied(code, [each.whole for each in operands]))


def in_float32(expression: ca.SX, symbols: ca.SX, points: Array) -> Array:
    """The values, with every constant and every intermediate result rounded. Both arrays have a row for each point."""

    def rounded(values: Any) -> ca.DM:
        with np.errstate(over="ignore"):
            return ca.DM(np.broadcast_to(np.ravel(values), len(points)).astype(np.float32).astype(float))

    def operate(code: int, operands: Sequence[ca.DM]) -> ca.DM:
        return rounded(_applied(code, operands).full())

    def read(reader: ca.Function, places: Sequence[ca.DM]) -> list[ca.DM]:
        return [*map(rounded, reader(places[0].T).full())]

    function = lowered(ca.Function("rounded", [symbols], [ca.densify(expression)]))
    found = _interpreted(function, [rounded(column) for column in points.T], rounded, operate, read)
    return np.hstack([each.full() for each in found])


def _applied(code: int, operands: Sequence[Any]) -> Any:
    kind = type(operands[0])
    return kind.unary(code, *operands) if len(operands) == 1 else kind.binary(code, *operands)


def _interpreted(
    function: ca.Function,
    given: Sequence[Value],
    constant: Callable[[float], Value],
    operate: Callable[[int, Sequence[Value]], Value],
    call: Callable[[ca.Function, Sequence[Value]], Sequence[Value]],
) -> list[Value]:
    """Runs the function's instructions on values of another kind."""
    nodes = function.instructions_sx()
    registers, results = dict[int, Value](), dict[int, Value]()
    for step in range(function.n_instructions()):
        code, sources = function.instruction_id(step), function.instruction_input(step)
        target = function.instruction_output(step)[-1]
        if code == ca.OP_OUTPUT:
            results[target] = registers[sources[0]]
        elif code == ca.OP_INPUT:
            registers[target] = given[sources[1]]
        elif code == ca.OP_CONST:
            registers[target] = constant(function.instruction_constant(step))
        elif code == ca.OP_CALL:
            found = call(nodes[step].which_function(), [registers[each] for each in sources])
            registers |= zip(function.instruction_output(step), found, strict=True)
        else:
            registers[target] = operate(code, [registers[each] for each in sources])
    return [results[index] for index in range(function.numel_out(0))]
