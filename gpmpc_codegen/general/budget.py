"""A general controller's execution budget: what each piece costs, and whether a target has time for a step."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from gpmpc_codegen.codegen.controller import Core
from gpmpc_codegen.codegen.costs import integration, over_nodes, solver_needs, solver_pieces, whole_costs
from gpmpc_codegen.codegen.over_budget import in_instructions, over_budget, share_that_fits
from gpmpc_codegen.codegen.rates import Piece, calls, piece_cost
from gpmpc_codegen.general.design import Design
from gpmpc_codegen.ocp.problem import Problem
from gpmpc_codegen.progress import log
from gpmpc_codegen.project.target_settings import Budget

_WARM_GUESSES = 3  # of the active set, in a step in which it changes
_TRIALS = 2  # evaluations of the plan that one iteration may need: its step, and its guess again
_HARD_STEPS = 12  # of the interior-point method, which it takes for a usual hard problem
_INTEGRATOR_SETTINGS = "which solver.integrator and solver.integrator_steps change"


@dataclass(frozen=True)
class StepCosts:
    by_piece: dict[str, int]  # by the name of the piece in C
    needs: dict[str, int]  # what must be left for each part to be begun
    solver: dict[str, int]  # the most that each of its parts takes
    gps: int  # of evaluating all of them along the whole plan
    integrating: float  # the part of the least step that an integrator in a loop takes


def pieces_of(design: Design, core: Core) -> dict[str, Piece]:
    """By their names in C."""
    ocp, problem, uncertainty = core.ocp, design.problem, design.uncertainty
    steps, states, loops = ocp.branches * ocp.horizon, len(ocp.states), over_nodes(core)
    with_parameters = over_nodes(core, parameters=len(ocp.parameters))
    given = sum(field.count for _, field in design.interface.inputs.leaves())
    plans = ocp.horizon + 1 + bool(ocp.tree) * ocp.nodes
    planned = Piece(
        {"planned states": states * (1 + bool(problem.chance_constraints)), "planned inputs": len(ocp.inputs)}
    )
    pieces = {
        "intake": with_parameters + Piece({"given": given}),
        "output": loops + plans * planned,
        "start": with_parameters,
        "preparation": loops,
        "fault": loops,
        "iteration": loops,
        "trial": loops + steps * (calls("evaluate") + integration(core, False)) + ocp.branches * calls("evaluate_last"),
    }
    if core.static:
        linearising = calls("linearise") + integration(core, True) + Piece({"derivatives": core.static.sizes["stage"]})
        last = calls("linearise_last") + Piece({"derivatives": core.static.sizes["last_stage"]})
        pieces["preparation"] += steps * linearising + ocp.branches * last
    if uncertainty:
        entries = sum(each.variance.stop - each.query.start for each in uncertainty.blocks)
        each_node = Piece({"nodes": 1, "slots": len(uncertainty.blocks), "entries": entries})
        pieces["queries"] = ocp.nodes * (calls("queries") + each_node)
    if uncertainty and (tightened := len(problem.chance_constraints)):
        products = {"covariances": states**3, "variances": states**2 * len(uncertainty.variances), "entries": states**2}
        margins = {"nodes": 1, "states": states, "tightenings": tightened, "slopes": tightened * states * (states + 1)}
        propagating = calls("propagation") + integration(core, True) + Piece(products)
        pieces["tightening"] = steps * propagating + ocp.nodes * (calls("margin_slopes") + Piece(margins))
    return pieces | solver_pieces(core)


def step_costs(design: Design, core: Core, gp_costs: Sequence[int]) -> StepCosts:
    costs = {name: math.ceil(piece_cost(name, each, core.kernels)) for name, each in pieces_of(design, core).items()}
    ocp, learned = core.ocp, design.problem.learned
    gps = (ocp.horizon + 1) * sum(cost * len(each.modes) for cost, each in zip(gp_costs, learned, strict=True))
    querying = costs.get("queries", 0) + gps
    trials = _TRIALS * (costs["trial"] + costs["fault"] + querying)
    solver = whole_costs(core, costs)
    needs = solver_needs(core, costs, costs["iteration"] + trials) | {"trial": trials}
    preparing = costs.get("tightening", 0) + costs["preparation"] + costs["fault"]
    needs["iteration"] = preparing + needs.get("method", 0) + solver["guess"]
    needs["start"] = costs["start"] + querying + needs["iteration"]
    integrating = _TRIALS * piece_cost("trial", integration(core, False), core.kernels)
    if core.static:
        integrating += (1 + ("tightening" in costs)) * piece_cost("preparation", integration(core, True), core.kernels)
    return StepCosts(costs, needs, solver, gps, ocp.branches * ocp.horizon * integrating)


def caps_within(design: Design, costs: StepCosts, budget: Budget) -> dict[str, object]:
    """For the manifest. A design is refused unless a step has time to solve warm."""
    solver, most, parts = costs.solver, design.settings.solver.max_iterations, _least_step(design, costs)
    least = round(sum(parts.values()))
    before_barrier = least + solver["barrier"]
    ample = before_barrier + min(_HARD_STEPS, most) * solver["barrier_step"]
    cures = _with_room(design.problem, ample / budget.units)
    if least > budget.units:
        if share := share_that_fits((1 + _TRIALS) * costs.gps, ample, budget):
            cures.append(f"Compress the GPs with a larger error, to {share}% of their inducing points.")
        raise over_budget(design.source, budget, parts, cures)
    iterations = max(min((budget.units - before_barrier) // solver["barrier_step"], most), 0)
    if ample > budget.units:
        log.warning(
            "The target has time for %d interior-point iterations in a step, and a hard problem takes about %d. Such a "
            "step ends on a plan that is not the best. %s",
            *(iterations, _HARD_STEPS, " ".join(cures)),
        )
    return {"iterations": iterations, "objects": None, "parts": in_instructions(parts, budget)}


def _least_step(design: Design, costs: StepCosts) -> dict[str, float]:
    interface, gps = costs.by_piece["intake"] + costs.by_piece["output"], (1 + _TRIALS) * costs.gps
    solving = costs.needs["start"] + (_WARM_GUESSES - 1) * costs.solver["guess"]
    return {
        f"the GPs, which a step may evaluate {1 + _TRIALS} times at each stage": gps,
        f"the integrator, {design.integrator}, {_INTEGRATOR_SETTINGS}": costs.integrating,
        "the solver and its line search, from a warm start": solving - gps - costs.integrating,
        "the inputs and the outputs": interface,
    }


def _with_room(problem: Problem, excess: float) -> list[str]:
    """The changes that leave time for hard steps too, which need `excess` times the budget."""
    cures = [f"With a period of {1.01 * problem.period * excess:.3g}, hard steps fit too."]
    if (horizon := math.floor((problem.horizon + 1) / excess) - 1) > 0:
        cures.append(f"With a horizon of {horizon}, hard steps fit too.")
    return cures
