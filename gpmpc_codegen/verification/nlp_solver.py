"""IPOPT and Fatrop on the whole OCP, to convergence."""

import time
from typing import Any, Literal

import casadi as ca
import numpy as np

from gpmpc_codegen.arrays import Array
from gpmpc_codegen.junction.runtime.controller import Problem
from gpmpc_codegen.junction.symbolic.ocp import Ocp
from gpmpc_codegen.ocp.nlp import make_nlp

Start = Literal["guess", "solution", "multipliers"]

_WARM_PUSH = 1e-6
# Its derivatives are constant. And MUMPS's search for the best ordering takes longer than so small a factorisation.
_FOR_A_QUADRATIC_PROGRAM: dict[str, object] = {
    **dict.fromkeys(("hessian_constant", "jac_c_constant", "jac_d_constant"), "yes"),
    "mumps_pivot_order": 0,
    "mumps_permuting_scaling": 0,
    "mumps_mem_percent": 100,
}


class NlpSolver:
    """A solve starts from the problem's "guess", or from the solver's own last "solution", shifted by a step.

    With "multipliers" it also starts from those, under a small barrier.
    """

    def __init__(self, ocp: Ocp, name: str, tolerance: float, start: Start = "guess", quadratic: bool = False) -> None:
        self._nlp = nlp = make_nlp(ocp)
        own: dict[str, Any] = {"print_level": 0, "tol": tolerance, "max_iter": 500}
        options: dict[str, Any] = {"print_time": False, "error_on_fail": False, name: own}
        if name == "ipopt":
            own |= {"sb": "yes"} | (_FOR_A_QUADRATIC_PROGRAM if quadratic else {})
        else:
            options |= {"structure_detection": "auto", "equality": nlp.equality}
        if start == "multipliers":
            own["mu_init"] = 1e-3
        if start == "multipliers" and name == "ipopt":
            own |= {
                "warm_start_init_point": "yes",
                "warm_start_bound_push": _WARM_PUSH,
                "warm_start_mult_bound_push": _WARM_PUSH,
            }
        self._solver = ca.nlpsol(name, name, nlp.problem, options)
        self._start = start
        self._last: dict[str, Array] = {}

    def solve(self, problem: Problem) -> tuple[Problem | None, float]:
        """The solution, or None if the solver did not converge, and the seconds that it took."""
        nlp, last = self._nlp, self._last if problem.continues else {}
        start = last.get("x", np.zeros(len(nlp.bounds["lbx"]))).copy()
        start[nlp.states], start[nlp.inputs] = problem.states, problem.inputs
        if last:  # one step on
            start[nlp.states[1:-1]], start[nlp.inputs[:-1]] = last["x"][nlp.states[2:]], last["x"][nlp.inputs[1:]]
        given = {"x0": start, "p": np.concatenate([problem.states[0], problem.parameters.ravel()]), **nlp.bounds}
        given |= {f"{name}0": last[name] for name in ("lam_x", "lam_g") if last and self._start == "multipliers"}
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
