"""The GPs' variance along a plan, and the tightenings that follow, in NumPy. The generated C is held to these.

    covariance_0 = 0,    covariance_(k+1) = F covariance_k F' + G diag(variances) G'
    tightening_k = quantile * sqrt(c covariance_k c')

G is the next state's derivative by the GPs' values. F and c are those of the next state and of a margin by the state,
where the input answers with the ancillary gain, and the GPs' means follow their queries.
"""

from dataclasses import replace
from typing import NamedTuple

import casadi as ca
import numpy as np
from scipy.special import ndtri

from gpmpc_codegen.arrays import Array
from gpmpc_codegen.general.simulation.evaluating import Plan
from gpmpc_codegen.general.simulation.learned import Queries, at_rows
from gpmpc_codegen.ocp.formulating import mean_model
from gpmpc_codegen.ocp.problem import Problem, Variable
from gpmpc_codegen.ocp.runge_kutta import Method


class Spread(NamedTuple):
    """Both are zero for a mode that is dropped."""

    deviations: Array  # (modes, horizon + 1, states)
    tightenings: Array  # (modes, horizon + 1, inequalities)


class Propagation:
    """`method` is the controller's integrator."""

    def __init__(self, problem: Problem, method: Method | None) -> None:
        self._problem = problem
        self._modes = [_Mode(problem, each, method) for each in range(problem.mode_count) if problem.chance_constraints]

    def along(self, plan: Plan) -> Spread:
        sides = len(self._problem.inequalities)
        found = Spread(np.zeros(plan.states.shape), np.zeros((*plan.states.shape[:2], sides)))
        for mode in plan.modes if self._modes else ():
            found.deviations[mode], found.tightenings[mode] = self._modes[mode].spread(*plan.branch(mode))
        return found

    def tightened(self, plan: Plan) -> Plan:
        return plan._replace(tightenings=self.along(plan).tightenings)


class _Mode:
    def __init__(self, problem: Problem, mode: int, method: Method | None) -> None:
        self._problem, self._mode, self._queries = problem, mode, Queries(problem, mode)
        state, control, parameters, stage = given = problem.stated.sx_in()[:4]
        self._gain = np.array(problem.gain) if problem.gain else np.zeros((control.numel(), state.numel()))
        self._quantiles = ndtri([each.probability or 0.5 for each in problem.inequalities])
        values = problem.means(state, control, parameters, stage, mode), problem.in_mode(mode)(*given)[3]
        slopes = [ca.jacobian(each, by) for each in values for by in (state, control)]
        self._slopes = ca.Function("slopes", [state, control, ca.vertcat(parameters, stage)], slopes)
        dynamics = mean_model(_with_gps_as_parameters(problem), mode, method).dynamics
        names = dynamics.name_in()
        self._step_slopes = dynamics.factory("step_slopes", names, [f"jac:values:{name}" for name in names])

    def spread(self, states: Array, inputs: Array, parameters: Array) -> tuple[Array, Array]:
        means, variances = self._answers(states[:-1], inputs[:-1], parameters[:-1])
        with_means = np.column_stack([parameters[:-1, :-1], means, parameters[:-1, -1]])
        A, B, by_parameters = at_rows(self._step_slopes, states[:-1], inputs[:-1], with_means)
        G = by_parameters[..., parameters.shape[1] - 1 : -1]
        mean_by_state, mean_by_input, C, D = at_rows(self._slopes, states, inputs, parameters)
        F = A + B @ self._gain + G @ (mean_by_state + mean_by_input @ self._gain)[:-1]
        covariances = np.zeros((len(states), *A.shape[1:]))
        for k in range(len(states) - 1):
            covariances[k + 1] = F[k] @ covariances[k] @ F[k].T + G[k] * variances[k] @ G[k].T
        c = C + D @ self._gain
        deviations = np.sqrt(np.abs([*map(np.diagonal, covariances)]))
        spreads = np.sqrt(np.abs(np.einsum("kia,kab,kib->ki", c, covariances, c)))
        return deviations, np.where(self._quantiles != 0, self._quantiles * spreads, 0.0)

    def _answers(self, *rows: Array) -> Array:
        """The means and the variances of all GPs. Those that this mode does not use are zero."""
        parts = [
            np.array([gp.posterior.mean(queries), gp.posterior.variance(queries)])
            if self._mode in gp.modes
            else np.zeros((2, len(queries), gp.posterior.outputs))
            for gp, queries in zip(self._problem.learned, self._queries(*rows), strict=True)
        ]
        return np.concatenate(parts, axis=2)


def _with_gps_as_parameters(problem: Problem) -> Problem:
    """Their values follow the problem's own parameters, and like those are held over each period."""
    state, control, parameters, stage, learned, mode = given = problem.stated.sx_in()
    arguments = [state, control, ca.vertcat(parameters, learned), stage, ca.SX(0, 1), mode]
    stated = ca.Function("problem", arguments, [*problem.stated(*given)[:4], ca.SX(0, 1)])
    values = Variable("learned", *((each,) * learned.numel() for each in (-np.inf, np.inf, 0.0)))
    return replace(problem, parameters=(*problem.parameters, values), learned=(), serialised=stated.serialize())
