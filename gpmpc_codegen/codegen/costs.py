"""What the solver's pieces cost in a step's execution budget, and what must be left for each to be begun.

The unit is an instruction of a Cortex-M7 in float32, as GCC compiles it at -O2. The numbers are counts from that core's
emulator, for each piece's longest path, and rounded up. `verify` holds every step that it runs to its counted cost.
"""

from collections.abc import Mapping

from gpmpc_codegen.codegen.controller import Core
from gpmpc_codegen.codegen.kernels import Kernel

# The interface is in double precision, which some cores have only in software. All are counted as if they had.
CONVERSION = 40

_IN_REGISTERS = 1100  # operations of a kernel, up to which half an instruction each pays for its loads and stores
_PRODUCT, _LOOP = 7, 14  # in a loop over a row: each multiplication and addition, and the loop itself


def kernel_cost(kernel: Kernel) -> float:
    """In a long one, more of the values wait on the stack."""
    waiting = 0.25 * max(kernel.operations - _IN_REGISTERS, 0)
    return 1.5 * kernel.operations + waiting + kernel.transfers + kernel.elementary + 20


def integration_cost(core: Core, with_derivatives: bool) -> float:
    """Of one period, or zero where the kernels hold the dynamics."""
    if not (core.integrator and core.ocp.integration):
        return 0
    method, states, nonzeros = core.ocp.integration.method, len(core.ocp.states), len(core.integrator.rows)
    columns, unknowns = 1 + with_derivatives * (states + len(core.ocp.inputs)), method.stages * states
    slopes, chain_rule = kernel_cost(core.kernels["slopes"]), with_derivatives * _rows(nonzeros, columns + 2)
    if method.is_implicit:
        width = unknowns + 1 + states + len(core.ocp.inputs)
        posing = slopes + 4 * states * width + _rows(method.stages + 3, states) + 3 * _rows(nonzeros, method.stages)
        newton = (
            method.stages * posing + _rows(unknowns**2 // 2 + 4 * unknowns, 2 * unknowns / 3) + _rows(unknowns**2, 1)
        )
        step = (
            method.newton_iterations * newton
            + method.stages * chain_rule
            + _rows(unknowns**2 + 3 * unknowns, columns - 1)
        )
    else:
        slope = slopes + chain_rule if with_derivatives else kernel_cost(core.kernels["rates"])
        clearing = 4 * states * (1 + states + len(core.ocp.inputs))
        step = method.stages * (slope + clearing + _rows(4, states * columns) + 60)
    return method.steps * step + _rows(2 * states, columns) + 60


def solver_costs(core: Core) -> dict[str, float]:
    """By their names in C. acados has no budget."""
    if (static := core.static) is None:
        return {}
    calls = {name: kernel_cost(each) for name, each in core.kernels.items()}
    calls |= _dense_costs(core, calls) if static.is_dense else {}
    stages, states, listed, soft = core.ocp.horizon + 1, len(core.ocp.states), len(static.inequalities), static.soft
    newton = stages * (calls["backward"] + calls["forward"] + 60 + 8 * (states + listed)) + calls["last_value"]
    method = stages * (calls["linearise"] + 100 + 16 * states + 36 * listed)
    if static.scales:
        inputs, last = len(core.ocp.inputs), sum(calls[f"last_{name}"] for name in ("changes", "variances"))
        newton += stages * (40 + 28 * listed + 6 * states + 8 * inputs) + last
        scaling = calls["spread"] + 8 * static.sizes["stage"] + 130 * listed + 150 * soft + 30 * inputs + 10 * states
        method += newton + stages * (integration_cost(core, True) + scaling) + calls["linearise_last"]
    else:
        method += stages * calls["drift"]
    return {
        "method": method,
        "guess": newton + stages * (30 + 16 * listed + 16 * soft),
        "review": 130 + 7 * soft + 60 * static.scales,
        "barrier": stages * (40 + 30 * listed + (70 if static.scales else 30) * soft),
        "barrier_step": newton + stages * (120 + 75 * listed + (90 if static.scales else 75) * soft),
    }


def solver_needs(costs: Mapping[str, int], inequalities: int, afterwards: int) -> dict[str, int]:
    """A part needs room for its own worst case, over all the horizon's `inequalities`, and for what must follow it."""
    if "guess" not in costs:
        return {}
    reviews = inequalities * costs["review"]
    parts = {
        "method": costs["method"] + max(reviews, costs["barrier"]),
        "guess": costs["guess"] + reviews,
        "barrier_step": costs["barrier_step"],
    }
    return {name: worst + afterwards for name, worst in parts.items()}


def _rows(count: int, length: float) -> float:
    return count * (_LOOP + _PRODUCT * length)


def _dense_costs(core: Core, calls: Mapping[str, float]) -> dict[str, float]:
    states, inputs = len(core.ocp.states), len(core.ocp.inputs)
    size = states + inputs
    return {
        "backward": calls["terms"] + _rows(states * (states + size + 3) + inputs * (size + inputs + 6), size + 1),
        "forward": calls["changes"] + _rows(states + 3, size) + _rows(states, inputs + 1),
        "spread": calls["variances"]
        + _rows(states * (size + states // 2 + 4), size)
        + _rows(states * (size + 2), inputs + 1),
    }
