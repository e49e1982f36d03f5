"""acados through its own interface, timed by its own timer. Handing over a step's data is left out of that."""

from ctypes import byref, c_bool, c_double, c_int, c_void_p
from functools import cached_property

import casadi as ca
import numpy as np
from acados_build import has_linear_residuals, integrators, kinds_of_rows, solver_of

_PARTIAL, _FULL, _QPOASES = "PARTIAL_CONDENSING_HPIPM", "FULL_CONDENSING_HPIPM", "FULL_CONDENSING_QPOASES"
_RESIDUALS = "stat", "eq", "ineq", "comp"


class Acados:
    takes_one_iteration, most_steps = True, None

    def __init__(self, case):
        self._form, self._folder = case.form, case.folder / "acados"

    @cached_property
    def _first(self):
        settings = {"integrator": integrators(self._form)[-1], "qp_solver": _PARTIAL, "stages_per_block": 1}
        return settings | {"hpipm_mode": "BALANCE", "qp_tol": 1e-6, "nlp_solver": "SQP_RTI"}

    def exact_iteration(self):
        """One Gauss-Newton iteration from a step's guess, with its QP solved tightly."""
        return self.solver(self._first | {"qp_tol": 1e-9})

    def choices(self, is_cold):
        form, first = self._form, self._first
        iterates = is_cold and not form.is_linear
        has_last_qp = iterates or not is_cold
        blocks = [each for each in (1, 2, 3, 5, 10, 20) if each <= form.horizon]
        condensing = [{"qp_solver": _PARTIAL, "stages_per_block": each} for each in blocks]
        condensing += [{"qp_solver": _FULL}, {"qp_solver": _QPOASES, "warm_start": int(has_last_qp)}]
        steps = [{"globalization": "fixed_step", "step_length": each} for each in (1.0, 0.7, 0.4)]
        steps.append({"globalization": "merit_backtracking"})
        converging = [first | {"nlp_solver": "SQP", "tol": 1e-4} | each for each in steps]
        return [
            converging if iterates else [first],
            [{"tol": each} for each in (1e-6, 1e-3, 1e-2, 1e-1, 1.0)] * iterates,
            [{"integrator": each} for each in integrators(form)],
            [{"newton_iterations": count, "jac_reuse": reuse} for count in (1, 2, 3) for reuse in (False, True)]
            * (first["integrator"] == "IRK"),
            [
                {"hpipm_mode": mode, "qp_tol": tolerance}
                for mode in ("SPEED", "SPEED_ABS")
                for tolerance in (1e-8, 1e-6, 1e-4, 1e-2)
            ],
            condensing[:-1],
            [{"mu0": each} for each in (1e-2, 1.0, 1e2, 1e4)],
            [{"warm_start": 1}, {"warm_start": 2}] * has_last_qp,
            [{"ric_alg": 0}],
            [{"qp_tol": each} for each in (1e-5, 1e-4, 1e-3, 1e-2, 1e-1)],
            condensing,
        ]

    def solver(self, settings):
        kinds = (settings[each] for each in ("integrator", "nlp_solver", "qp_solver"))
        return _Solver(self._form, solver_of(self._form, self._folder, *kinds), settings).solve


