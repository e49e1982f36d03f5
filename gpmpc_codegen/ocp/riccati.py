"""The stage kernels of the static solver: a Riccati recursion on the quadratic program of `linearising`.

The solver keeps an iterate that obeys the linearised dynamics, and corrects it by Newton steps. To the kernels, each
inequality is only a quadratic penalty term in its margin, given by its Hessian and by the multiplier that it implies,
which is its negative gradient. How those are chosen is the affair of the active-set and the interior-point method.

Small stages are written out whole. For large ones, `gpmpc_dense.c` loops over the products of matrices, and only the
sparse terms are kernels.
"""

from dataclasses import dataclass

import casadi as ca

from gpmpc_codegen.ocp.linearising import LinearStage, last_linear_stage, linear_stage, symmetric
from gpmpc_codegen.ocp.stages import StageOcp

Kernels = dict[str, tuple[str, ca.Function]]  # by name: a summary, and the function

_MOST_WRITTEN_OUT = 3000  # multiplications in a stage's products. Beyond that, compiling them takes many seconds.


@dataclass(frozen=True, eq=False)
class Riccati:
    kernels: Kernels
    is_dense: bool
    sizes: dict[str, int]  # of the arrays "stage", "last_stage", "value", "covariance" and "gains"


def kernel(name: str, summary: str, given: dict[str, ca.SX], **results: ca.SX) -> Kernels:
    return {name: (summary, ca.Function(name, [*given.values()], [*results.values()], [*given], [*results]))}


def riccati(ocp: StageOcp) -> Riccati:
    stage, last = linear_stage(ocp, False), last_linear_stage(ocp)
    dense = not ocp.has_natural_units and 3 * len(ocp.states) * stage.transition.nnz() // 2 > _MOST_WRITTEN_OUT
    stage = linear_stage(ocp, True) if dense else stage
    symbols = _Symbols(ocp, stage.jacobian.shape[0], dense)
    kernels = {
        "linearise": ("One stage's derivatives, its margins, and the state that it leads to.", stage.function),
        "linearise_last": ("The last stage's derivatives and margins.", last.function),
    }
    kernels |= _last_stage(ocp, last, symbols)
    if dense:
        kernels |= _sparse_terms(stage, symbols)
    else:
        kernels |= _backward(ocp, stage, symbols) | _forward(ocp, stage, symbols)
    if ocp.tree:
        kernels |= _tree(ocp, stage, symbols, dense)
    arrays = {name: getattr(symbols, name) for name in ("value", "covariance", "gains")}
    arrays |= {"stage": stage.stored, "last_stage": last.stored}
    return Riccati(kernels, dense, {name: each.numel() for name, each in arrays.items()})


class _Symbols:
    """The arguments that several kernels share. A symmetric matrix is packed as its upper triangle, unless `dense`."""

    def __init__(self, ocp: StageOcp, inequalities: int, dense: bool) -> None:
        states, inputs, self._dense = len(ocp.states), len(ocp.inputs), dense
        self.x, self.u = ca.SX.sym("x", states), ca.SX.sym("u", inputs)
        self.penalties = {name: ca.SX.sym(name, inequalities) for name in ("hessians", "multipliers")}
        self.covariance = ca.SX.sym("covariance", self.pack(ca.SX(states, states)).numel())
        self.value = ca.SX.sym("value", self.covariance.numel() + states)  # the cost-to-go's Hessian, and its gradient
        # The feedback, the feedforward and, for the scaling, the inverse of the inputs' Hessian.
        inverse = 0 if ocp.has_natural_units else self.pack(ca.SX(inputs, inputs)).numel()
        self.gains = ca.SX.sym("gains", inputs * (states + 1) + inverse)

    def pack(self, matrix: ca.SX) -> ca.SX:
        if self._dense:
            return ca.vec(matrix)
        return ca.vertcat(*(matrix[row, column] for column in range(matrix.shape[1]) for row in range(column + 1)))

    def unpack(self, packed: ca.SX, size: int) -> ca.SX:
        return ca.reshape(packed, size, size) if self._dense else ca.triu2symm(ca.SX(ca.Sparsity.upper(size), packed))

    def terms(self, stage: LinearStage, point: ca.SX, weight: float = 1.0) -> tuple[ca.SX, ca.SX]:
        """The Hessian and the gradient of a stage's cost and penalties, at `point`."""
        C, (hessians, multipliers) = stage.jacobian, self.penalties.values()
        H, n = stage.hessian, self.x.numel()
        apart = ca.diagcat(H[:n, :n], H[n:, n:])  # the terms across the state and the input are added last
        gradient = weight * (stage.gradient + apart @ point + ca.sparsify(H - apart) @ point) - C.T @ multipliers
        return weight * stage.hessian + C.T @ (ca.diag(hessians) @ C), gradient


