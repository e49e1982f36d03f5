"""A stage-wise OCP in the fields of an AcadosOcp, as plain data for the process that runs acados_template."""

from dataclasses import dataclass
from math import sqrt
from typing import Any

import casadi as ca
import numpy as np

from gpmpc_codegen.ocp.linearising import last_linear_stage, linear_stage
from gpmpc_codegen.ocp.riccati import Kernels, kernel
from gpmpc_codegen.ocp.runge_kutta import Method
from gpmpc_codegen.ocp.stages import Bound, StageOcp

UNBOUNDED = 1e4  # in natural units. The pinned acados has no one-sided constraints.
STAGES_PER_BLOCK = 4  # of partial condensing

_COLLOCATIONS = {"radau": "GAUSS_RADAU_IIA", "legendre": "GAUSS_LEGENDRE"}


@dataclass(frozen=True)
class Form:
    model: dict[str, str]  # serialised functions of x, u, p and xdot, by the field that each fills
    cost: dict[str, list[float]]
    constraints: dict[str, list[float]]
    options: dict[str, Any]


def natural_form(ocp: StageOcp) -> Form:
    """Its soft constraints must come first. The solver's template sets the bounds that are parameters, in each step."""
    state, _control, parameters = given = ocp.symbols()
    values = ocp.constraint_values(state, 0, parameters)
    model = {
        "disc_dyn_expr": ocp.dynamics(*given),
        "cost_y_expr": ocp.residuals(*given),
        "cost_y_expr_e": ocp.terminal_residuals(state, parameters),
        "con_h_expr": values,
        "con_h_expr_e": values,
    }

    def limits(name: str, sides: list[tuple[float, float]]) -> dict[str, list[float]]:
        return dict(zip((f"l{name}", f"u{name}"), np.clip(sides, -UNBOUNDED, UNBOUNDED).T.tolist(), strict=True))

    def box(name: str, bounds: tuple[Bound, ...]) -> dict[str, list[float]]:
        return limits(name, [each.constant_sides for each in bounds]) | {f"idx{name}": [each.index for each in bounds]}

    soft = [each for each in ocp.constraints if each.is_soft]
    cost = {key: [each.l1_penalty for each in soft] for key in ("zl", "zu")}
    cost |= {key: [each.l2_penalty for each in soft] for key in ("Zl", "Zu")}
    constraints = limits("h", [(each.lower, each.upper) for each in ocp.constraints]) | box("bx", ocp.state_bounds)
    constraints["idxsh"] = list(range(len(soft)))
    options = {"integrator_type": "DISCRETE", "qp_solver_cond_N": max(ocp.horizon // STAGES_PER_BLOCK, 1)}
    # acados weighs stage costs by the step length and leaves the terminal ones alone, as the OCP does.
    constraints = _at(("", "_e"), constraints) | box("bu", ocp.input_bounds)
    return Form(_serialised(model, *given), _at(("", "_e"), cost), constraints, options)


@dataclass(frozen=True, eq=False)
class _Branch:
    """One branch's part of acados' stage. A problem without modes has one."""

    given: tuple[Any, Any, Any]  # the state, the input and the parameters, in the problem's units
    state_scales: Any
    margin_factors: Any  # zero where a margin does not apply
    residual_factor: Any
    is_live: Any = 1
    dummies: tuple[Any, ...] = ()  # residuals that hold its own input at zero while it takes the first branch's


def scaled_form(ocp: StageOcp, has_initial_fields: bool) -> Form:
    """Each constraint must be a margin, and all get slacks. Bounds and penalties are set at run time.

    After the problem's own parameters come the scales of `gpmpc_scales.c`: those of the states and of the inputs, the
    factor on each margin, which is zero where that does not apply, and the factor on the residuals. With modes, two
    switches follow: whether the branch is in use, and whether it has an input of its own. Each vector then holds all
    branches, one after the other.
    """
    integration = ocp.integration
    # acados' integrators hold neither a discrete state nor a GP's mean. MX keeps each call of the rates a call.
    is_mixed = integration is not None and not integration.is_plain
    kind = ca.MX if is_mixed else ca.SX
    sizes = [len(ocp.parameters), len(ocp.states), len(ocp.inputs), len(ocp.constraints), 1, *[1, 1] * bool(ocp.tree)]
    x, xdot, u, p = (kind.sym("symbol", ocp.branches * size) for size in (sizes[1], sizes[1], sizes[2], sum(sizes)))
    branches = _branches(ocp.branches, x, u, p, sizes)

    def scaled(dynamics: ca.Function) -> Any:
        return ca.vertcat(*(each.is_live * dynamics(*each.given) / each.state_scales for each in branches))

    options: dict[str, Any] = {"integrator_type": "DISCRETE", "qp_solver_cond_N": ocp.horizon}
    if integration is None or is_mixed:
        model = {"disc_dyn_expr": scaled(integration.function(ca.MX) if integration else ocp.dynamics)}
    else:
        rates = scaled(integration.rates)
        model = {"f_impl_expr": xdot - rates} if integration.method.is_implicit else {"f_expl_expr": rates}
        options |= _integrator_options(integration.method)
    for end in ("", "_e"):
        residuals = ca.vertcat(*(_residuals(ocp, each, is_last=end == "_e") for each in branches))
        model[f"cost_y_expr{end}"] = residuals if residuals.numel() else kind(0)
    count, inputs = ocp.branches * len(ocp.constraints), u.numel()
    ends = ("", "_e", *["_0"] * has_initial_fields) if count else ()
    for end in ends:
        model[f"con_h_expr{end}"] = kind(ca.vertcat(*(_margins(ocp, each, is_last=end == "_e") for each in branches)))
    constraints = _at(ends, {"lh": [0.0] * count, "uh": [1.0] * count, "idxsh": list(range(count))})
    constraints |= {"lbu": [0.0] * inputs, "ubu": [1.0] * inputs, "idxbu": list(range(inputs))}
    cost = _at(ends, dict.fromkeys(("zl", "zu", "Zl", "Zu"), [1.0] * count))
    return Form(_serialised(model, x, u, p, xdot), cost, constraints, options)


def _branches(count: int, x: Any, u: Any, p: Any, sizes: list[int]) -> list[_Branch]:
    """`sizes` are those of the parts of one branch's parameters."""
    found: list[_Branch] = []
    for state, control, values in zip(*(ca.vertsplit_n(each, count) for each in (x, u, p)), strict=True):
        parts = ca.vertsplit(values, [0, *np.cumsum(sizes).tolist()])
        parameters, state_scales, input_scales, factors, factor, *switches = parts
        given = state_scales * state, input_scales * control, parameters
        if not found:  # the first branch is always in use, with its own input
            found.append(_Branch(given, state_scales, factors, factor))
            continue
        is_live, has_input = switches
        given = given[0], has_input * given[1] + (1 - has_input) * found[0].given[1], parameters
        dummies = ((1 - has_input) * control,)
        found.append(_Branch(given, state_scales, is_live * factors, is_live * factor, is_live, dummies))
    return found


def _residuals(ocp: StageOcp, branch: _Branch, is_last: bool) -> Any:
    state, _control, parameters = branch.given
    stated = ocp.terminal_residuals(state, parameters) / sqrt(ocp.period) if is_last else ocp.residuals(*branch.given)
    return ca.vertcat(branch.residual_factor * stated, *(() if is_last else branch.dummies))


def _margins(ocp: StageOcp, branch: _Branch, is_last: bool) -> Any:
    (state, control, parameters), factors = branch.given, branch.margin_factors
    margins = ocp.constraint_values(state, 0 if is_last else control, parameters)
    used = [each.applies(ocp.horizon) if is_last else each.first_stage < ocp.horizon for each in ocp.constraints]
    return ca.vertcat(
        *(ca.if_else(factors[row] > 0, factors[row] * margins[row], 1) if each else 1 for row, each in enumerate(used))
    )


def scaling_kernels(ocp: StageOcp) -> Kernels:
    """The quadratic program as dense matrices, row by row, from which its scales are found."""
    kernels: Kernels = {}
    for name, stage in (("linearise", linear_stage(ocp, dense=False)), ("linearise_last", last_linear_stage(ocp))):
        given = dict(zip(stage.function.name_in(), stage.function.sx_in(), strict=True))
        stored, *values = stage.function(*given.values())
        matrices = {"transition": stage.transition, "hessian": stage.hessian, "jacobian": stage.jacobian}
        results = {
            key: ca.substitute(ca.vec(each.T), stage.stored, stored) for key, each in matrices.items() if each.numel()
        }
        results |= zip(stage.function.name_out()[1:], values, strict=True)
        kernels |= kernel(name, "A stage's derivatives and margins.", given, **results)
    return kernels


def _integrator_options(method: Method) -> dict[str, Any]:
    options = {"integrator_type": "ERK", "sim_method_num_stages": method.stages, "sim_method_num_steps": method.steps}
    if method.is_implicit:
        options |= {"integrator_type": "IRK", "collocation_type": _COLLOCATIONS[method.family]}
        options |= {"sim_method_newton_iter": method.newton_iterations}
    return options


def _at(ends: tuple[str, ...], fields: dict[str, list[float]]) -> dict[str, list[float]]:
    return {name + end: values for end in ends for name, values in fields.items()}


def _serialised(model: dict[str, Any], x: Any, u: Any, p: Any, xdot: Any = None) -> dict[str, str]:
    given = [x, u, p, ca.SX.sym("xdot", x.numel()) if xdot is None else xdot]
    return {name: ca.Function(name, given, [value]).serialize() for name, value in model.items()}
