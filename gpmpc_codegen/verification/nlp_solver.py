"""IPOPT and Fatrop on the whole OCP, to convergence."""

import time
from typing import Any, Literal, Protocol, Self, TypeVar

import casadi as ca
import numpy as np

from gpmpc_codegen.arrays import Array
from gpmpc_codegen.ocp.nlp import Nlp, make_nlp
from gpmpc_codegen.ocp.stages import StageOcp

Start = Literal["guess", "solution", "multipliers"]

_WARM_PUSH = 1e-6
_SCALED_COST = 1e3
_NEAR_THE_GUESS: dict[str, object] = {
    "mu_init": 1e-5,
    "max_iter": 150,
    **dict.fromkeys(("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac"), 1e-5),
    "bound_mult_init_method": "mu-based",
    **dict.fromkeys(("dual_inf_tol", "compl_inf_tol"), 1e20),  # these two are in the cost's own unit
}
# Its derivatives are constant. And MUMPS's search for the best ordering takes longer than so small a factorisation.
_FOR_A_QUADRATIC_PROGRAM: dict[str, object] = {
    **dict.fromkeys(("hessian_constant", "jac_c_constant", "jac_d_constant"), "yes"),
    "mumps_pivot_order": 0,
    "mumps_permuting_scaling": 0,
    "mumps_mem_percent": 100,
}


class Posed(Protocol):
    """One step's problem as a solver gets it, or as it leaves it: a named tuple with these members.

    In a tree, each array has the branches as a further, first axis.
    """

    @property
    def states(self) -> Array:
        """(horizon + 1, states)"""

    @property
    def inputs(self) -> Array:
        """(horizon, inputs)"""

    @property
    def parameters(self) -> Array:
        """(horizon + 1, parameters)"""

    @property
    def continues(self) -> bool:
        """From the last step's."""

    def _replace(self, *, states: Array, inputs: Array) -> Self: ...


Given = TypeVar("Given", bound=Posed)


class NlpSolver:
    """A solve starts from the problem's "guess", or from the solver's own last "solution", shifted by a step.

    With "multipliers" it also starts from those, under a small barrier. Given the usual size of the cost, as
    `cost_scale`, IPOPT stays near its start, and its tolerance no longer depends on the cost's unit.
    """

    def __init__(
        self,
        ocp: StageOcp | Nlp,
        name: str,
        tolerance: float,
        start: Start = "guess",
        quadratic: bool = False,
        cost_scale: float | None = None,
    ) -> None:
        self._nlp = nlp = ocp if isinstance(ocp, Nlp) else make_nlp(ocp)
        tuning: dict[str, Any] = {"print_level": 0, "tol": tolerance, "max_iter": 500}
        options: dict[str, Any] = {
            "print_time": False,
            "error_on_fail": False,
            "show_eval_warnings": False,
            "calc_lam_p": False,
            name: tuning,
        }
        if name == "ipopt":
            tuning |= {"sb": "yes"} | (_FOR_A_QUADRATIC_PROGRAM if quadratic else {})
        else:
            options |= {"structure_detection": "auto", "equality": nlp.equality}
        if cost_scale and name == "ipopt":
            tuning |= _NEAR_THE_GUESS | {"obj_scaling_factor": _SCALED_COST / cost_scale}
        if start == "multipliers":
            tuning["mu_init"] = 1e-3
        if start == "multipliers" and name == "ipopt":
            tuning |= {
                "warm_start_init_point": "yes",
                "warm_start_bound_push": _WARM_PUSH,
                "warm_start_mult_bound_push": _WARM_PUSH,
            }
        self._solver = ca.nlpsol(name, name, nlp.problem, options)
        self._start = start
        self._last: dict[str, Array] = {}

    def solve(self, problem: Given, radius: Array | None = None) -> tuple[Given | None, float]:
        """The solution, or None if the solver did not converge, and the seconds that it took.

        With a `radius` for each input, the inputs stay so near to the guess.
        """
        nlp, last = self._nlp, self._last if problem.continues else {}
        start = last.get("x", np.zeros(len(nlp.bounds["lbx"]))).copy()
        start[nlp.states], start[nlp.inputs] = problem.states, problem.inputs
        if last:  # one step on
            start[nlp.states[..., 1:-1, :]] = last["x"][nlp.states[..., 2:, :]]
            start[nlp.inputs[..., :-1, :]] = last["x"][nlp.inputs[..., 1:, :]]
        first = problem.states[..., 0, :].reshape(-1, nlp.states.shape[-1])[0]
        given = {"x0": start, "p": np.concatenate([first, problem.parameters.ravel()]), **nlp.bounds}
        given |= {f"{name}0": last[name] for name in ("lam_x", "lam_g") if last and self._start == "multipliers"}
        if radius is not None:
            lower, upper = given["lbx"].copy(), given["ubx"].copy()
            lower[nlp.inputs] = np.maximum(lower[nlp.inputs], problem.inputs - radius)
            upper[nlp.inputs] = np.minimum(upper[nlp.inputs], problem.inputs + radius)
            given |= {"lbx": lower, "ubx": upper}
        arguments = {name: ca.DM(value) for name, value in given.items()}  # converted outside the timing
        began = time.perf_counter()
        result = self._solver(**arguments)
        seconds = time.perf_counter() - began
        found = {name: result[name].full().ravel() for name in ("x", "lam_x", "lam_g")}
        converged = self._solver.stats()["success"]
        self._last = found if converged and self._start != "guess" else {}
        return problem._replace(
            states=found["x"][nlp.states], inputs=found["x"][nlp.inputs]
        ) if converged else None, seconds
