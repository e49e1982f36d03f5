"""The stage kernels of the static solver, derived from the OCP. Its zeros and constants vanish from them.

Linearised about a guess, stage k of the OCP is, in the deviations x and u from that guess,

    cost    x'Hx/2 + g'x + (u'Ru/2 + r'u + u'Sx + x'Gx/2 + q'x), where the last stage lacks the bracket
    next x  A x + B u + defect
    rows    h + C x >= 0, and likewise for u

The solver keeps an iterate that obeys these dynamics, and finds Newton steps by a Riccati recursion. To the kernels a
row is only a spring: it pushes with a `force`, and gives way with a `stiffness`. What those are is the solver's affair.
"""

from dataclasses import dataclass
from math import inf

import casadi as ca

from gpmpc_codegen.junction.symbolic.ocp import Bound, Ocp, bounded_sides


@dataclass(frozen=True)
class Row:
    """One side of a constraint. A hard row has infinite prices."""

    name: str
    linear: float = inf
    quadratic: float = inf


@dataclass(frozen=True, eq=False)
class RiccatiKernels:
    rows: tuple[Row, ...]  # those on the state come first
    state_rows: int
    functions: dict[str, tuple[str, ca.Function]]  # by name: a summary, and the function


def _sides(name: str, value: ca.SX, lower: float, upper: float, *prices: float) -> list[tuple[Row, ca.SX]]:
    sides = [(Row(f"{name}, from below", *prices), value - lower)] if lower > -inf else []
    return sides + ([(Row(f"{name}, from above", *prices), upper - value)] if upper < inf else [])


def _bounded(
    ocp: Ocp, names: tuple[str, ...], bounds: tuple[Bound, ...], vector: ca.SX, parameters: ca.SX
) -> list[tuple[Row, ca.SX]]:
    return [
        (Row(f"{names[bound.index]}, {side} bound"), value)
        for bound in bounds
        for side, value in bounded_sides(ocp, bound, vector, parameters).items()
    ]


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
        ca.SX(own.sparsity(), ca.vertcat(*map(symbol_for, own.nonzeros()))) if own.nnz() else own
        for own in ca.cse(matrices)
    ]
    values, symbols = zip(*entries.values(), strict=True)
    return ca.vertcat(*values), ca.vertcat(*symbols), abstract


def _upper(matrix: ca.SX) -> ca.SX:
    return ca.vertcat(*(matrix[row, column] for column in range(matrix.shape[1]) for row in range(column + 1)))


def _symmetric(matrix: ca.SX) -> ca.SX:
    return ca.triu2symm(ca.triu(matrix))


def _solve(matrix: ca.SX, right: ca.SX) -> tuple[ca.SX, ca.SX, ca.SX]:
    """With matrix = L D L': the solution, L^-1 right, and D^-1 L^-1 right."""
    size = matrix.shape[0]
    matrix, reduced, factors, inverses = ca.SX(matrix), [right[row, :] for row in range(size)], {}, []
    for pivot in range(size):
        inverses.append(1 / matrix[pivot, pivot])
        for row in range(pivot + 1, size):
            factors[row, pivot] = factor = matrix[pivot, row] * inverses[pivot]
            matrix[row, row:] -= factor * matrix[pivot, row:]
            reduced[row] = reduced[row] - factor * reduced[pivot]
    scaled = [own * inverse for own, inverse in zip(reduced, inverses, strict=True)]
    solution = list(scaled)
    for pivot in reversed(range(size)):
        for row in range(pivot + 1, size):
            solution[pivot] = solution[pivot] - factors[row, pivot] * solution[row]
    return ca.vertcat(*solution), ca.vertcat(*reduced), ca.vertcat(*scaled)