def _variances(jacobian: ca.SX, covariance: ca.SX) -> ca.SX:
    return ca.sum2((jacobian @ covariance) * jacobian)


def _last_stage(ocp: StageOcp, last: LinearStage, symbols: _Symbols) -> Kernels:
    """Costs are in units of one period, so only the last stage has a weight."""
    given, x = {"stage": last.stored}, symbols.x
    P, p = symbols.terms(last, x, 1 / ocp.period)
    summary = "The quadratic cost-to-go at the last stage."
    found = kernel("last_value", summary, given | {"x": x} | symbols.penalties, value=ca.vertcat(symbols.pack(P), p))
    summary = "What a deviation does to the last stage's margins."
    found |= kernel("last_changes", summary, given | {"x": x}, changes=last.jacobian @ x)
    if not ocp.has_natural_units:
        variances = _variances(last.jacobian, symbols.unpack(symbols.covariance, x.numel()))
        summary = "The variances of the last stage's margins."
        found |= kernel("last_variances", summary, given | {"covariance": symbols.covariance}, variances=variances)
    return found


def _backward(ocp: StageOcp, stage: LinearStage, symbols: _Symbols) -> Kernels:
    given = {"stage": stage.stored, "x": symbols.x, "u": symbols.u, **symbols.penalties}
    terms = symbols.terms(stage, ca.vertcat(symbols.x, symbols.u))
    arguments, results = _eliminated(ocp, stage, symbols, *terms)
    return kernel("backward", "One step of the Riccati recursion.", given | arguments, **results)


def _eliminated(
    ocp: StageOcp, stage: LinearStage, symbols: _Symbols, H: ca.SX, g: ca.SX
) -> tuple[dict[str, ca.SX], dict[str, ca.SX]]:
    """The further arguments of a step of the recursion, and its results."""
    n, inputs = len(ocp.states), len(ocp.inputs)
    A, B, P, p = (
        stage.transition[:, :n],
        stage.transition[:, n:],
        symbols.unpack(symbols.value[:-n], n),
        symbols.value[-n:],
    )
    PB = P @ B
    right, curvature = ca.horzcat(PB.T @ A + H[n:, :n], g[n:] + B.T @ p), H[n:, n:] + B.T @ PB
    given, floors = {"later": symbols.value}, None
    if not ocp.has_natural_units:
        given["floors"] = ca.SX.sym("floors", inputs + 1)  # of each pivot, and then a share of its diagonal entry
        right, floors = (
            ca.horzcat(right, ca.SX.eye(inputs)),
            given["floors"][:-1] + given["floors"][-1] * ca.diag(curvature),
        )
    solution, reduced, scaled = _solve(curvature, right, floors)
    earlier = ca.horzcat(H[:n, :n] + A.T @ (P @ A), g[:n] + A.T @ p) - reduced[:, :n].T @ scaled[:, : n + 1]
    gains = ca.vertcat(ca.vec(solution[:, : n + 1]), symbols.pack(solution[:, n + 1 :]))
    value = ca.vertcat(symbols.pack(earlier[:, :n]), earlier[:, n])
    return given, {"value": value, "gains": gains}


def _forward(ocp: StageOcp, stage: LinearStage, symbols: _Symbols) -> Kernels:
    n, inputs, step = len(ocp.states), len(ocp.inputs), symbols.x
    A, B, C, D = (
        each[:, part] for each in (stage.transition, stage.jacobian) for part in (slice(0, n), slice(n, n + inputs))
    )
    given, gains = (
        {"stage": stage.stored, "gains": symbols.gains},
        ca.reshape(symbols.gains[: inputs * (n + 1)], inputs, n + 1),
    )
    input_step = -gains @ ca.vertcat(step, 1)
    results = {"input_step": input_step, "next_step": A @ step + B @ input_step, "changes": C @ step + D @ input_step}
    found = kernel(
        "forward", "One stage of a Newton step, and what it does to the margins.", given | {"step": step}, **results
    )
    if ocp.has_natural_units:
        summary = "What a deviation does to the next state and to the margins."
        return found | kernel("drift", summary, {"stage": stage.stored, "x": step}, next_x=A @ step, changes=C @ step)
    covariance, inverse = (
        symbols.unpack(symbols.covariance, n),
        symbols.unpack(symbols.gains[inputs * (n + 1) :], inputs),
    )
    across = -gains[:, :n] @ covariance
    joint = ca.blockcat(covariance, across.T, across, symmetric(inverse - across @ gains[:, :n].T))
    return found | kernel(
        "spread",
        "One stage of the covariance under the Riccati feedback.",
        given | {"covariance": symbols.covariance},
        later=symbols.pack(stage.transition @ joint @ stage.transition.T),
        variances=_variances(stage.jacobian, joint),
    )


