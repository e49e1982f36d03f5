"""TinyMPC and OSQP, which take only linear problems. Here those have no parameters, and are regulated to zero."""

import os
import time
from itertools import product

import numpy as np
from scipy import sparse
from stacked import slopes


class _Linear:
    takes_one_iteration, most_steps = False, None

    def __init__(self, case):
        self._form = form = case.form
        reached, period = form.dynamics(form.x, form.u, form.p), form.problem.period
        self._A, self._B = slopes(reached, form.x), slopes(reached, form.u)
        roots = slopes(form.residuals, form.x), slopes(form.residuals, form.u), slopes(form.terminal_residuals, form.x)
        self._Q, self._R, self._terminal = (each.T @ each for each in roots)
        self._Q, self._R = period * self._Q, period * self._R
        step = case.course.steps[0]
        self._bounded = slopes(form.values, form.x).argmax(axis=1)
        self._lower, self._upper = (each - form.offsets(step) for each in form.bounds(step))


class TinyMpc(_Linear):
    """Its terminal cost is not ours to choose: it comes from the Riccati equation, and moves with the ADMM penalty."""

    def choices(self, is_cold):
        grid = product((5.0, 0.03, 0.3, 1.0, 3.0, 7.0, 10.0, 20.0, 50.0), (1e-2, 1e-1, 1e-3))
        return [
            [{"rho": rho, "tol": tolerance, "dual_tol": tolerance} for rho, tolerance in grid],
            [
                {"tol": each, "dual_tol": each * factor}
                for each in (1e-4, 2e-3, 5e-3, 1e-2, 3e-2, 0.1, 0.3)
                for factor in (1, 3, 10, 100)
            ],
            [{"max_iter": each} for each in (1000, 300, 100, 30, 10)],
            [{"check_termination": each} for each in (2, 5)],
        ]

    def solver(self, settings):
        import tinympc

        form, rho, solver = self._form, settings["rho"], None
        lower, upper = (np.full((len(self._A), form.horizon + 1), each) for each in (-1e17, 1e17))
        lower[self._bounded, 1:], upper[self._bounded, 1:] = self._lower[1:].T, self._upper[1:].T
        # It adds rho to the weights for good, so that is taken off first.
        weights = [each - rho * np.eye(len(each)) for each in (self._Q, self._R)]
        options = {"abs_pri_tol": settings["tol"], "abs_dua_tol": settings["dual_tol"]}
        options |= {name: settings.get(name, usual) for name, usual in (("max_iter", 10_000), ("check_termination", 1))}
        bounds = {"x_min": lower, "x_max": upper, "u_min": form.lower, "u_max": form.upper}

        def solve(step):
            nonlocal solver
            if not step.continues:
                solver = tinympc.TinyMPC()  # it has no reset, and a second setup of one object damages the heap
                solver.setup(self._A, self._B, *weights, form.horizon + 1, rho=rho, **bounds, **options)
            solver.set_x0(step.start)
            call = solver._solver.solve  # without the copies that the public method makes of the solution
            # It has no timer, and prints a line. So what a call from Python and such a line take is left out.
            overhead = min(_seconds(os.write, 1, b"\n") for _ in range(3))
            seconds, solution = _seconds(call) - overhead, solver._solver.solution
            return form.plan(step, solution.x.T, solution.u.T), seconds

        return solve


class Osqp(_Linear):
    """On the sparse QP, timed by its own timer. Its factors and its adapted penalty stay, even for a cold start."""

    def choices(self, is_cold):
        return [
            [
                {"rho": rho, "tol": 1e-4, "adaptive_rho": False, "check_termination": 5}
                for rho in (0.1, 1.0, 10.0, 0.01)
            ],
            [{"adaptive_rho": True}, {"scaling": 0}],
            [{"tol": each} for each in (1e-6, 1e-5, 1e-3, 3e-3, 1e-2, 3e-2)],
            [{"rho": each} for each in (0.03, 0.1, 0.3, 1.0, 3.0, 10.0, 30.0)],
            [{"check_termination": each} for each in (1, 2, 10, 25)],
            [{"alpha": 1.0}, {"alpha": 1.8}],
        ]

    def solver(self, settings):
        import osqp

        form, horizon, size = self._form, self._form.horizon, len(self._A)
        hessian = sparse.block_diag([*[self._Q] * horizon, self._terminal, *[self._R] * horizon], "csc")
        later = sparse.eye(horizon + 1, k=-1, format="csc")
        states = sparse.kron(later, self._A) - sparse.eye(size * (horizon + 1))
        bounded = sparse.kron(sparse.eye(horizon, horizon + 1, k=1), np.eye(size)[self._bounded])
        inputs = sparse.eye(horizon * len(form.lower))
        rows = sparse.bmat([[states, sparse.kron(later[:, :-1], self._B)], [bounded, None], [None, inputs]], "csc")
        hessian.eliminate_zeros(), rows.eliminate_zeros()
        lower, upper = (
            np.r_[np.zeros(states.shape[0]), of_states[1:].ravel(), np.tile(of_inputs, horizon)]
            for of_states, of_inputs in ((self._lower, form.lower), (self._upper, form.upper))
        )
        options = {name: each for name, each in settings.items() if name != "tol"} | {"adaptive_rho_interval": 25}
        options |= {"eps_abs": settings["tol"], "eps_rel": settings["tol"], "check_dualgap": False, "verbose": False}
        solver, multipliers = osqp.OSQP(), np.zeros(len(lower))
        solver.setup(
            sparse.csc_matrix(hessian), np.zeros(rows.shape[1]), sparse.csc_matrix(rows), lower, upper, **options
        )
        ends, stages = np.cumsum([states.shape[0], bounded.shape[0]]), (horizon + 1, horizon, horizon)

        def solve(step):
            lower[:size] = upper[:size] = -step.start
            solver.update(l=lower, u=upper)
            blocks = (each.reshape(count, -1) for each, count in zip(np.split(multipliers, ends), stages, strict=True))
            shifted = np.concatenate([np.r_[each[1:], each[-1:]].ravel() for each in blocks])
            solver.warm_start(x=np.concatenate([each.ravel() for each in form.guess(step)]), y=step.continues * shifted)
            found = solver.solve(raise_error=False)
            multipliers[:] = np.nan_to_num(found.y)
            x, u = np.split(found.x, ends[:1])
            plan = form.plan(step, x.reshape(horizon + 1, -1), u.reshape(horizon, -1))
            return plan, found.info.solve_time + found.info.update_time

        return solve


def _seconds(function, *arguments):
    began = time.perf_counter()
    function(*arguments)
    return time.perf_counter() - began
