"""Dynamics over one period by CVODES, which shares nothing with the controller's integrator."""

from collections.abc import Callable
from contextlib import redirect_stderr, redirect_stdout, suppress
from io import StringIO
from typing import Any

import casadi as ca
import numpy as np

from gpmpc_codegen.arrays import Array
from gpmpc_codegen.ocp.problem import Problem, Scenario

_INTEGRATORS: dict[str, dict[str, Any]] = {
    "cvodes": {"reltol": 1e-9, "abstol": 1e-12, "max_num_steps": 5000, "disable_internal_warnings": True},
    # CVODES gives up on rates that switch back and forth, as dry friction's do. Many small fixed steps do not.
    "rk": {"number_of_finite_elements": 500},
}


class Plant:
    """A scenario's plant or, without one, the problem's model. Inputs, parameters and discrete states are held."""

    def __init__(self, problem: Problem, scenario: Scenario | None = None) -> None:
        sizes = (problem.function.numel_in(number) for number in range(3))
        state, control, parameters = (ca.SX.sym("symbol", size) for size in sizes)
        began, elapsed, stage = (ca.SX.sym(name) for name in ("began", "elapsed", "stage"))
        if scenario:
            dynamics = scenario.plant(began + elapsed, state, control, parameters)
        else:
            dynamics = problem.function(state, control, parameters, stage)[0]
        self._is_discrete, held = np.array(problem.is_discrete), ca.vertcat(began, control, parameters, stage)
        self._next = ca.Function("next", [state, held], [ca.densify(ca.substitute(dynamics, elapsed, 0))])
        rates = ca.vertcat(*(0 if each else dynamics[index] for index, each in enumerate(problem.is_discrete)))
        equations = {"t": elapsed, "x": state, "p": held, "ode": ca.densify(ca.SX(rates))}
        self._integrators: list[Callable[..., Any]] = [
            ca.integrator("plant", name, equations, 0, problem.period, options | {"show_eval_warnings": False})
            for name, options in _INTEGRATORS.items()
        ]

    def reached(self, time: float, state: Array, control: Array, parameters: Array) -> Array:
        """The state one period on, which is not finite if it has diverged. `parameters` end with the stage's number."""
        held = np.hstack([time, control, parameters])
        integrated = state if self._is_discrete.all() else self._integrated(state, held)
        if not self._is_discrete.any():
            return integrated
        return np.where(self._is_discrete, self._next(state, held).full().ravel(), integrated)

    def _integrated(self, state: Array, held: Array) -> Array:
        for integrator in self._integrators:
            # CasADi prints the arguments of a call that fails.
            with suppress(RuntimeError), redirect_stdout(StringIO()), redirect_stderr(StringIO()):
                return integrator(x0=state, p=held)["xf"].full().ravel()
        return np.full(len(state), np.nan)
