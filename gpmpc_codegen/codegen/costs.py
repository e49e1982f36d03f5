"""The solver's pieces in a step's execution budget, and what must be left for each part to be begun.

Each piece is counted as if no mode were dropped. `verify` holds every step that it runs to its counted cost.
"""

from collections.abc import Mapping

from gpmpc_codegen.codegen.controller import Core
from gpmpc_codegen.codegen.rates import Piece, calls
from gpmpc_codegen.codegen.static import StaticSolver
from gpmpc_codegen.ocp.linearising import padded

_PASSES = (
    "clearing",
    "checking",
    "unconstrained",
    "margins",
    "recall",
    "guess",
    "barrier",
    "barrier_terms",
    "damping",
    "barrier_step",
    "rounding",
    "reporting",
    "raising",
    "solution",
)
_ONLY_SCALED = ("checking", "unconstrained", "margins", "reporting", "raising")


def over_nodes(core: Core, **further: float) -> Piece:
    """Loops over the nodes, their states, their inputs and their inequalities. `further` is also for each node."""
    ocp, static = core.ocp, core.static
    soft, listed = (static.soft, len(static.inequalities)) if static else (0, 0)
    sizes = {"states": len(ocp.states), "inputs": len(ocp.inputs), "soft": soft, "hard": listed - soft}
    at_nodes = {"nodes": 1, **sizes, **further, "tree": bool(ocp.tree), "tree inequalities": bool(ocp.tree) * listed}
    at_nodes["scaled inequalities"] = listed * (not ocp.has_natural_units)
    return Piece({"once": 1, "ends": ocp.branches * (len(ocp.states) + listed)}) + ocp.nodes * Piece(at_nodes)


def integration(core: Core, with_derivatives: bool) -> Piece:
    """Of one period, or nothing where the kernels hold the dynamics."""
    if not (core.integrator and (stated := core.ocp.integration)):
        return Piece({})
    method, states = stated.method, len(core.ocp.states)
    derivatives = with_derivatives * (states + stated.held_count)
    columns = 1 + derivatives
    if method.is_implicit:
        unknowns, row = method.stages * states, method.stages * states + 1 + states + stated.held_count
        newton = method.stages * calls("slopes") + Piece(
            {
                "Newton's entries": unknowns * row,
                "Newton's rows": unknowns**2,
                "Newton's eliminations": unknowns**3,
                "Newton's nonzeros": method.stages**2 * len(core.integrator.rows),
            }
        )
        sides = Piece(
            {"Newton's sides": unknowns**2, "Newton's derivatives": unknowns + method.stages * stated.held_count}
        )
        step = method.newton_iterations * newton + derivatives * (method.stages * calls("tangent") + sides)
    else:
        slope = calls("slopes" if with_derivatives else "rates") + Piece({"slopes": 1, "slopes' entries": states})
        step = method.stages * slope + derivatives * (calls("tangent") + Piece({"tangents' entries": derivatives + 4}))
    whole = Piece({"integrations": 1, "integrated": states * columns}) + method.steps * step
    return whole + calls("hold") if "hold" in core.kernels else whole


def solver_pieces(core: Core) -> dict[str, Piece]:
    """By their names in C. acados has no budget."""
    if (static := core.static) is None:
        return {}
    ocp, loops = core.ocp, over_nodes(core)
    stage = _stage_pieces(core, static)
    steps, branches = ocp.branches * ocp.horizon, ocp.branches
    following = (branches - 1) * ocp.tree.shared_steps if ocp.tree else 0
    forward = (steps - following) * stage["forward"] + branches * calls("last_changes")
    forward += following * calls("advance") if following else Piece({})
    pieces = {name: loops for name in _PASSES if static.scales or name not in _ONLY_SCALED} | {
        "sweep": branches * (calls("last_value") + Piece({"branches": 1})),
        "factoring": stage["factoring"],
        "substituting": stage["substituting"],
        "forward": loops + forward,
        "review": Piece({"once": 1, "soft": static.soft, "scaled": static.scales, "tree": bool(ocp.tree)}),
    }
    if not static.scales:
        at_nodes = calls("linearise", "drift") + Piece({"entries": len(ocp.states) + len(static.inequalities)})
        return pieces | {"set_up": ocp.nodes * at_nodes}
    pieces["roll_out"] = loops + forward
    pieces["scales"] = (
        loops
        + steps * stage["spread"]
        + branches * (calls("last_variances") + Piece({"covariances": static.sizes["covariance"]}))
    )
    return pieces | (_tree_pieces(core, static, stage, pieces) if ocp.tree else {})


