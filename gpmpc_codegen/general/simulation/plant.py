"""Dynamics over one period by CVODES, which shares nothing with the controller's integrator."""

from contextlib import redirect_stderr, redirect_stdout, suppress
from io import StringIO
from typing import Any

import casadi as ca
import numpy as np

from gpmpc_codegen.arrays import Array
from gpmpc_codegen.general.simulation.learned import Queries, means_at
from gpmpc_codegen.ocp.problem import Problem, Scenario

_INTEGRATORS: dict[str, dict[str, Any]] = {
    "cvodes": {"reltol": 1e-9, "abstol": 1e-12, "max_num_steps": 5000, "disable_internal_warnings": True},
    # CVODES gives up on rates that switch back and forth, as dry friction's do. Many small fixed steps do not.
    "rk": {"number_of_finite_elements": 500},
}


class Plant:
    """The problem's model in a mode, or a scenario's plant. Inputs, parameters, GPs and discrete states are held."""

    def __init__(self, problem: Problem, mode: int, scenario: Scenario | None = None) -> None:
        state, control, parameters, stage, learned, _ = problem.stated.sx_in()
        began, elapsed = ca.SX.sym("began"), ca.SX.sym("elapsed")
        if scenario:
            dynamics = scenario.plant(began + elapsed, state, control, parameters, learned)
        else:
            dynamics = problem.stated(state, control, parameters, stage, learned, mode)[0]
        self._problem, self._queries = problem, Queries(problem, mode)
        self._is_discrete, held = np.array(problem.is_discrete), ca.vertcat(began, control, parameters, stage, learned)
        self._next = ca.Function("next", [state, held], [ca.densify(ca.substitute(dynamics, elapsed, 0))])
        rates = ca.vertcat(*(0 if each else dynamics[index] for index, each in enumerate(problem.is_discrete)))
        equations = {"t": elapsed, "x": state, "p": held, "ode": ca.densify(ca.SX(rates))}
        self._integrators: list[ca.Function] = [
            ca.integrator("plant", name, equations, 0, problem.period, options | {"show_eval_warnings": False})
            for name, options in _INTEGRATORS.items()
        ]

    def reached(self, time: float, state: Array, control: Array, parameters: Array) -> Array:
        """The state one period on, which is not finite if it has diverged. `parameters` end with the stage's number."""
        rows = state[None], control[None], parameters[None]
        means = means_at(self._problem, self._queries(*rows)) if self._problem.learned else np.empty((1, 0))
        return self.all_reached(time, *rows, means)[0]

    def all_reached(self, time: float, states: Array, inputs: Array, parameters: Array, learned: Array) -> Array:
        """Likewise for each row, with these values in place of the GPs' means."""
        held = np.column_stack([np.full(len(states), time), inputs, parameters, learned])
        integrated = states if self._is_discrete.all() else self._integrated(states, held)
        if not self._is_discrete.any():
            return integrated
        return np.where(self._is_discrete, self._next(states.T, held.T).full().T, integrated)

    def _integrated(self, states: Array, held: Array) -> Array:
        is_single = len(states) == 1
        for integrator in self._integrators if is_single else [self._integrators[0].map(len(states))]:
            # CasADi prints the arguments of a call that fails.
            with suppress(RuntimeError), redirect_stdout(StringIO()), redirect_stderr(StringIO()):
                return integrator(x0=states.T, p=held.T)["xf"].full().T
        if is_single:
            return np.full(states.shape, np.nan)
        return np.vstack([*map(self._integrated, states[:, None], held[:, None])])