def riccati_kernels(ocp: Ocp) -> RiccatiKernels:
    state, control, parameters = ocp.symbols()
    states, inputs = state.numel(), control.numel()
    stated = zip(ocp.constraints, ca.vertsplit(ocp.rows(state, parameters)), strict=True)
    on_state = [
        side
        for row, value in stated
        for side in _sides(row.name, value, row.lower, row.upper, row.linear, row.quadratic)
    ]
    on_state += _bounded(ocp, ocp.vehicle.states, ocp.state_bounds, state, parameters)
    on_input = _bounded(ocp, ocp.vehicle.inputs, ocp.input_bounds, control, parameters)
    rows, values = zip(*on_state, *on_input, strict=True)
    h, reached = ca.vertcat(*values), ocp.dynamics(state, control, parameters)
    derivatives = [ca.jacobian(of, by) for of in (reached, h) for by in (state, control)]
    of_state, of_input = ocp.state_residuals(state, parameters), ocp.input_residuals(state, control, parameters)
    for residuals, by in ((of_state, state), (of_input, control), (of_input, state)):
        slopes = ca.jacobian(residuals, by)
        derivatives += [_symmetric(slopes.T @ slopes), slopes.T @ residuals]
    derivatives.append(ca.jacobian(of_input, control).T @ ca.jacobian(of_input, state))
    data, stage, (A, B, C, D, H, g, R, r, G, q, S) = _stored(derivatives)

    x, u, step = ca.SX.sym("x", states), ca.SX.sym("u", inputs), ca.SX.sym("step", states)
    stiffness, force = ca.SX.sym("stiffness", len(rows)), ca.SX.sym("force", len(rows))
    packed = ca.SX.sym("value", states * (states + 1) // 2 + states)
    P, p = ca.triu2symm(ca.SX(ca.Sparsity.upper(states), packed[:-states])), packed[-states:]
    gains = ca.SX.sym("gains", inputs * (states + 1))

    # Costs are in units of one period, so only the last stage has a weight.
    def own_value(weight: float) -> tuple[ca.SX, ca.SX]:
        return weight * H + C.T @ (ca.diag(stiffness) @ C), weight * (g + H @ x) - C.T @ force

    own_P, own_p = own_value(1.0)
    own_P, own_p = own_P + G, own_p + (q + G @ x + S.T @ u)
    PB = P @ B
    across = ca.horzcat(PB.T @ A + S, r + R @ u + S @ x - D.T @ force + B.T @ p)
    solution, reduced, scaled = _solve(R + D.T @ (ca.diag(stiffness) @ D) + B.T @ PB, across)
    earlier = ca.horzcat(own_P + A.T @ (P @ A), own_p + A.T @ p) - reduced[:, :states].T @ scaled
    last_P, last_p = own_value(1 / ocp.period)
    input_step = -ca.reshape(gains, inputs, states + 1) @ ca.vertcat(step, 1)

    def kernel(
        name: str, summary: str, given: dict[str, ca.SX], **results: ca.SX
    ) -> tuple[str, tuple[str, ca.Function]]:
        return name, (
            summary,
            ca.Function(name, list(given.values()), list(results.values()), list(given), list(results)),
        )

    guess, springs = (
        {"state": state, "input": control, "parameters": parameters},
        {"stiffness": stiffness, "force": force},
    )
    functions = [
        kernel(
            "linearise",
            "One stage's derivatives, its rows, and the state that it leads to.",
            guess,
            stage=data,
            rows=h,
            reached=reached,
        ),
        kernel(
            "drift",
            "What a deviation does to the next state and to the rows.",
            {"stage": stage, "x": x},
            next_x=A @ x,
            changes=C @ x,
        ),
        kernel(
            "last_value",
            "The quadratic cost-to-go at the last stage.",
            {"stage": stage, "x": x, **springs},
            value=ca.vertcat(_upper(last_P), last_p),
        ),
        kernel(
            "backward",
            "One step of the Riccati recursion.",
            {"stage": stage, "x": x, "u": u, **springs, "later": packed},
            value=ca.vertcat(_upper(earlier[:, :states]), earlier[:, states]),
            gains=ca.vec(solution),
        ),
        kernel(
            "forward",
            "One stage of the Newton step, and what it does to the rows.",
            {"stage": stage, "gains": gains, "step": step},
            input_step=input_step,
            next_step=A @ step + B @ input_step,
            changes=C @ step + D @ input_step,
        ),
    ]
    return RiccatiKernels(rows, len(on_state), dict(functions))