def _stage_pieces(core: Core, static: StaticSolver) -> dict[str, Piece]:
    states, inputs = len(core.ocp.states), len(core.ocp.inputs)
    each = Piece({"stages": 1, "stages' states": states})
    if not static.is_dense:
        found = {"factoring": each + calls("backward"), "substituting": each + calls("gradient", "substitute")}
        found["eliminating"] = calls("eliminate")
        return found | {"forward": calls("forward"), "spread": calls("spread")}
    rows, columns = padded(states), padded(states + inputs)
    vector = Piece({"dense entries": states * columns, "dense gains": states * inputs + columns})
    matrix = Piece({"dense products": states * columns * (rows + (columns + 4) / 2), "dense entries": rows * columns})
    eliminating = matrix + vector + Piece({"dense updates": inputs * rows * (rows + 4)}) + calls("factorise", "solve")
    eliminating += states * calls("solve", "reduce") + Piece({"dense nonzeros": len(static.riccati.hessian_places)})
    spread = Piece(
        {"dense products": (states + inputs) * rows * (columns + (rows + 4) / 2), "dense entries": columns**2}
    )
    return {
        "factoring": each + calls("gradient", "hessian") + eliminating,
        "substituting": each + calls("gradient", "solve") + vector,
        "eliminating": eliminating,
        "forward": calls("changes") + vector,
        "spread": spread + calls("invert", "variances") + Piece({"dense updates": inputs * states * (rows + inputs)}),
    }


def _tree_pieces(
    core: Core, static: StaticSolver, stage: Mapping[str, Piece], pieces: Mapping[str, Piece]
) -> dict[str, Piece]:
    assert core.ocp.tree is not None
    states, inputs, steps, branches = (
        len(core.ocp.states),
        len(core.ocp.inputs),
        core.ocp.tree.shared_steps,
        core.ocp.branches,
    )
    gradients = steps * branches * (calls("gradient") + Piece({"nodes": 1, "sums": states + inputs}))
    gradients += Piece({"once": 1, "values": (branches + 1) * static.sizes["value"]})
    hessians = steps * branches * (calls("hessian") + Piece({"sums": len(static.riccati.hessian_places)}))
    costates = steps * branches * (calls("adjoint") + Piece({"adjoints": 1, "adjoints' inputs": inputs}))
    found = {
        "shared_factoring": gradients + hessians + steps * stage["eliminating"],
        "shared_substituting": gradients + steps * stage["substituting"],
        **{name: pieces[name] + costates for name in ("unconstrained", "reporting")},
    }
    if count := static.condensed:
        feedback = Piece({"stages": 1, "gains": inputs * (states + 2)}) + calls("transposed")
        each_branch = calls("respond", "adjoint_product") + Piece({"nodes": 1, "nodes' inputs": inputs})
        found["condensing"] = (
            inputs * steps * (steps + 1) / 2 * (branches * each_branch + feedback + calls("respond"))
            + count * branches * (calls("value_product") + Piece({"columns": 1, "columns' states": states}))
            + Piece({"entries": count**2, "eliminations": count**3})
        )
        found["correcting"] = costates + steps * feedback + Piece({"once": 1, "entries": count**2, "inputs": count})
    return found


def whole_costs(core: Core, costs: Mapping[str, int]) -> dict[str, int]:
    """The most that each of the solver's parts can take, where no inequality needs a review."""
    if not core.static:
        return dict.fromkeys(("method", "guess", "barrier", "barrier_step", "closing"), 0)

    def cost(*names: str) -> int:
        return sum(costs.get(name, 0) for name in names)

    stages = core.ocp.branches * (core.ocp.horizon - (core.ocp.tree.shared_steps if core.ocp.tree else 0))
    sweep = cost("sweep", "correcting") + stages * cost("substituting") + cost("shared_substituting")
    factoring = cost("sweep", "correcting", "condensing") + stages * cost("factoring") + cost("shared_factoring")
    factoring = max(factoring, sweep)
    factorised = cost("clearing", "set_up", "roll_out") + factoring * core.static.scales
    return {
        "method": factorised + cost("scales", "margins", "recall"),
        "unconstrained": core.static.scales
        * (factorised + factoring + sweep + cost("forward", "checking", "unconstrained")),
        "guess": factoring + cost("forward", "guess"),
        "barrier": factorised + cost("margins", "barrier"),
        "barrier_step": factoring + cost("barrier_terms", "forward", "damping", "barrier_step"),
        "closing": cost("rounding", "reporting", "raising", "solution"),
    }


def solver_needs(core: Core, costs: Mapping[str, int], afterwards: int) -> dict[str, int]:
    """A part needs room for its own worst case, and for what must follow it."""
    if not core.static:
        return {}
    whole, reviews = whole_costs(core, costs), core.ocp.nodes * len(core.static.inequalities) * costs["review"]
    parts = {
        "method": max(whole["method"] + reviews, whole["barrier"], whole["unconstrained"]),
        "guess": whole["guess"] + reviews,
        "barrier_step": whole["barrier_step"],
    }
    return {name: worst + whole["closing"] + afterwards for name, worst in parts.items()}
