"""GPs as C: constant tables for each, and one loop over such tables for each structure of kernel."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import casadi as ca
import numpy as np

from gpmpc_codegen.arrays import Array
from gpmpc_codegen.codegen.gp_rounding import require_float32_within_budget
from gpmpc_codegen.codegen.kernels import Kernel, emit_kernel
from gpmpc_codegen.gp.normalised import NormalisedGp, normalised
from gpmpc_codegen.gp.posterior import Posterior
from gpmpc_codegen.gp.symbolic import covariances, prior_variance

_BLOCK = 4  # rows of a factor that the C multiplies at once
_SAME = 1e-14  # relative: what normalising leaves of a hyperparameter that it has made one

_SUMS_IN_REGISTERS, _OPERATIONS_IN_REGISTERS = 10, 36  # in the loop over the points, on a Cortex-M7
_MARGIN = 1.06  # on a cost, for kernels that were not measured


@dataclass(frozen=True, eq=False)
class Structure:
    """The code that all parts share whose kernels differ only in their hyperparameters."""

    number: int
    inputs: int
    outputs: int
    has_constants: bool
    covariance: Kernel
    linearised: Kernel  # the covariance with its gradient
    prior: Kernel


@dataclass(frozen=True, eq=False)
class Part:
    """The outputs of one GP that share a kernel, and so a table of points."""

    gp: NormalisedGp
    number: int
    first_output: int
    structure: Structure
    constants: Array  # the hyperparameters that the structure reads
    factors: dict[str, Array]  # by their names in C, in blocks of rows; without those that have no rows
    rows: dict[str, int]  # of both factors
    columns: int


@dataclass(frozen=True, eq=False)
class GpCode:
    """The context of the layer `gp`, as `gps`."""

    parts: tuple[tuple[Part, ...], ...]  # for each GP
    structures: tuple[Structure, ...]
    with_variance: bool

    @property
    def costs(self) -> tuple[int, ...]:
        """For each GP, at least the instructions of one call of `gpmpc_evaluate_gp` on a Cortex-M7 in float32."""
        return tuple(math.ceil(sum(_cost(part, self.with_variance) for part in parts)) for parts in self.parts)

    @property
    def further(self) -> bool:
        """Whether it needs the layer `functions`."""
        return any(each.linearised.further for each in self.structures)

    @property
    def every_part(self) -> list[Part]:
        return [part for parts in self.parts for part in parts]

    def most_points(self, structure: Structure) -> int:
        return max(len(part.gp.factored.points) for part in self.every_part if part.structure is structure)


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
    for parts in gps:
        found.append([])
        for gp in parts:
            functions, constants = _functions(gp)
            outputs = len(gp.factored.offset)
            key = outputs, *(emit_kernel(prefix, name, *what, single).definition for name, what in functions.items())
            if key not in structures:
                number = len(structures)
                kernels = {
                    name: emit_kernel(prefix, f"{name}{number}", *what, single, "static inline ")
                    for name, what in functions.items()
                }
                structures[key] = Structure(number, len(gp.centre), outputs, bool(len(constants)), **kernels)
            factors = {"lowering": gp.factored.lowering, "raising": gp.factored.raising} if with_variance else {}
            part = Part(
                gp,
                number=sum(map(len, found)),
                first_output=sum(each.structure.outputs for each in found[-1]),
                structure=structures[key],
                constants=constants,
                factors={name: _in_blocks(factor) for name, factor in factors.items() if len(factor)},
                rows={name: len(factor) for name, factor in factors.items()},
                columns=gp.factored.lowering.shape[1] if with_variance else 0,
            )
            found[-1].append(part)
    return GpCode(tuple(map(tuple, found)), tuple(structures.values()), with_variance)


def _functions(gp: NormalisedGp) -> tuple[dict[str, tuple[str, ca.Function]], Array]:
    """With their summaries. Each hyperparameter but zero and one is read from the array that is also returned."""
    symbols: dict[float, ca.SX] = {}

    def constant(value: float) -> ca.SX | int:
        if value == 0 or math.isclose(value, 1, rel_tol=_SAME):
            return round(value)
        return symbols.setdefault(value, ca.SX.sym("constant"))

    query, point = (ca.SX.sym(name, len(gp.centre)) for name in ("query", "point"))
    value = covariances(gp.factored.kernel, query, point.T, constant)
    prior = prior_variance(gp.factored.kernel, query, constant)
    alone = {"constants": ca.vertcat(ca.SX(0, 1), *symbols.values()), "query": query}

    def function(given: dict[str, ca.SX], **results: ca.SX) -> ca.Function:
        return ca.Function("kernel", list(given.values()), list(results.values()), list(given), list(results))

    between = alone | {"point": point}
    return {
        "covariance": ("The kernel, between the query and one inducing point.", function(between, value=value)),
        "linearised": (
            "The kernel between the query and one inducing point, and its gradient in the query.",
            function(between, value=value, gradient=ca.gradient(value, query)),
        ),
        "prior": ("The prior variance, with any white noise.", function(alone, value=prior)),
    }, np.array(list(symbols))


def _in_blocks(factor: Array) -> Array:
    """An upper trapezoid's blocks of rows, each column by column from its first row's diagonal on."""
    padded = np.pad(factor, ((0, -len(factor) % _BLOCK), (0, 0)))
    blocks = (padded[first : first + _BLOCK, first:] for first in range(0, len(factor), _BLOCK))
    return np.concatenate([block.T.ravel() for block in blocks])


def _cost(part: Part, with_variance: bool) -> float:
    """Fitted to the emulator's counts for kernels of every kind, with up to 20 inputs and 6 outputs."""
    structure, kernel = part.structure, part.structure.linearised
    sums = structure.outputs * (1 + structure.inputs)
    on_the_stack = 2.7 * max(sums - _SUMS_IN_REGISTERS, 0) + 0.85 * max(kernel.operations - _OPERATIONS_IN_REGISTERS, 0)
    point = 5 + kernel.operations + kernel.transfers / 4 + 0.58 * kernel.elementary + 2 * sums + on_the_stack
    cost = (
        45 + 8 * structure.inputs * (1 + structure.outputs) + len(part.gp.factored.points) * (point + 2 * with_variance)
    )
    if with_variance:
        blocks = sum(math.ceil(rows / _BLOCK) for rows in part.rows.values())
        cost += 45 + 2 * structure.prior.operations + 14 * blocks + 4.05 * sum(map(len, part.factors.values()))
    return _MARGIN * cost
