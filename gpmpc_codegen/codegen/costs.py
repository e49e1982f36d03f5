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
    held = core.ocp.integration.held_count
    holding = kernel_cost(core.kernels["hold"]) if "hold" in core.kernels else 0
    columns, unknowns = 1 + with_derivatives * (states + held), method.stages * states
    slopes, chain_rule = kernel_cost(core.kernels["slopes"]), with_derivatives * row_costs(nonzeros, columns + 2)
    if method.is_implicit:
        width = unknowns + 1 + states + held
        posing = (
            slopes + 4 * states * width + row_costs(method.stages + 3, states) + 3 * row_costs(nonzeros, method.stages)
        )
        newton = (
            method.stages * posing
            + row_costs(unknowns**2 // 2 + 4 * unknowns, 2 * unknowns / 3)
            + row_costs(unknowns**2, 1)
        )
        step = (
            method.newton_iterations * newton
            + method.stages * chain_rule
            + row_costs(unknowns**2 + 3 * unknowns, columns - 1)
        )
    else:
        slope = slopes + chain_rule if with_derivatives else kernel_cost(core.kernels["rates"])
        clearing = 4 * states * (1 + states + held)
        step = method.stages * (slope + clearing + row_costs(4, states * columns) + 60)
    return holding + method.steps * step + row_costs(2 * states, columns) + 60


def solver_costs(core: Core) -> dict[str, float]:
    """By their names in C. acados has no budget."""
    if (static := core.static) is None:
        return {}
    calls = {name: kernel_cost(each) for name, each in core.kernels.items()}
    calls |= _dense_costs(core, calls) if static.is_dense else {}
    stages, states, listed, soft = core.ocp.nodes, len(core.ocp.states), len(static.inequalities), static.soft
    branches = core.ocp.branches
    newton = (
        stages * (calls["backward"] + calls["forward"] + 60 + 8 * (states + listed)) + branches * calls["last_value"]
    )
    newton += _tree_costs(core, calls)
    method = stages * (calls["linearise"] + 100 + 16 * states + 36 * listed)
    if static.scales:
        inputs, last = len(core.ocp.inputs), sum(calls[f"last_{name}"] for name in ("changes", "variances"))
        newton += stages * (40 + 28 * listed + 6 * states + 8 * inputs) + branches * last
        scaling = calls["spread"] + 8 * static.sizes["stage"] + 130 * listed + 175 * soft + 30 * inputs + 10 * states
        method += newton + stages * (integration_cost(core, True) + scaling) + branches * calls["linearise_last"]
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


def row_costs(count: int, length: float) -> float:
    """Of so many loops, each over a row of that length."""
    return count * (_LOOP + _PRODUCT * length)


def _tree_costs(core: Core, calls: Mapping[str, float]) -> float:
    """What a Newton step takes beyond that of as many separate problems."""
    if not (core.static and (tree := core.ocp.tree)):
        return 0
    states, inputs, listed = len(core.ocp.states), len(core.ocp.inputs), len(core.static.inequalities)
    steps, size = tree.shared_steps, states + inputs
    summing = calls["terms"] + row_costs(1, size * (size + 1)) + calls["adjoint"] + 24 * listed + 10 * inputs + 80
    # Only the first branch eliminates the shared inputs.
    cost = tree.branches * (steps * (summing - calls["backward"]) + row_costs(3, core.static.sizes["value"]))
    cost += steps * calls.get("eliminate", calls["backward"]) + core.ocp.nodes * (40 + 12 * listed)
    if count := core.static.condensed:
        each_branch = calls["respond"] + calls["adjoint_product"] + 40 + 8 * inputs
        feedback = calls["respond"] + calls["transposed"] + 40 + row_costs(2 * inputs, states + 2)
        cost += inputs * (steps * (steps + 1) // 2) * (tree.branches * each_branch + feedback) + steps * feedback
        cost += count * (tree.branches * (calls["value_product"] + 40 + 4 * states) + row_costs(3, count))
        cost += row_costs(count**2, count / 6 + 2) + tree.branches * steps * 14 * listed
    return cost


def _dense_costs(core: Core, calls: Mapping[str, float]) -> dict[str, float]:
    states, inputs = len(core.ocp.states), len(core.ocp.inputs)
    size = states + inputs
    return {
        "backward": calls["terms"] + row_costs(states * (states + size + 3) + inputs * (size + inputs + 6), size + 1),
        "forward": calls["changes"] + row_costs(states + 3, size) + row_costs(states, inputs + 1),
        "spread": calls["variances"]
        + row_costs(states * (size + states // 2 + 4), size)
        + row_costs(states * (size + 2), inputs + 1),
    }
