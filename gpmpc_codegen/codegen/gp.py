"""GPs as C: constant tables for each, and one loop over such tables for each structure of kernel."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import casadi as ca
import numpy as np

from gpmpc_codegen.arrays import Array
from gpmpc_codegen.codegen.gp_rounding import require_float32_within_budget
from gpmpc_codegen.codegen.kernels import Kernel, emit_kernel
from gpmpc_codegen.codegen.rates import rated
from gpmpc_codegen.gp.kernels import Kind
from gpmpc_codegen.gp.normalised import NormalisedGp, normalised
from gpmpc_codegen.gp.posterior import Posterior
from gpmpc_codegen.gp.symbolic import covariance_and_gradient, prior_variance, total_and_direction

# The partial sums of each sum over the points, and the rows of a factor that the C multiplies at once. They set the
# order of the additions, so they never depend on the target. Eight float32 fill an AVX2 register, but each lane costs a
# processor without such registers half as much as a point does, so small GPs get four.
_LANES, _FEWER_LANES, _SMALL = 8, 4, 40  # the last is in points
_SAME = 1e-14  # relative: what normalising leaves of a hyperparameter that it has made one
_REGISTERS = 32  # of its floating-point unit
_FOR_AN_EXPONENTIAL, _FOR_A_LOGARITHM = 8, 6  # of those, for their constants
_SHORT_KERNEL = 60  # operations, whose temporaries fit in the registers


@dataclass(frozen=True, eq=False)
class Structure:
    """The code that all parts share whose kernels differ only in their hyperparameters."""

    number: int
    inputs: int
    outputs: int
    has_constants: bool
    distance: Kernel  # the first half of the covariance
    covariance: Kernel  # its second half, with one point's terms of the means
    linearised: Kernel  # the whole, with the terms of the means' gradients too
    prior: Kernel


@dataclass(frozen=True, eq=False)
class Part:
    """The outputs of one GP that share a kernel, and so a table of points."""

    gp: NormalisedGp
    number: int
    first_output: int
    structure: Structure
    constants: Array  # the hyperparameters that the structure reads
    lanes: int  # the same for all parts
    count: int  # of the points in the tables
    first_for_mean: int  # the blocks before this point have no weight
    points: Array  # in blocks of `lanes` points, as are the weights
    weights: Array
    factors: dict[str, Array]  # by their names in C, in blocks of rows; without those that have no rows
    rows: dict[str, int]  # of both factors
    columns: int
    shares_code: bool = False  # with another part. Otherwise a compiler specialises the code for these tables.


@dataclass(frozen=True, eq=False)
class GpCode:
    """The context of the layer `gp`, as `gps`."""

    parts: tuple[tuple[Part, ...], ...]  # for each GP
    structures: tuple[Structure, ...]
    with_variance: bool

    @property
    def costs(self) -> tuple[int, ...]:
        """For each GP, at least the instructions of one call of `gpmpc_evaluate_gp` on a Cortex-M7 in float32."""
        return tuple(math.ceil(rated("gp", work)) for work in self.work)

    @property
    def work(self) -> list[dict[str, float]]:
        """For each GP, the sum of `gp_work` over its parts."""
        counted = ([gp_work(part, self.with_variance) for part in parts] for parts in self.parts)
        return [{name: sum(each[name] for each in parts) for name in parts[0]} for parts in counted]

    @property
    def lanes(self) -> int:
        return self.parts[0][0].lanes

    @property
    def further(self) -> bool:
        """Whether it needs the layer `functions`."""
        return any(each.linearised.further for each in self.structures)

    @property
    def every_part(self) -> list[Part]:
        return [part for parts in self.parts for part in parts]

    def covariance_length(self, structure: Structure) -> int:
        """Of the array on the stack that holds the kernel's values, in whole blocks."""
        return max(part.weights.size // structure.outputs for part in self.every_part if part.structure is structure)


def gp_code(
    posteriors: Sequence[Posterior], prefix: str, single: bool, with_variance: bool, names: Sequence[str] = ()
) -> GpCode:
    """For a controller. It raises `RoundingError` if float32 will not do for a GP, which `names` may name."""
    gps = [[normalised(part) for part in posterior.parts] for posterior in posteriors]
    for number, (posterior, parts) in enumerate(zip(posteriors, gps, strict=True) if single else ()):
        name = names[number] if names else "the GP" if len(gps) == 1 else f"GP {number + 1} of {len(gps)}"
        require_float32_within_budget(posterior, parts, name, with_variance, has_double_interface=False)
    return tabulated(gps, prefix, single, with_variance)


def tabulated(gps: Sequence[Sequence[NormalisedGp]], prefix: str, single: bool, with_variance: bool) -> GpCode:
    structures: dict[object, Structure] = {}
    found: list[list[Part]] = []
    lanes = _LANES if any(len(gp.factored.points) > _SMALL for parts in gps for gp in parts) else _FEWER_LANES
    for parts in gps:
        found.append([])
        for gp in parts:
            functions, constants = _functions(gp)
            outputs = len(gp.factored.offset)
            key = outputs, *(emit_kernel(prefix, name, *what, single).definition for name, what in functions.items())
            if key not in structures:
                number = len(structures)
                kernels = {
                    name: _with_decay(emit_kernel(prefix, f"{name}{number}", *what, single, "static inline "))
                    for name, what in functions.items()
                }
                structures[key] = Structure(number, len(gp.centre), outputs, bool(len(constants)), **kernels)
            factors = {"lowering": gp.factored.lowering, "raising": gp.factored.raising} if with_variance else {}
            # The points that serve only the variance come first. Without it, they are left out.
            unweighted = int(np.argmax(gp.factored.weights.any(axis=1)))
            first = 0 if with_variance else unweighted
            part = Part(
                gp,
                number=sum(map(len, found)),
                first_output=sum(each.structure.outputs for each in found[-1]),
                structure=structures[key],
                constants=constants,
                lanes=lanes,
                count=len(gp.factored.points) - first,
                first_for_mean=(unweighted - first) // lanes * lanes,
                points=_points_in_blocks(gp.factored.points[first:], lanes, "edge"),
                weights=_points_in_blocks(gp.factored.scales * gp.factored.weights[first:], lanes, "constant"),
                factors={name: _factor_in_blocks(factor, lanes) for name, factor in factors.items() if len(factor)},
                rows={name: len(factor) for name, factor in factors.items()},
                columns=_padded_columns(gp.factored.lowering, lanes) if with_variance else 0,
            )
            found[-1].append(part)
    uses = Counter(part.structure for parts in found for part in parts)
    marked = (tuple(replace(part, shares_code=uses[part.structure] > 1) for part in parts) for parts in found)
    return GpCode(tuple(marked), tuple(structures.values()), with_variance)


def _functions(gp: NormalisedGp) -> tuple[dict[str, tuple[str, ca.Function]], Array]:
    """With their summaries. Each hyperparameter but zero and one is read from the array that is also returned."""
    symbols: dict[float, ca.SX] = {}

    def constant(value: float) -> ca.SX | int:
        if value == 0 or math.isclose(value, 1, rel_tol=_SAME):
            return round(value)
        return symbols.setdefault(value, ca.SX.sym("constant"))

    query, point = (ca.SX.sym(name, len(gp.centre)) for name in ("query", "point"))
    kernel, weights, distance = gp.factored.kernel, ca.SX.sym("weights", len(gp.factored.offset)), ca.SX.sym("distance")
    value, gradient = covariance_and_gradient(kernel, query, point, constant, {})
    first = [factor for term in kernel.smooth.terms for factor in term.factors][:1]
    total = total_and_direction(first[0], query, point, constant)[0] if first else ca.SX(0)
    from_distance, _ = covariance_and_gradient(kernel, query, point, constant, dict.fromkeys(first, distance))
    prior = prior_variance(kernel, query, constant)
    alone = {"constants": ca.vertcat(ca.SX(0, 1), *symbols.values()), "query": query}

    def function(given: dict[str, ca.SX], **results: ca.SX) -> ca.Function:
        return ca.Function("kernel", list(given.values()), list(results.values()), list(given), list(results))

    # With few outputs it is cheaper to weight the gradient's scalars, and with many to weight the whole gradient.
    zero = ca.SX.zeros(query.numel())
    early = sum((direction @ (weights * scalar).T for scalar, direction in gradient), zero @ weights.T)
    late = sum((scalar * direction for scalar, direction in gradient), zero) @ weights.T
    between = alone | {"point": point, "weights": weights}
    terms = min((ca.cse(ca.vertcat(weights * value, ca.vec(each))) for each in (early, late)), key=ca.n_nodes)
    summary = "The kernel between the query and one inducing point, and that point's terms of the means"
    return {
        "distance": (
            "The squared distance, or the dot product, that the kernel's first factor is a function of.",
            function(alone | {"point": point}, value=total),
        ),
        "covariance": (
            f"{summary}.",
            function(between | {"distance": distance}, value=from_distance, terms=weights * from_distance),
        ),
        "linearised": (f"{summary} and their gradients.", function(between, value=value, terms=terms)),
        "prior": ("The prior variance, with any white noise.", function(alone, value=prior)),
    }, np.array(list(symbols))


def _with_decay(kernel: Kernel) -> Kernel:
    """A kernel's exponentials never grow, so the shorter `real_decay` will do for them."""
    return replace(kernel, definition=kernel.definition.replace("real_exp(", "real_decay("))


def _points_in_blocks(rows: Array, lanes: int, padding: Literal["edge", "constant"]) -> Array:
    """[block][column][lane] of a table with a row for each point. Its last row, or zeros, fill the last block."""
    padded = np.pad(rows, ((0, -len(rows) % lanes), (0, 0)), padding)
    return padded.reshape(-1, lanes, rows.shape[1]).transpose(0, 2, 1).ravel()


def _padded_columns(factor: Array, lanes: int) -> int:
    """The C takes half as many columns at once as it does rows."""
    return factor.shape[1] + -factor.shape[1] % (lanes // 2)


def _factor_in_blocks(factor: Array, lanes: int) -> Array:
    """An upper trapezoid's blocks of rows, each column by column from its first row's diagonal on."""
    padded = np.pad(factor, ((0, -len(factor) % lanes), (0, _padded_columns(factor, lanes) - factor.shape[1])))
    blocks = (padded[first : first + lanes, first:] for first in range(0, len(factor), lanes))
    return np.concatenate([block.T.ravel() for block in blocks])


def gp_work(part: Part, with_variance: bool) -> dict[str, float]:
    """What one evaluation does, as counts to which its instructions are proportional."""
    structure, kernel, points = part.structure, part.structure.linearised, max(part.count, part.lanes)
    sums = structure.outputs * (1 + structure.inputs)
    exponentials, logarithms = (kernel.definition.count(f"real_{name}(") for name in ("decay", "log1p"))
    registers = sums + structure.inputs + len(part.constants)
    registers += _FOR_AN_EXPONENTIAL * bool(exponentials) + _FOR_A_LOGARITHM * bool(logarithms)
    # A dot product centres the query, which the compiler does before the loop.
    kinds = {factor.kind for term in part.gp.factored.kernel.smooth.terms for factor in term.factors}
    operations = kernel.operations - structure.inputs * (Kind.DOT_PRODUCT in kinds)
    entries = sum(map(len, part.factors.values()))
    loops = part.shares_code or part.count > part.lanes  # otherwise the compiler knows that there is one block
    return {
        "calls": 1,
        "sums": sums,
        "sums of shared code": part.shares_code * sums,
        "partial sums": part.lanes * sums,
        "loops over blocks": loops * part.lanes,
        "points": points,
        "point sums over blocks": loops * points * sums,
        "point operations": points * max(operations, 0),
        "point operations of a long kernel": points * max(operations - _SHORT_KERNEL, 0),
        "partial sum spills": loops * part.lanes * min(max(registers + sums - _REGISTERS, 0), sums),
        "point exponentials": points * exponentials,
        "point logarithms": points * logarithms,
        "point spills": points * max(registers - _REGISTERS, 0),
        "variances": with_variance,
        "variance points": with_variance * points,
        "prior operations": with_variance * structure.prior.operations,
        "factor blocks": sum(math.ceil(rows / part.lanes) for rows in part.rows.values()),
        "factor columns": entries / part.lanes,
        "factor entries": entries,
    }
