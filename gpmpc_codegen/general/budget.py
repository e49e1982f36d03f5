"""A general controller's execution budget: what each piece costs, and whether a target has time for a step."""

import math
from dataclasses import dataclass

from gpmpc_codegen.codegen.controller import Core
from gpmpc_codegen.codegen.costs import CONVERSION, integration_cost, kernel_cost, solver_costs, solver_needs
from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.general.design import Design
from gpmpc_codegen.progress import log
from gpmpc_codegen.project.target_settings import Budget

_WARM_GUESSES = 3  # of the active set, in a step in which it changes
_HARD_STEPS = 15  # of the interior-point method, which it takes for a usual hard problem


@dataclass(frozen=True)
class StepCosts:
    by_piece: dict[str, int]  # by the name of the piece in C
    needs: dict[str, int]  # what must be left for each part to be begun


def step_costs(design: Design, core: Core) -> StepCosts:
    ocp, stages = core.ocp, core.ocp.horizon + 1
    states, inputs, constraints = len(ocp.states), len(ocp.inputs), len(ocp.constraints)
    given = sum(field.count for _, field in design.interface.inputs.leaves())
    reporting = (
        80 + (CONVERSION + 20) * states + (3 * CONVERSION + 30) * inputs + 12 * len(ocp.parameters) + 60 * constraints
    )
    judging = 120 + 50 * states + 30 * inputs + 70 * constraints
    evaluating = kernel_cost(core.kernels["evaluate"]) + integration_cost(core, False)
    pieces = solver_costs(core) | {
        "step": 600 + 4 * CONVERSION * given + stages * reporting,
        "start": 100 + stages * (40 + 10 * states + 26 * inputs + 8 * constraints),
        "trial": kernel_cost(core.kernels["evaluate_last"]) + stages * (evaluating + judging),
        "iteration": 300 + stages * (80 + 65 * states + 55 * inputs + 35 * constraints),
    }
    costs = {name: math.ceil(cost) for name, cost in pieces.items()}
    # After a quadratic program come one trial of its step and, if that is refused, the return to the guess.
    inequalities = stages * len(core.static.inequalities) if core.static else 0
    needs = solver_needs(costs, inequalities, 2 * costs["trial"]) | {"trial": 2 * costs["trial"]}
    needs["iteration"] = costs["iteration"] + needs.get("method", 0) + costs.get("guess", 0)
    return StepCosts(costs, needs | {"start": costs["start"] + costs["trial"] + needs["iteration"]})


def iterations_within(design: Design, costs: StepCosts, budget: Budget) -> int:
    """Of the interior-point method. A design is refused unless a step has time to solve warm."""
    cost, horizon = costs.by_piece, design.problem.horizon
    least = cost["step"] + costs.needs["start"] + (_WARM_GUESSES - 1) * cost["guess"]
    if least > budget.units:
        slow = " This core has no hardware for solver.precision, so change that first." * budget.in_software
        shorter = f"a horizon of {fits}, " if (fits := (horizon + 1) * budget.units // least - 1) > 0 else ""
        raise GpmpcError(
            f"{design.source}: a step needs room for at least {round(least * budget.scale):,} instructions, and the "
            f"target has time for {budget.bound:,}.{slow} Use {shorter}a longer period or a simpler model. "
            "Or raise the board's clock_hz or load in its target.toml."
        )
    left = budget.units - least - cost["method"] - cost["barrier"]
    iterations = max(min(left // cost["barrier_step"], design.settings.solver.max_iterations), 0)
    if iterations < min(_HARD_STEPS, design.settings.solver.max_iterations):
        log.warning(
            "The target has time for %d interior-point iterations in a step, and a hard problem takes about %d. Such a "
            "step ends on a plan that is not the best. A shorter horizon would leave more time.",
            *(iterations, _HARD_STEPS),
        )
    return iterations