def _terms(stage: LinearStage, symbols: _Symbols) -> Kernels:
    given = {"stage": stage.stored, "x": symbols.x, "u": symbols.u, **symbols.penalties}
    terms = ca.vec(ca.horzcat(*symbols.terms(stage, ca.vertcat(symbols.x, symbols.u))).T)
    summary = "A stage's Hessian row by row, each row followed by that entry of its gradient."
    return kernel("terms", summary, given, terms=terms)


def _tree(ocp: StageOcp, stage: LinearStage, symbols: _Symbols, dense: bool) -> Kernels:
    """For the shared steps. If `dense`, `gpmpc_dense.c` eliminates the inputs."""
    n, point, later = len(ocp.states), ca.vertcat(symbols.x, symbols.u), ca.SX.sym("later", len(ocp.states))
    given, (H, g) = {"stage": stage.stored, "x": symbols.x, "u": symbols.u}, symbols.terms(stage, point)
    hessians, multipliers = ({name: each} for name, each in symbols.penalties.items())

    def adjoint(name: str, summary: str, arguments: dict[str, ca.SX], gradient: ca.SX | float) -> Kernels:
        whole = gradient + stage.transition.T @ later
        return kernel(name, summary, arguments | {"later": later}, costate=whole[:n], by_input=whole[n:])

    found = adjoint("adjoint", "A branch's gradient by a state and by its input.", given | multipliers, g)
    summary = "What a step does to the next state and to the margins."
    found |= kernel("advance", summary, given, next_step=stage.transition @ point, changes=stage.jacobian @ point)
    if not dense:
        terms = ca.SX.sym("terms", point.numel() * (point.numel() + 1))
        table = ca.reshape(terms, point.numel() + 1, point.numel()).T
        summed = symmetric(ca.project(table[:, :-1], H.sparsity())), table[:, -1]
        arguments, results = _eliminated(ocp, stage, symbols, *summed)
        summary = "One step of the Riccati recursion, on the sum of the branches' terms."
        found |= kernel("eliminate", summary, {"stage": stage.stored, "terms": terms} | arguments, **results)
        found |= _terms(stage, symbols)
    if ocp.tree and not ocp.tree.responds_alike:
        found |= kernel("respond", "What a step does to the next state.", given, next_step=stage.transition @ point)
        found |= adjoint("adjoint_product", "How that gradient changes with a step.", given | hessians, H @ point)
        found |= adjoint("transposed", "The transposed dynamics, times a costate.", {"stage": stage.stored}, 0)
        summary, P = "The Hessian of a cost-to-go, times a step.", symbols.unpack(symbols.value[:-n], n)
        found |= kernel("value_product", summary, {"value": symbols.value, "x": symbols.x}, product=P @ symbols.x)
    return found


def _sparse_terms(stage: LinearStage, symbols: _Symbols) -> Kernels:
    given, point = {"stage": stage.stored}, ca.SX.sym("point", stage.transition.shape[1])
    joint = ca.SX.sym("joint", point.numel() ** 2)
    found = _terms(stage, symbols) | kernel(
        "changes", "What a step does to the margins.", given | {"point": point}, changes=stage.jacobian @ point
    )
    variances = _variances(stage.jacobian, symbols.unpack(joint, point.numel()))
    return found | kernel("variances", "The variances of the margins.", given | {"joint": joint}, variances=variances)


def _solve(matrix: ca.SX, right: ca.SX, floors: ca.SX | None) -> tuple[ca.SX, ca.SX, ca.SX]:
    """With matrix = L D L': the solution, L^-1 right, and D^-1 L^-1 right. No entry of D is below its floor."""
    size = matrix.shape[0]
    matrix, reduced, factors, inverses = ca.SX(matrix), [right[row, :] for row in range(size)], {}, []
    for pivot in range(size):
        inverses.append(1 / (matrix[pivot, pivot] if floors is None else ca.fmax(floors[pivot], matrix[pivot, pivot])))
        for row in range(pivot + 1, size):
            factors[row, pivot] = factor = matrix[pivot, row] * inverses[pivot]
            matrix[row, row:] -= factor * matrix[pivot, row:]
            reduced[row] = reduced[row] - factor * reduced[pivot]
    scaled = [each * inverse for each, inverse in zip(reduced, inverses, strict=True)]
    solution = list(scaled)
    for pivot in reversed(range(size)):
        for row in range(pivot + 1, size):
            solution[pivot] = solution[pivot] - factors[row, pivot] * solution[row]
    return ca.vertcat(*solution), ca.vertcat(*reduced), ca.vertcat(*scaled)
