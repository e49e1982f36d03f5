"""The stage kernels of the static solver: a Riccati recursion on the quadratic program of `linearising`.

The solver keeps an iterate that obeys the linearised dynamics, and corrects it by Newton steps. To the kernels, each
inequality is only a quadratic penalty term in its margin, given by its Hessian and by the multiplier that it implies,
which is its negative gradient. How those are chosen is the affair of the active-set and the interior-point method.

A stage's gains are its feedback K, its feedforward k, and the factors L D L' of the Hessian in its inputs. Where no
Hessian has changed, only k must be found again, in a time that grows with the square of the states and not their cube.

Small stages are written out whole. For large ones, `gpmpc_dense.c` loops over the products of matrices, and only the
sparse terms are kernels.
"""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from gpmpc_codegen.arrays import Array
from gpmpc_codegen.ocp.factoring import Factors, factorise
from gpmpc_codegen.ocp.linearising import LinearStage, last_linear_stage, linear_stage, padded, symmetric
from gpmpc_codegen.ocp.stages import StageOcp

Kernels = dict[str, tuple[str, ca.Function]]  # by name: a summary, and the function

_MOST_WRITTEN_OUT = 3000  # multiplications in a stage's products. Beyond that, compiling them takes many seconds.
# Of its diagonal entry, for a pivot of the covariance. Two inputs that can stand in for each other would otherwise both
# seem to cost nothing.
_LEAST_PIVOT_SHARE = 1e-3


@dataclass(frozen=True, eq=False)
class Riccati:
    kernels: Kernels
    is_dense: bool
    sizes: dict[str, int]  # of the arrays "stage", "last_stage", "value", "covariance" and "gains"
    is_time_invariant: bool  # only its gradients, margins and defects differ from one quadratic program to the next
    transition: Array | None  # [A B], with padded rows, if it is dense and constant
    hessian_places: list[int]  # of the kernel `hessian`'s results, in a matrix with padded rows


def kernel(name: str, summary: str, given: dict[str, ca.SX], **results: ca.SX) -> Kernels:
    return {name: (summary, ca.Function(name, [*given.values()], [*results.values()], [*given], [*results]))}


def riccati(ocp: StageOcp) -> Riccati:
    is_scaled = not ocp.has_natural_units
    stage, last = linear_stage(ocp, False, is_scaled), last_linear_stage(ocp, is_scaled)
    dense = is_scaled and 3 * len(ocp.states) * stage.transition.nnz() // 2 > _MOST_WRITTEN_OUT
    stage = linear_stage(ocp, True, is_scaled) if dense else stage
    symbols, transition = _Symbols(ocp, stage.jacobian.shape[0], dense), None
    kernels = {
        "linearise": ("One stage's derivatives, its values, and the state that it leads to.", stage.function),
        "linearise_last": ("The last stage's derivatives and values.", last.function),
    }
    kernels |= _last_stage(ocp, last, symbols) | _gradient(stage, symbols)
    if dense:
        kernels |= _sparse_terms(stage, symbols) | _of_factors(symbols)
        if stage.transition.is_constant():
            transition = ca.evalf(stage.transition).full()
            transition = np.pad(transition, ((0, 0), (0, padded(transition.shape[1]) - transition.shape[1])))
    else:
        kernels |= _backward(stage, symbols) | _forward(stage, symbols)
    if ocp.tree:
        kernels |= _tree(ocp, stage, symbols, dense)
    arrays = {name: getattr(symbols, name) for name in ("value", "covariance", "gains")}
    sizes = {name: each.numel() for name, each in (arrays | {"stage": stage.stored, "last_stage": last.stored}).items()}
    is_time_invariant = stage.has_constant_matrices and last.has_constant_matrices and not ocp.tree
    rows, columns = _upper_hessian(stage, symbols).sparsity().get_triplet()
    places = [row * padded(symbols.point.numel()) + column for row, column in zip(rows, columns, strict=True)]
    return Riccati(kernels, dense, sizes, is_time_invariant, transition, places)


