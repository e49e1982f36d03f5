"""A general problem in the stage-wise form from which the solvers are generated.

A stage's parameters are the elements of the problem's, followed by the number of that stage.
"""

from dataclasses import replace

import casadi as ca
import numpy as np

from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.ocp.discretising import Kind, chosen_method, exact_dynamics
from gpmpc_codegen.ocp.limits import MOST_IMPLICIT_UNKNOWNS, require_few_operations
from gpmpc_codegen.ocp.problem import Problem, elements_of, stacked
from gpmpc_codegen.ocp.runge_kutta import Integration, Method
from gpmpc_codegen.ocp.stages import Bound, Constraint, StageOcp, function_of

UNBOUNDED = 1e30  # stands for an input's infinite bound, so that each input has two margins

_MOST_WRITTEN_OUT = 4000  # operations in a period's integration with its derivatives. A longer one runs in a loop.


def formulate(problem: Problem, kind: Kind | None = None, steps: int | None = None) -> tuple[StageOcp, str]:
    """And how its rates are integrated, in words. `kind` and `steps` are the user's choice of integrator."""
    names = elements_of(problem.states), elements_of(problem.inputs), (*elements_of(problem.parameters), "stage number")
    state, control, parameters = (ca.SX.sym("symbol", len(each)) for each in names)
    given = {"state": state, "input": control, "parameters": parameters}
    dynamics, residuals, terminal, margins = problem.function(state, control, parameters[:-1, :], parameters[-1])
    stated = ca.vertcat(dynamics, residuals, terminal, margins)
    require_few_operations(ca.n_nodes(ca.jacobian(stated, ca.vertcat(state, control))))
    discrete, integration, words = _dynamics(problem, dynamics, given, kind, steps)
    bounds = (np.clip(stacked(problem.inputs, side), -UNBOUNDED, UNBOUNDED).tolist() for side in ("lower", "upper"))
    ocp = StageOcp(
        horizon=problem.horizon,
        period=problem.period,
        states=names[0],
        inputs=names[1],
        parameters=names[2],
        dynamics=discrete,
        residuals=function_of("residuals", residuals, **given),
        terminal_residuals=function_of("terminal_residuals", terminal, state=state, parameters=parameters),
        constraint_values=function_of("constraint_values", margins, **given),
        constraints=tuple(
            Constraint(
                each.label,
                0,
                np.inf,
                each.l1_penalty,
                each.l2_penalty,
                each.first_stage,
                each.last_stage,
                each.opens_equality,
            )
            for each in problem.inequalities
        ),
        input_bounds=tuple(Bound(index, *sides) for index, sides in enumerate(zip(*bounds, strict=True))),
        terminal_penalty=problem.period,
        integration=integration,
    )
    return ocp, words


def _dynamics(
    problem: Problem, stated: ca.SX, given: dict[str, ca.SX], kind: Kind | None, steps: int | None
) -> tuple[ca.Function, Integration | None, str]:
    if all(problem.is_discrete):
        return function_of("dynamics", stated, **given), None, "none, since the dynamics are discrete"
    integrated, flags = ca.SX.sym("integrated", stated.numel()), list(enumerate(problem.is_discrete))
    rates = ca.vertcat(*(0 if is_discrete else stated[index] for index, is_discrete in flags))
    finished = ca.vertcat(*((stated if is_discrete else integrated)[index] for index, is_discrete in flags))
    parts = function_of("rates", ca.SX(rates), **given), function_of("finish", finished, **given, integrated=integrated)
    integration = Integration(problem.method or Method("explicit", 4, 1), problem.period, *parts)
    if not (problem.method or kind or steps) and (exact := exact_dynamics(integration)):
        return exact, None, "exact, by the matrix exponential"
    if kind or steps or not problem.method:
        integration = replace(integration, method=chosen_method(problem, integration, kind, steps))
    method, point = integration.method, ca.vertcat(given["state"], given["input"])
    if method.is_implicit and method.stages * stated.numel() > MOST_IMPLICIT_UNKNOWNS:
        raise GpmpcError(
            f"The integrator, {method}, has {method.stages * stated.numel()} unknowns, and {MOST_IMPLICIT_UNKNOWNS} is "
            'the most. Use fewer states or stages, or set solver.integrator = "explicit".'
        )
    nonzeros = ca.jacobian(rates, point).nnz()
    size = method.steps * method.stages * (3 * integration.rates.n_instructions() + nonzeros * point.numel())
    in_loop = nonzeros and (method.is_implicit or size > _MOST_WRITTEN_OUT)
    if method.is_implicit and not nonzeros:  # nothing is left to solve for
        integration = replace(integration, method=Method("explicit", 1, 1))
    return integration.function(), integration if in_loop else None, str(method)
