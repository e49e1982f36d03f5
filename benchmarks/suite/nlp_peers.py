"""Fatrop, and IPOPT as the judge, on the whole nonlinear program."""

import casadi as ca
import numpy as np
from watching import Watched


class Program:
    """The variables go stage by stage, as Fatrop needs: the state, the input, and the slacks of the soft sides."""

    def __init__(self, form):
        self._form, period, horizon = form, form.problem.period, form.horizon
        sides = [
            (index, sign, row.penalty)
            for index, row in enumerate(form.rows)
            for sign, side in ((1, row.lower), (-1, row.upper))
            if side is not None and row.penalty < np.inf
        ]
        slacks, values = ca.SX.sym("slacks", len(sides)), ca.SX(form.values)
        for number, (index, sign, _) in enumerate(sides):
            values[index] += sign * slacks[number]
        penalty = period * sum(each[2] * slacks[number] for number, each in enumerate(sides))
        given = [form.x, form.u, slacks, form.p]
        stage = ca.Function("stage", given, [period * ca.sumsqr(form.residuals) / 2 + penalty, values])
        last = ca.Function("last", given, [ca.sumsqr(form.terminal_residuals) / 2 + penalty, values])

        nx, nu, width = form.x.numel(), form.u.numel(), form.point.numel() + len(sides)
        starts = width * np.arange(horizon + 1)[:, None]
        self._states, self._inputs = starts + np.arange(nx), starts[:-1] + nx + np.arange(nu)
        variables, parameters = ca.MX.sym("w", width * (horizon + 1) - nu), ca.MX.sym("p", form.p.numel(), horizon + 1)
        inequalities = form.problem.inequalities
        firsts = [inequalities[row.upper if row.lower is None else row.lower] for row in form.rows]
        self._applies = [
            [index for index, each in enumerate(firsts) if each.first_stage <= k <= each.last_stage]
            for k in range(horizon + 1)
        ]
        parts = ca.vertsplit(variables, [*starts.ravel().tolist(), variables.numel()])
        cost, constraints, self.equality = 0, [], []
        for k, (part, p) in enumerate(zip(parts, ca.horzsplit(parameters), strict=True)):
            is_last = k == horizon
            x, u, s = ca.vertsplit(part, [0, nx, nx + nu * (not is_last), part.numel()])
            paid, found = last(x, 0, s, p) if is_last else stage(x, u, s, p)
            equations = [] if is_last else [parts[k + 1][:nx] - form.dynamics(x, u, p), *[x] * (k == 0)]
            cost += paid
            constraints += [*equations, found[self._applies[k], :]]
            self.equality += [True] * nx * len(equations) + [False] * len(self._applies[k])
        self.problem = {"x": variables, "p": ca.vec(parameters), "f": cost, "g": ca.densify(ca.vertcat(*constraints))}
        self._lower, self._upper = np.zeros(variables.numel()), np.full(variables.numel(), np.inf)
        self._lower[self._states], self._lower[self._inputs], self._upper[self._inputs] = (
            -np.inf,
            form.lower,
            form.upper,
        )

    def solve(self, solver, step):
        """The plan, or None, and the seconds that the solver took apart from evaluating the problem's functions."""
        form, start = self._form, np.zeros(len(self._lower))
        start[self._states], start[self._inputs] = form.guess(step)
        given = {"x0": start, "p": form.parameters(step).ravel(), "lbx": self._lower, "ubx": self._upper}
        first = start[self._states[0]]
        bounds = form.bounds(step) if len(step.modes) == len(step.states) else form.finite_bounds(step)
        for name, bound in zip(("lbg", "ubg"), bounds, strict=True):
            rows = (
                np.r_[np.zeros(len(first) * (k < form.horizon)), first if k == 0 else [], bound[k, applies]]
                for k, applies in enumerate(self._applies)
            )
            given[name] = np.concatenate([*rows])
        found, stats = solver(**given)["x"].full().ravel(), solver.stats()
        seconds = stats["t_wall_total"] - sum(each for name, each in stats.items() if name.startswith("t_wall_nlp_"))
        return form.plan(step, found[self._states], found[self._inputs]) if stats["success"] else None, seconds

    def solver(self, name, **options):
        quiet = {"print_time": False, "record_time": True, "error_on_fail": False, "show_eval_warnings": False}
        return ca.nlpsol(name, name, self.problem, quiet | {"calc_lam_p": False} | options)


def ipopt(program):
    """From a guess to the optimum that is nearest: a small barrier keeps it from wandering off."""
    pushes = dict.fromkeys(("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac"), 1e-6)
    options = {"print_level": 0, "sb": "yes", "tol": 1e-9, "max_iter": 300, "mu_init": 1e-6, **pushes}
    solver = program.solver("ipopt", ipopt=options)
    return lambda guess: program.solve(solver, guess)[0]


class Fatrop:
    """Its time leaves out the problem's functions. That favours it, and saves compiling their second derivatives."""

    takes_one_iteration, most_steps = False, 8

    def __init__(self, case):
        self._program, self._solvers = case.program, {}
        self._patience = 3 + case.form.x.numel() ** 2 / 20  # s, many times what a solve with its functions takes

    def choices(self, is_cold):
        barriers = (1e2, 1e-1) if is_cold else (1e-2, 1e-5)
        return [[{"tol": 1e-7, "mu_init": each} for each in barriers], [{"tol": 1e-2}, {"tol": 1e-4}]]

    def solver(self, settings):
        if (key := str(settings)) not in self._solvers:
            push, program = min(settings["mu_init"], 1e-2), self._program
            tuning = settings | {"print_level": 0, "max_iter": 200, "bound_push": push, "bound_frac": push}
            solver = program.solver("fatrop", fatrop=tuning, structure_detection="auto", equality=program.equality)
            self._solvers[key] = Watched(lambda step: program.solve(solver, step), self._patience)
        return self._solvers[key]