class _Symbols:
    """The arguments that several kernels share.

    A symmetric matrix is packed as its upper triangle or, if `dense`, whole and padded.
    """

    def __init__(self, ocp: StageOcp, inequalities: int, dense: bool) -> None:
        states, inputs, self._dense = len(ocp.states), len(ocp.inputs), dense
        self.is_scaled = not ocp.has_natural_units
        self.x, self.u = ca.SX.sym("x", states), ca.SX.sym("u", inputs)
        self.point = ca.vertcat(self.x, self.u)
        hessians, multipliers, scales = (ca.SX.sym("penalty", inequalities) for _ in range(3))
        scaling = {"scales": scales, "unit": ca.SX.sym("unit")} if self.is_scaled else {}
        self.slopes = {"multipliers": multipliers, **scaling}
        self.curvatures = {"hessians": hessians, "scales": scales}
        self.penalties = {"hessians": hessians, **self.slopes}
        # In the problem's own units.
        self._hessians = hessians * scales * scales if scaling else hessians
        self._multipliers = multipliers * scales * scaling["unit"] if scaling else multipliers
        self.covariance = ca.SX.sym("covariance", self.pack(ca.SX(states, states)).numel())
        self.value = ca.SX.sym("value", self.covariance.numel() + states)  # the cost-to-go's Hessian, and its gradient
        self.feedback, self.factors = (
            ca.SX.sym("feedback", inputs * states),
            ca.SX.sym("factors", inputs * (inputs + 1) // 2),
        )
        self.feedforward = ca.SX.sym("feedforward", inputs)
        self.gains = ca.vertcat(self.feedback, self.feedforward, self.factors)
        self.K = ca.reshape(self.feedback, inputs, states)
        # Of each pivot, and then a share of its diagonal entry that adds to that.
        self.floors = {"floors": ca.SX.sym("floors", inputs + 1)} if scaling else {}

    def pack(self, matrix: ca.SX) -> ca.SX:
        if self._dense:
            return ca.vec(ca.diagcat(matrix, ca.SX(*[padded(matrix.shape[0]) - matrix.shape[0]] * 2)))
        return ca.vertcat(*(matrix[row, column] for column in range(matrix.shape[1]) for row in range(column + 1)))

    def unpack(self, packed: ca.SX, size: int) -> ca.SX:
        if self._dense:
            return ca.reshape(packed, padded(size), padded(size))[:size, :size]
        return ca.triu2symm(ca.SX(ca.Sparsity.upper(size), packed))

    def terms(self, stage: LinearStage, point: ca.SX, weight: float = 1.0) -> tuple[ca.SX, ca.SX]:
        """The Hessian and the gradient of a stage's cost and penalties, at `point`."""
        C, H, n = stage.jacobian, stage.hessian, self.x.numel()
        apart = ca.diagcat(H[:n, :n], H[n:, n:])  # the terms across the state and the input are added last
        gradient = weight * (stage.gradient + apart @ point + ca.sparsify(H - apart) @ point) - C.T @ self._multipliers
        return weight * H + C.T @ (ca.diag(self._hessians) @ C), gradient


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
    if symbols.is_scaled:
        variances = _variances(last.jacobian, symbols.unpack(symbols.covariance, x.numel()))
        summary = "The variances of the last stage's margins."
        found |= kernel("last_variances", summary, given | {"covariance": symbols.covariance}, variances=variances)
    return found


def _gradient(stage: LinearStage, symbols: _Symbols) -> Kernels:
    given = {"stage": stage.stored, "x": symbols.x, "u": symbols.u, **symbols.slopes}
    summary = "The gradient of a stage's cost and penalties, by its state and its input."
    return kernel("gradient", summary, given, gradient=symbols.terms(stage, symbols.point)[1])


def _of_factors(symbols: _Symbols) -> Kernels:
    """Small stages have these inside their other kernels."""
    factors, inputs = Factors.unpacked(symbols.factors), symbols.u.numel()
    curvature, given = ca.SX.sym("curvature", inputs**2), {"factors": symbols.factors}
    found = factorise(ca.reshape(curvature, inputs, inputs), *symbols.floors.values()).packed()
    return {
        **kernel(
            "factorise", "The inputs' Hessian as L D L'.", {"curvature": curvature, **symbols.floors}, factors=found
        ),
        **kernel(
            "solve",
            "That Hessian's inverse, times a vector.",
            given | {"right": symbols.u},
            solution=factors.solve(symbols.u),
        ),
        **kernel(
            "reduce",
            "The inverse of L, times a vector.",
            given | {"right": symbols.u},
            reduced=factors.reduced(symbols.u),
        ),
        **kernel(
            "invert",
            "That Hessian's inverse, with no tiny pivot.",
            given,
            inverse=ca.vec(factors.inverse(_LEAST_PIVOT_SHARE)),
        ),
    }


def _backward(stage: LinearStage, symbols: _Symbols) -> Kernels:
    given = {"stage": stage.stored, "x": symbols.x, "u": symbols.u, **symbols.penalties}
    arguments, results = _eliminated(stage, symbols, *symbols.terms(stage, symbols.point))
    n, gradient, later = symbols.x.numel(), ca.SX.sym("gradient", symbols.point.numel()), symbols.x
    whole = gradient + stage.transition.T @ later
    return kernel("backward", "One step of the Riccati recursion.", given | arguments, **results) | kernel(
        "substitute",
        "The same step, for the gradients alone.",
        {
            "stage": stage.stored,
            "gradient": gradient,
            "later": later,
            "feedback": symbols.feedback,
            "factors": symbols.factors,
        },
        earlier=whole[:n] - symbols.K.T @ whole[n:],
        feedforward=Factors.unpacked(symbols.factors).solve(whole[n:]),
    )


def _eliminated(stage: LinearStage, symbols: _Symbols, H: ca.SX, g: ca.SX) -> tuple[dict[str, ca.SX], dict[str, ca.SX]]:
    """The further arguments of a step of the recursion, and its results."""
    n = symbols.x.numel()
    A, B = stage.transition[:, :n], stage.transition[:, n:]
    P, p = symbols.unpack(symbols.value[:-n], n), symbols.value[-n:]
    PB = P @ B
    factors = factorise(H[n:, n:] + B.T @ PB, *symbols.floors.values())
    right = ca.horzcat(PB.T @ A + H[n:, :n], g[n:] + B.T @ p)
    reduced = factors.reduced(right)
    earlier = ca.horzcat(H[:n, :n] + A.T @ (P @ A), g[:n] + A.T @ p) - reduced[:, :n].T @ factors.scaled(reduced)
    gains = ca.vertcat(ca.vec(factors.solve(right)), factors.packed())
    value = ca.vertcat(symbols.pack(earlier[:, :n]), earlier[:, n])
    return {"later": symbols.value, **symbols.floors}, {"value": value, "gains": gains}


def _forward(stage: LinearStage, symbols: _Symbols) -> Kernels:
    n, step, K = symbols.x.numel(), symbols.x, symbols.K
    A, B, C, D = (part for each in (stage.transition, stage.jacobian) for part in (each[:, :n], each[:, n:]))
    given, input_step = {"stage": stage.stored, "gains": symbols.gains}, -(symbols.feedforward + K @ step)
    results = {"input_step": input_step, "next_step": A @ step + B @ input_step, "changes": C @ step + D @ input_step}
    summary = "One stage of a Newton step, and what it does to the margins."
    found = kernel("forward", summary, given | {"step": step}, **results)
    if not symbols.is_scaled:
        summary = "What a deviation does to the next state and to the margins."
        return found | kernel("drift", summary, {"stage": stage.stored, "x": step}, next_x=A @ step, changes=C @ step)
    covariance = symbols.unpack(symbols.covariance, n)
    across, inverse = -K @ covariance, Factors.unpacked(symbols.factors).inverse(_LEAST_PIVOT_SHARE)
    joint = ca.blockcat(covariance, across.T, across, symmetric(inverse - across @ K.T))
    return found | kernel(
        "spread",
        "One stage of the covariance under the Riccati feedback.",
        given | {"covariance": symbols.covariance},
        later=symbols.pack(stage.transition @ joint @ stage.transition.T),
        variances=_variances(stage.jacobian, joint),
    )


def _upper_hessian(stage: LinearStage, symbols: _Symbols) -> ca.SX:
    return ca.triu(symbols.terms(stage, symbols.point)[0])


def _hessian(stage: LinearStage, symbols: _Symbols) -> Kernels:
    summary = "The entries of a stage's Hessian that may differ from zero, in its upper triangle."
    given = {"stage": stage.stored, **symbols.curvatures}
    return kernel("hessian", summary, given, nonzeros=_upper_hessian(stage, symbols).nz[:])


def _tree(ocp: StageOcp, stage: LinearStage, symbols: _Symbols, dense: bool) -> Kernels:
    """For the shared steps. If `dense`, `gpmpc_dense.c` eliminates the inputs."""
    n, point, later = len(ocp.states), symbols.point, ca.SX.sym("later", len(ocp.states))
    given, (H, g) = {"stage": stage.stored, "x": symbols.x, "u": symbols.u}, symbols.terms(stage, point)

    def adjoint(name: str, summary: str, arguments: dict[str, ca.SX], gradient: ca.SX | float) -> Kernels:
        whole = gradient + stage.transition.T @ later
        return kernel(name, summary, arguments | {"later": later}, costate=whole[:n], by_input=whole[n:])

    found = adjoint("adjoint", "A branch's gradient by a state and by its input.", given | symbols.slopes, g)
    summary = "What a step does to the next state and to the margins."
    found |= kernel("advance", summary, given, next_step=stage.transition @ point, changes=stage.jacobian @ point)
    if not dense:
        upper, gradient = ca.triu(H).sparsity(), ca.SX.sym("gradient", point.numel())
        nonzeros = ca.SX.sym("nonzeros", upper.nnz())
        arguments, results = _eliminated(stage, symbols, ca.triu2symm(ca.SX(upper, nonzeros)), gradient)
        summary = "One step of the Riccati recursion, on the sum of the branches' terms."
        summed = {"stage": stage.stored, "nonzeros": nonzeros, "gradient": gradient}
        found |= kernel("eliminate", summary, summed | arguments, **results) | _hessian(stage, symbols)
    if ocp.tree and not ocp.tree.responds_alike:
        found |= kernel("respond", "What a step does to the next state.", given, next_step=stage.transition @ point)
        found |= adjoint(
            "adjoint_product", "How that gradient changes with a step.", given | symbols.curvatures, H @ point
        )
        found |= adjoint("transposed", "The transposed dynamics, times a costate.", {"stage": stage.stored}, 0)
        summary, P = "The Hessian of a cost-to-go, times a step.", symbols.unpack(symbols.value[:-n], n)
        found |= kernel("value_product", summary, {"value": symbols.value, "x": symbols.x}, product=P @ symbols.x)
    return found


def _sparse_terms(stage: LinearStage, symbols: _Symbols) -> Kernels:
    given, point = {"stage": stage.stored}, ca.SX.sym("point", symbols.point.numel())
    joint = ca.SX.sym("joint", padded(point.numel()) ** 2)
    found = _hessian(stage, symbols) | kernel(
        "changes", "What a step does to the margins.", given | {"point": point}, changes=stage.jacobian @ point
    )
    variances = _variances(stage.jacobian, symbols.unpack(joint, point.numel()))
    return found | kernel("variances", "The variances of the margins.", given | {"joint": joint}, variances=variances)
