"""Calls of other functions within SX expressions, and MX functions as SX. Only the calls of tables stay."""

import re
from collections.abc import Callable, Sequence
from itertools import accumulate
from typing import Any

import casadi as ca

from gpmpc_codegen.errors import GpmpcError

TABLES = ("LinearInterpolant", "BSplineInterpolant")
SPLINE = "gpmpc_spline"  # the name of a function that is one of MX's B-spline nodes

Replacing = Callable[[ca.Function, ca.SX], ca.SX]  # from a function and its inputs' nonzeros to its outputs' nonzeros


def is_table(function: ca.Function) -> bool:
    return function.class_name() in TABLES or function.name() == SPLINE


def with_calls_replaced(values: ca.SX, replace: Replacing) -> ca.SX:
    symbols = ca.vertcat(ca.SX(0, 1), *ca.symvar(values))
    function = ca.Function("walked", [symbols], [values])
    codes = [function.instruction_id(step) for step in range(function.n_instructions())]
    if ca.OP_CALL not in codes:
        return values
    nodes, held, found = function.instructions_sx(), dict[int, ca.SX](), ca.SX(values)
    for step, code in enumerate(codes):
        sources, results = function.instruction_input(step), function.instruction_output(step)
        if code == ca.OP_CONST:
            held[results[0]] = ca.SX(function.instruction_constant(step))
        elif code == ca.OP_INPUT:
            held[results[0]] = symbols[sources[1]]
        elif code == ca.OP_OUTPUT:
            found.nz[results[1]] = held[sources[0]]
        elif code == ca.OP_CALL:
            outputs = replace(nodes[step].which_function(), ca.vertcat(ca.SX(0, 1), *(held[each] for each in sources)))
            held |= zip(results, ca.vertsplit(outputs), strict=True)
        else:
            operation = ca.SX.unary if len(sources) == 1 else ca.SX.binary
            held[results[0]] = operation(code, *(held[each] for each in sources))
    return found


def inlined(what: str, values: ca.SX) -> ca.SX:
    def inline(function: ca.Function, nonzeros: ca.SX) -> ca.SX:
        outputs = called(what, function, _split(function, nonzeros))
        return ca.vertcat(*(each for output in outputs for each in output.nonzeros()))

    return with_calls_replaced(values, inline)


def called(what: str, function: ca.Function, arguments: Sequence[ca.SX]) -> list[ca.SX]:
    """Any function of CasADi's at SX arguments. `what` says where it is used, in case it must be refused."""
    if is_table(function):
        return list(function.call(arguments))
    if function.class_name() == "MXFunction":
        function = _expanded(what, function)
    elif function.class_name() != "SXFunction":
        raise GpmpcError(
            f"{what} calls '{function.name()}', which is a {function.class_name()} and cannot be generated. "
            + (
                "Take the derivative of a 'bspline' table instead."
                if "Interpolant" in function.class_name()
                else "Write it as an expression."
            )
        )
    return [inlined(what, each) for each in _inlined_call(function, arguments)]


def _inlined_call(function: ca.Function, arguments: Sequence[Any]) -> list[Any]:
    """A slice of a function has none of its options, of which never_inline would forbid this."""
    whole = function.slice("whole", list(range(function.n_in())), list(range(function.n_out())))
    return list(whole.call(list(arguments), True))


def _split(function: ca.Function, nonzeros: ca.SX) -> list[ca.SX]:
    patterns = [function.sparsity_in(index) for index in range(function.n_in())]
    parts = ca.vertsplit(nonzeros, [0, *accumulate(each.nnz() for each in patterns)])
    return [ca.SX(pattern, part) for pattern, part in zip(patterns, parts, strict=True)]


def _expanded(what: str, function: ca.Function) -> ca.Function:
    """CasADi expands neither linear solves nor B-splines, so each of those becomes a call first.

    The MX functions that it calls may hold some too, so those are expanded first.
    """
    outputs = _inlined_call(function, symbols := function.mx_in())
    while (node := _first_to_replace(symbols, outputs)) is not None:
        outputs = ca.graph_substitute(outputs, [node], [_replacement(what, node)])
    try:
        return ca.Function("expanded", symbols, outputs).expand()
    except RuntimeError as error:
        cause = re.findall(r"not defined for (?:class )?(?:N6casadi\d+)?(\w+?)E?\b", str(error))
        raise GpmpcError(
            f"{what} uses an MX operation{f', {cause[-1]},' if cause else ''} that has no SX form, and cannot be "
            "generated. Write it without."
        ) from None


def _first_to_replace(symbols: list[ca.MX], outputs: list[ca.MX]) -> ca.MX | None:
    function = ca.Function("searched", symbols, outputs)
    for step in range(function.n_instructions()):
        code = function.instruction_id(step)
        if code in (ca.OP_SOLVE, ca.OP_BSPLINE):
            return function.instruction_MX(step)
        if (
            code == ca.OP_CALL
            and (callee := (node := function.instruction_MX(step)).which_function()).is_a("MXFunction")
            and callee.name() != SPLINE
        ):
            used = function.instruction_output(step)
            return node.get_output(next(index for index, register in enumerate(used) if register >= 0))
    return None


def _replacement(what: str, node: ca.MX) -> ca.MX:
    source = node.dep(0) if node.is_output() else node
    given = [source.dep(index) for index in range(source.n_dep())]
    if node.is_output():
        return _expanded(what, source.which_function()).call(given)[node.which_output()]
    if node.op() == ca.OP_SOLVE:
        right, matrix = (ca.SX.sym("symbol", each.sparsity()) for each in given)
        solution = ca.solve(matrix.T if node.info()["tr"] else matrix, right)
        return ca.Function("solve", [right, matrix], [ca.project(solution, node.sparsity())])(*given)
    if len(given) > 1:
        raise GpmpcError(f"{what} has a B-spline whose coefficients are symbols. Give it numbers.")
    spline = ca.graph_substitute(node, given, [point := ca.MX.sym("point", given[0].sparsity())])
    return ca.Function(SPLINE, [point], [spline], {"never_inline": True})(*given)
