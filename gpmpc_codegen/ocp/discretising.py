"""From a problem's rates to its dynamics over one period, by the cheapest method that is accurate for it."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Literal

import casadi as ca
import numpy as np

from gpmpc_codegen.arrays import Array, evenly_chosen
from gpmpc_codegen.ocp.limits import MOST_IMPLICIT_UNKNOWNS
from gpmpc_codegen.ocp.problem import Problem, stacked
from gpmpc_codegen.ocp.runge_kutta import Integration, Method

Kind = Literal["explicit", "implicit"]

_EXPLICIT = tuple(Method("explicit", 4, steps) for steps in (1, 2, 4, 8))
_IMPLICIT = tuple(Method("radau", 3, steps, newton) for steps, newton in ((1, 3), (1, 6), (2, 4), (4, 4), (8, 4)))
_YARDSTICK = Method("radau", 3, 12, 4)
_BLIND_STEPS = 4  # the least without a scenario, which would show where the state goes
# A period's error, as a share of the most that the state changes in one: at nine trials in ten, and at the worst.
_USUAL_ERROR, _WORST_ERROR = 3e-4, 0.05
_TRIALS_PER_RUN, _SCENARIOS_TRIED = 8, 3


def is_linear(integration: Integration) -> bool:
    """The rates have a constant Jacobian by the state."""
    state, *given = integration.rates.sx_in()
    return bool(ca.jacobian(integration.rates(state, *given), state).is_constant())


def exact_dynamics(integration: Integration) -> ca.Function:
    """Linear rates are solved by the matrix exponential, however stiff they are."""
    from scipy.linalg import expm

    state, *given = integration.rates.sx_in()
    size, A = state.numel(), ca.DM(ca.jacobian(integration.rates(state, *given), state)).full()
    flow = expm(integration.period * np.block([[A, np.eye(size)], [np.zeros((size, 2 * size))]]))[:size]
    reaches = np.linalg.matrix_power(np.eye(size) + (A != 0), size) > 0  # the other entries are rounding errors
    transition, forcing = (ca.sparsify(ca.DM(each * reaches)) for each in np.hsplit(flow, 2))
    state, *given, _ = integration.finish.sx_in()
    forced = integration.rates(ca.SX.zeros(size), integration.held(state, *given), given[1])
    reached = integration.finish(state, *given, transition @ state + forcing @ forced)
    return ca.Function("dynamics", [state, *given], [reached], ["state", "input", "parameters"], ["values"])


def chosen_method(problem: Problem, integration: Integration, kind: Kind | None, steps: int | None) -> Method:
    """Each is tried on open-loop runs from the scenarios' starts. `kind` and `steps` are the user's choice."""
    fits = _YARDSTICK.stages * len(problem.is_discrete) <= MOST_IMPLICIT_UNKNOWNS
    methods = [*_EXPLICIT * (kind != "implicit"), *_IMPLICIT * (kind == "implicit" or (kind is None and fits))]
    if steps:
        methods = list(dict.fromkeys(replace(each, steps=steps) for each in methods))
    elif not problem.scenarios:
        methods = [each for each in methods if each.is_implicit or each.steps >= _BLIND_STEPS]
    yardstick = replace(integration, method=_YARDSTICK if fits else Method("explicit", 4, 16)).function()
    if not (trials := list(_trials(problem, yardstick))):
        return next((each for each in methods if each.steps >= _BLIND_STEPS), methods[0])
    states, inputs, parameters, reached = (np.array(each).T for each in zip(*trials, strict=True))
    scales = np.abs(reached - states).max(axis=1, keepdims=True) + 1e-9 * np.abs(states).max(axis=1, keepdims=True)
    usual = {}
    for method in methods:
        found = _evaluated(replace(integration, method=method).function(), states, inputs, parameters)
        errors = np.nan_to_num(np.abs(found - reached) / (scales + 1e-300), nan=1e9, posinf=1e9).max(axis=0)
        usual[method] = np.quantile(errors, 0.9)
        if usual[method] <= _USUAL_ERROR and errors.max() <= _WORST_ERROR:
            return method
    # Some trial has run away, as a reactor does that ignites. No method follows that, and no controller goes there.
    return next((each for each in methods if usual[each] <= _USUAL_ERROR), min(methods, key=usual.__getitem__))


def _trials(problem: Problem, dynamics: ca.Function) -> Iterator[tuple[Array, Array, Array, Array]]:
    """States, inputs and parameters, and where they lead. The inputs are idle, at each bound, and random."""
    idle, lower, upper = (stacked(problem.inputs, part) for part in ("default", "lower", "upper"))
    lower, upper = np.where(np.isfinite(lower), lower, idle - 1), np.where(np.isfinite(upper), upper, idle + 1)
    length, size = min(problem.horizon, 3 * _TRIALS_PER_RUN), len(problem.is_discrete)
    runs = [np.tile(each, (length, 1)) for each in (idle, lower, upper)]
    runs.append(np.random.default_rng(0).uniform(lower, upper, (length, len(idle))))
    starts = [(np.array(each.start), each.parameters(np.zeros(1))[0]) for each in problem.scenarios[:_SCENARIOS_TRIED]]
    for start, given in starts or [
        (np.full(size, each), stacked(problem.parameters, "default")) for each in (0.0, 1.0)
    ]:
        for inputs in runs:
            state, parameters, kept = start, np.append(given, 0.0), evenly_chosen(length, _TRIALS_PER_RUN)
            for number, control in enumerate(inputs):
                if not np.isfinite(reached := _evaluated(dynamics, state, control, parameters).ravel()).all():
                    break
                yield from [(state, control, parameters, reached)] * (number in kept)
                state = reached


def _evaluated(dynamics: ca.Function, states: Array, inputs: Array, parameters: Array) -> Array:
    try:
        return dynamics(states, inputs, parameters).full()
    except RuntimeError:  # Newton's matrix is singular
        return np.full(states.shape, np.nan)
