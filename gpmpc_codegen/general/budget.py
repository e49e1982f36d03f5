"""A general controller's execution budget: what each piece costs, and whether a target has time for a step."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from gpmpc_codegen.codegen.controller import Core
from gpmpc_codegen.codegen.costs import CONVERSION, integration_cost, kernel_cost, row_costs, solver_costs, solver_needs
from gpmpc_codegen.codegen.over_budget import over_budget, share_that_fits
from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.general.design import Design
from gpmpc_codegen.ocp.problem import Problem
from gpmpc_codegen.progress import log
from gpmpc_codegen.project.target_settings import Budget

_WARM_GUESSES = 3  # of the active set, in a step in which it changes
_TRIALS = 3  # evaluations of the plan that one iteration may need: its guess, its step, and its guess again
_HARD_STEPS = 15  # of the interior-point method, which it takes for a usual hard problem


@dataclass(frozen=True)
class StepCosts:
    by_piece: dict[str, int]  # by the name of the piece in C
    needs: dict[str, int]  # what must be left for each part to be begun
    gps: int  # of evaluating all of them along the whole plan
    integrating: float  # the part of the least step that an integrator in a loop takes


def step_costs(design: Design, core: Core, gp_costs: Sequence[int]) -> StepCosts:
    """Each piece but a GP's evaluation is counted as if no mode were dropped."""
    ocp, nodes = core.ocp, core.ocp.nodes
    states, inputs, constraints = len(ocp.states), len(ocp.inputs), len(ocp.constraints)
    inequalities = len(core.static.inequalities) if core.static else 0
    given = sum(field.count for _, field in design.interface.inputs.leaves())
    giving = (
        40 + (CONVERSION + 20) * states * (1 + bool(design.problem.chance_constraints)) + (3 * CONVERSION + 30) * inputs
    )
    arranging = bool(ocp.tree) * (giving + 24 * (states + inputs + inequalities))
    reporting = 40 + 12 * len(ocp.parameters) + 70 * constraints + arranging
    judging = 140 + 50 * states + 30 * inputs + 80 * constraints
    evaluating = kernel_cost(core.kernels["evaluate"]) + integration_cost(core, False) + _querying(design, core)
    shifting = 40 + 10 * states + 26 * inputs + 8 * constraints + 8 * len(ocp.parameters) * bool(gp_costs)
    pieces = solver_costs(core) | {
        "step": 600 + 4 * CONVERSION * given + (ocp.horizon + 1) * giving + nodes * reporting,
        "start": 100 + nodes * shifting,
        "trial": ocp.branches * kernel_cost(core.kernels["evaluate_last"]) + nodes * (evaluating + judging),
        "iteration": 300
        + 60 * constraints * ocp.branches
        + nodes * (80 + 65 * states + 55 * inputs + 35 * constraints + _tightening(design, core)),
    }
    costs = {name: math.ceil(cost) for name, cost in pieces.items()}
    gps = (ocp.horizon + 1) * sum(
        cost * len(each.modes) for cost, each in zip(gp_costs, design.problem.learned, strict=True)
    )
    # After a quadratic program come one trial of its step and, if that is refused, the return to the guess.
    trial = costs["trial"] + gps
    needs = solver_needs(costs, nodes * inequalities, 2 * trial) | {"trial": 2 * trial}
    needs["iteration"] = costs["iteration"] + needs.get("method", 0) + costs.get("guess", 0)
    with_derivatives = 1 + bool(design.problem.chance_constraints)
    integrating = nodes * (_TRIALS * integration_cost(core, False) + with_derivatives * integration_cost(core, True))
    return StepCosts(costs, needs | {"start": costs["start"] + trial + needs["iteration"]}, gps, integrating)


def _querying(design: Design, core: Core) -> float:
    """At one node, without the GPs themselves."""
    if not design.uncertainty:
        return 0
    blocks = design.uncertainty.blocks
    return (
        kernel_cost(core.kernels["queries"])
        + 40
        + sum(60 + 14 * (each.variance.stop - each.query.start) for each in blocks)
    )


def _tightening(design: Design, core: Core) -> float:
    if not (design.uncertainty and (tightened := len(design.problem.chance_constraints))):
        return 0
    states, outputs = len(core.ocp.states), len(design.uncertainty.variances)
    kernels = sum(kernel_cost(core.kernels[name]) for name in ("propagation", "margin_slopes"))
    entries = states * (states + 1) // 2
    products = row_costs(states**2 + entries + tightened * (states + 1), states) + row_costs(entries, 2 * outputs)
    return kernels + integration_cost(core, True) + products + 100 + 20 * states + 60 * tightened


def iterations_within(design: Design, costs: StepCosts, budget: Budget) -> int:
    """Of the interior-point method. A design is refused unless a step has time to solve warm."""
    cost, most = costs.by_piece, design.settings.solver.max_iterations
    least = cost["step"] + costs.needs["start"] + (_WARM_GUESSES - 1) * cost["guess"]
    before_barrier = least + cost["method"] + cost["barrier"]
    ample = before_barrier + min(_HARD_STEPS, most) * cost["barrier_step"]
    if least > budget.units:
        raise _refusal(design, costs, least, ample, budget)
    iterations = max(min((budget.units - before_barrier) // cost["barrier_step"], most), 0)
    if ample > budget.units:
        log.warning(
            "The target has time for %d interior-point iterations in a step, and a hard problem takes about %d. Such a "
            "step ends on a plan that is not the best. %s",
            *(iterations, _HARD_STEPS, " ".join(_with_room(design.problem, ample / budget.units))),
        )
    return iterations


def _with_room(problem: Problem, excess: float) -> list[str]:
    """The changes that leave time for hard steps too, which need `excess` times the budget."""
    cures = [f"With a period of {1.01 * problem.period * excess:.3g}, hard steps fit too."]
    if (horizon := math.floor((problem.horizon + 1) / excess) - 1) > 0:
        cures.append(f"With a horizon of {horizon}, hard steps fit too.")
    return cures


def _refusal(design: Design, costs: StepCosts, least: int, ample: int, budget: Budget) -> GpmpcError:
    gps, integrating = _TRIALS * costs.gps, costs.integrating
    parts = {
        f"the GPs, which a step may evaluate {_TRIALS} times at each stage": gps,
        f"the integrator, {design.integrator}, which solver.integrator and solver.integrator_steps change": integrating,
        "the solver and its line search, from a warm start": least - gps - integrating - costs.by_piece["step"],
        "the inputs and the outputs": costs.by_piece["step"],
    }
    cures = _with_room(design.problem, ample / budget.units)
    if share := share_that_fits(gps, ample, budget):
        cures.append(f"Compress the GPs with a larger error, to {share}% of their inducing points.")
    return over_budget(design.source, budget, parts, cures)
