"""A general problem in the stage-wise form from which the solvers are generated.

A stage's parameters are the elements of the problem's, and the number of that stage. With modes, the number of its mode
and the root of that one's probability follow. With GPs, the rest are those of `uncertainty`.
"""

from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.ocp.discretising import Kind, chosen_method, exact_dynamics, is_linear
from gpmpc_codegen.ocp.limits import MOST_IMPLICIT_UNKNOWNS, require_few_operations
from gpmpc_codegen.ocp.modes import merged, responds_alike, slots_of
from gpmpc_codegen.ocp.problem import Problem, elements_of, stacked
from gpmpc_codegen.ocp.runge_kutta import Integration, Method
from gpmpc_codegen.ocp.stages import Bound, Constraint, StageOcp, Tree, function_of
from gpmpc_codegen.ocp.tables import lowered
from gpmpc_codegen.ocp.uncertainty import Uncertainty, lay_out

UNBOUNDED = 1e30  # stands for an input's infinite bound, so that each input has two margins

_MOST_WRITTEN_OUT = 2000  # operations in a period's integration with its derivatives. A longer one runs in a loop.


@dataclass(frozen=True, eq=False)
class Formulation:
    ocp: StageOcp
    method: Method | None  # None where the dynamics are discrete, or solved exactly
    integrator: str  # in words
    uncertainty: Uncertainty | None


@dataclass(frozen=True, eq=False)
class _Stage:
    """Its expressions are in terms of `given` and of the symbols `means`, which stand for `learned`."""

    names: tuple[str, ...]  # of its parameters
    given: dict[str, ca.SX]
    means: ca.SX
    learned: ca.SX
    dynamics: ca.SX
    residuals: ca.SX
    terminal_residuals: ca.SX
    margins: ca.SX

    def whole(self, value: ca.SX) -> ca.SX:
        return ca.substitute(value, self.means, self.learned) if self.means.numel() else value


def formulate(problem: Problem, kind: Kind | None = None, steps: int | None = None) -> Formulation:
    """`kind` and `steps` are the user's choice of integrator."""
    stage, tree, uncertainty = _any_mode(problem)
    stated = stage.whole(ca.vertcat(stage.dynamics, stage.residuals, stage.terminal_residuals, stage.margins))
    require_few_operations(ca.n_nodes(ca.jacobian(stated, ca.vertcat(stage.given["state"], stage.given["input"]))))
    method, words = None, "none, since the dynamics are discrete"
    if not all(problem.is_discrete):
        method = _method(problem, stage, kind, steps)
        words = str(method or "exact, by the matrix exponential")
    return Formulation(replace(_stage_ocp(problem, stage, method), tree=tree), method, words, uncertainty)


def mean_model(problem: Problem, mode: int, method: Method | None) -> StageOcp:
    """One mode by itself, with the GPs' means written out and no constraint tightened. It is for the references."""
    return _stage_ocp(problem, _one_mode(problem, mode), method)


def _symbols(problem: Problem, further: int) -> tuple[dict[str, ca.SX], tuple[ca.SX, ca.SX, ca.SX, ca.SX]]:
    """A stage's, and those of them that the problem's own function takes."""
    states, inputs, count = (len(elements_of(each)) for each in (problem.states, problem.inputs, problem.parameters))
    state, control, parameters = (ca.SX.sym("symbol", size) for size in (states, inputs, count + 1 + further))
    given = {"state": state, "input": control, "parameters": parameters}
    return given, (state, control, parameters[:count, :], parameters[count])


def _one_mode(problem: Problem, mode: int) -> _Stage:
    given, stated = _symbols(problem, 0)
    means, names = problem.stated.sx_in(4), (*elements_of(problem.parameters), "stage number")
    return _Stage(names, given, means, problem.means(*stated, mode), *problem.stated(*stated, means, mode)[:4])