class _Solver:
    """It calls acados' C interface itself, which knows more options than the Python class, and is quicker to call."""

    def __init__(self, form, solver, settings):
        self._form, self._solver, self._library, self._kinds = form, solver, solver.shared_lib, kinds_of_rows(form)
        self._references = has_linear_residuals(form) and ca.Function(
            "references",
            [form.x, form.u, form.p],
            [ca.densify(-each) for each in (form.residuals, form.terminal_residuals)],
        )
        self._tune(settings)
        self._config, self._dims, self._in, self._out, self._capsule = (
            c_void_p(each)
            for each in (solver.nlp_config, solver.nlp_dims, solver.nlp_in, solver.nlp_out, solver.capsule)
        )

    def solve(self, step):
        form, library = self._form, self._library
        if not step.continues:
            self._solver.reset()
        states, inputs = map(np.ascontiguousarray, form.guess(step))
        parameters = form.parameters(step)
        for stage, row in enumerate(parameters):
            library.suite_acados_update_params(self._capsule, stage, c_void_p(row.ctypes.data), len(row))
        if self._references:
            stages, last = (each.full().T for each in self._references(0, 0, parameters.T))
            self._pass(library.ocp_nlp_cost_model_set, self._in, "yref", [*stages[:-1].copy(), last[-1].copy()])
        for side, bounds in zip("lu", form.finite_bounds(step), strict=True):
            for kind, rows in self._kinds.items():
                if rows:
                    values = bounds[:, rows] - (0 if kind == "h" else form.offsets(step)[:, rows])
                    first = int(kind == "bx")
                    self._pass(
                        library.ocp_nlp_constraints_model_set, self._in, side + kind, values[first:].copy(), first
                    )
            self._pass(library.ocp_nlp_constraints_model_set, self._in, f"{side}bx", states[:1])
        for name, values in (("x", states), ("u", inputs)):
            self._pass(library.ocp_nlp_out_set, self._out, name, values)
        status = self._solver.solve()
        for name, values in (("x", states), ("u", inputs)):
            self._pass(library.ocp_nlp_out_get, self._out, name, values)
        # At its limit of iterations it still has a plan, which is judged as any other.
        return form.plan(step, states, inputs) if status in (0, 2) else None, float(
            self._solver.get_stats("time_tot")[0]
        )

    def _pass(self, function, holder, name, rows, first=0):
        function.argtypes = [c_void_p, c_void_p, c_void_p, c_int, c_void_p, c_void_p]
        for stage, row in enumerate(rows, first):
            function(self._config, self._dims, holder, stage, name.encode(), row.ctypes.data)

    def _tune(self, settings):
        """In this order, since HPIPM's mode and the SQP's tolerances each overwrite the QP's."""
        solver, qp_solver, options = self._solver, settings["qp_solver"], {}
        if qp_solver != _QPOASES:
            options["qp_hpipm_mode"] = settings["hpipm_mode"]
        if settings["nlp_solver"] == "SQP":
            options |= {f"tol_{each}": settings["tol"] for each in _RESIDUALS} | {"max_iter": 300}
            options |= {each: settings[each] for each in ("globalization", "step_length") if each in settings}
        if qp_solver != _QPOASES:
            options |= {f"qp_tol_{each}": settings["qp_tol"] for each in _RESIDUALS}
            options |= {"qp_mu0": settings["mu0"]} if "mu0" in settings else {}
        if qp_solver == _PARTIAL and "ric_alg" in settings:
            options |= dict.fromkeys(("qp_ric_alg", "qp_cond_ric_alg"), settings["ric_alg"])
        warm_start = settings.get("warm_start", 0)
        options |= {"qp_warm_start": warm_start, "warm_start_first_qp": int(settings["nlp_solver"] == "SQP_RTI")}
        options["qp_iter_max"] = 1000 if qp_solver == _QPOASES else 100
        handles = c_void_p(solver.nlp_config), c_void_p(solver.nlp_opts)
        self._library.ocp_nlp_solver_opts_set.argtypes = None
        for name, value in options.items():
            pointer = (
                value.encode() if isinstance(value, str) else byref({int: c_int, float: c_double}[type(value)](value))
            )
            self._library.ocp_nlp_solver_opts_set(*handles, name.encode(), pointer)
        if settings["integrator"] == "IRK":
            iterations = c_int(settings.get("newton_iterations", self._form.method.newton_iterations))
            newton = {
                b"dynamics_newton_iter": iterations,
                b"dynamics_jac_reuse": c_bool(settings.get("jac_reuse", False)),
            }
            for stage in range(solver.N):
                for name, value in newton.items():
                    self._library.ocp_nlp_solver_opts_set_at_stage(*handles, stage, name, byref(value))
        if qp_solver == _PARTIAL:
            solver.solver_options["qp_solver_cond_N"] = None  # so that it always lays its memory out anew
            solver.update_qp_solver_cond_N(-(-solver.N // settings["stages_per_block"]))