def _any_mode(problem: Problem) -> tuple[_Stage, Tree | None, Uncertainty | None]:
    chances = problem.chance_constraints
    names = [
        *elements_of(problem.parameters),
        "stage number",
        *["mode number", "root of its weight"] * bool(problem.modes),
    ]
    tightenings, blocks = lay_out(slots_of(problem), len(names), len(chances))
    further = (blocks[-1].variance.stop if blocks else len(names)) - len(names)
    given, stated = _symbols(problem, 2 * bool(problem.modes) + further)
    parameters, nothing = given["parameters"], ca.SX(0, 1)
    mode, weight = ca.vertsplit(parameters[len(names) - 2 : len(names)]) if problem.modes else (ca.SX.sym("mode"), 1)
    found = merged(problem, stated, mode)
    margins = ca.SX(found.margins)
    for index, place in zip(chances, tightenings, strict=True):
        margins[index] -= parameters[place]
    learned = (block.linearised(parameters, query) for block, query in zip(blocks, found.queries, strict=True))
    stage = _Stage(
        (*names, *(f"GPs {index}" for index in range(further))),
        given,
        ca.vertcat(nothing, *found.means),
        ca.vertcat(nothing, *learned),
        found.dynamics,
        weight * found.residuals,
        weight * found.terminal_residuals,
        margins,
    )
    tree = None
    if problem.modes:
        is_alike = len(problem.modes) == 1 or responds_alike(found, stated[0], stated[1], mode)
        tree = Tree(len(problem.modes), problem.shared_steps, is_alike)
    if not blocks:
        return stage, tree, None
    last = [index for index, each in enumerate(problem.inequalities) if each.last_stage == problem.horizon]
    at_last_stage = ca.depends_on(ca.vertcat(found.terminal_residuals, margins[last, :]), stage.means)
    queries = function_of("queries", ca.vertcat(*found.queries), **given)
    return stage, tree, Uncertainty(blocks, tightenings, queries, bool(at_last_stage))


def _stage_ocp(problem: Problem, stage: _Stage, method: Method | None) -> StageOcp:
    (discrete, integration), given = _dynamics(problem, stage, method), stage.given
    bounds = (np.clip(stacked(problem.inputs, side), -UNBOUNDED, UNBOUNDED).tolist() for side in ("lower", "upper"))
    # A GP's query may depend on the input, but not that of one which the last stage uses.
    terminal = ca.substitute(stage.whole(stage.terminal_residuals), given["input"], 0 * given["input"])
    return StageOcp(
        horizon=problem.horizon,
        period=problem.period,
        states=elements_of(problem.states),
        inputs=elements_of(problem.inputs),
        parameters=stage.names,
        dynamics=discrete,
        residuals=function_of("residuals", stage.whole(stage.residuals), **given),
        terminal_residuals=function_of(
            "terminal_residuals", terminal, state=given["state"], parameters=given["parameters"]
        ),
        constraint_values=function_of("constraint_values", stage.whole(stage.margins), **given),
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


def _method(problem: Problem, stage: _Stage, kind: Kind | None, steps: int | None) -> Method | None:
    """The most accurate that any mode needs."""
    if not (kind or steps) and (problem.method or is_linear(_integration(problem, stage, None))):
        return problem.method
    each_mode = (_integration(problem, _one_mode(problem, mode), problem.method) for mode in range(problem.mode_count))
    methods = (chosen_method(problem, each, kind, steps) for each in each_mode)
    return max(methods, key=lambda each: (each.is_implicit, each.steps, each.newton_iterations))


def _integration(problem: Problem, stage: _Stage, method: Method | None) -> Integration:
    stated, given, flags = stage.dynamics, stage.given, list(enumerate(problem.is_discrete))
    integrated, held = ca.SX.sym("integrated", stated.numel()), ca.vertcat(given["input"], stage.means)
    rates = ca.SX(ca.vertcat(*(0 if is_discrete else stated[index] for index, is_discrete in flags)))
    finished = ca.vertcat(*((stated if is_discrete else integrated)[index] for index, is_discrete in flags))
    return Integration(
        method or Method("explicit", 4, 1),
        problem.period,
        function_of("rates", rates, **given | {"input": held}),
        function_of("finish", stage.whole(finished), **given, integrated=integrated),
        function_of("hold", stage.whole(held), **given) if stage.means.numel() else None,
    )


def _dynamics(problem: Problem, stage: _Stage, method: Method | None) -> tuple[ca.Function, Integration | None]:
    """And the integration, if that is too large to be written out."""
    if all(problem.is_discrete):
        return function_of("dynamics", stage.whole(stage.dynamics), **stage.given), None
    integration, states = _integration(problem, stage, method), stage.dynamics.numel()
    if method is None:
        return exact_dynamics(integration), None
    if method.is_implicit and method.stages * states > MOST_IMPLICIT_UNKNOWNS:
        raise GpmpcError(
            f"The integrator, {method}, has {method.stages * states} unknowns, and {MOST_IMPLICIT_UNKNOWNS} is "
            'the most. Use fewer states or stages, or set solver.integrator = "explicit".'
        )
    given = integration.rates.sx_in()
    nonzeros = ca.jacobian(integration.rates(*given), point := ca.vertcat(*given[:2])).nnz()
    size = method.steps * method.stages * (3 * lowered(integration.rates).n_instructions() + nonzeros * point.numel())
    in_loop = nonzeros and (method.is_implicit or size > _MOST_WRITTEN_OUT)
    if method.is_implicit and not nonzeros:  # nothing is left to solve for
        integration = replace(integration, method=Method("explicit", 1, 1))
    return integration.function(), integration if in_loop else None
