"""A problem as the other solvers take it: one chain of stages, with the modes side by side.

The GPs' means are written out, and the tightenings are given. Each mode has inputs of its own, and a parameter selects
whose it applies: over the shared steps, those of the first mode that is not dropped.
"""

from dataclasses import dataclass
from itertools import groupby

import casadi as ca
import numpy as np

from gpmpc_codegen.ocp.formulating import mean_model
from gpmpc_codegen.ocp.problem import stacked

# A side that does not exist, or does not apply, is put so far off. The pinned acados has no one-sided constraints, and
# a side that is much further away costs an interior-point method iterations.
FAR = 100.0


@dataclass(frozen=True)
class Row:
    """One element of a constraint, with both its sides. Each side is the number of an inequality, or None."""

    mode: int
    lower: int | None
    upper: int | None
    penalty: float


def is_affine(value, point):
    return ca.jacobian(value, point).is_constant()


def slopes(value, point):
    return ca.DM(ca.densify(ca.jacobian(value, point))).full()


class Stacked:
    def __init__(self, design):
        self.problem, self.method = problem, _ = design.problem, design.method
        count, self.horizon = problem.mode_count, problem.horizon
        self._models = [mean_model(problem, mode, design.method) for mode in range(count)]
        states, inputs, parameters = (each.numel() for each in self._models[0].symbols())
        self.lower, self.upper, idle = (
            np.tile(stacked(problem.inputs, part), count) for part in ("lower", "upper", "default")
        )
        self.x, self.u = ca.SX.sym("x", count * states), ca.SX.sym("u", count * inputs)
        self.p = ca.SX.sym("p", parameters + (count + count**2) * bool(problem.modes))
        self.point, given = ca.vertcat(self.x, self.u), [self.x, self.u, self.p]

        branches, roots, selection = self._branches(*given)
        stage, last, margins = [], [], []
        for mode, (model, branch) in enumerate(zip(self._models, branches, strict=True)):
            stage.append(roots[mode] * model.residuals(*branch))
            last.append(roots[mode] * model.terminal_residuals(branch[0], branch[2]))
            margins.append(model.constraint_values(*branch))
        unused = ca.kron(1 - ca.diag(selection), np.ones(inputs))  # these need a cost, or the QP is singular
        stage.append(unused * (self.u - idle) / (self.upper - self.lower))
        self.residuals, self.terminal_residuals = self._varying(stage), self._varying(last)

        self.rows = [row for mode in range(count) for row in _rows(problem, mode)]
        values = (
            -margins[row.mode][row.upper] if row.lower is None else margins[row.mode][row.lower] for row in self.rows
        )
        self.values = ca.vertcat(ca.SX(0, 1), *values)
        self._margins = ca.Function("margins", given, [ca.densify(ca.horzcat(*margins))])
        self._at_zero = ca.Function("at_zero", given, [ca.densify(self.values)])

        kind = ca.MX if design.method and design.method.is_implicit else ca.SX
        symbols = [kind.sym("symbol", each.numel()) for each in given]
        reached = (model.dynamics(*each) for model, each in zip(self._models, self._branches(*symbols)[0], strict=True))
        self.dynamics = ca.Function("dynamics", symbols, [ca.vertcat(*reached)])
        self.rates = None  # where an integrator of acados can take them
        if design.method and not problem.learned and not any(problem.is_discrete):
            rates = (problem.in_mode(mode)(x, u, p[:-1, :], p[-1])[0] for mode, (x, u, p) in enumerate(branches))
            self.rates = ca.vertcat(*rates)

        expressions = ca.vertcat(self.residuals, self.terminal_residuals, self.values)
        self.is_linear = (
            kind is ca.SX
            and not problem.learned
            and is_affine(ca.vertcat(self.dynamics(*given), expressions), self.point)
        )

    def parameters(self, plan):
        """A row for each stage."""
        if not self.problem.modes:
            return np.ascontiguousarray(plan.parameters)
        roots = np.sqrt(np.where(plan.weights > 0, plan.weights, 1.0))
        rows = [[*roots, *np.eye(len(roots))[each].ravel("F")] for each in self._owners(plan)]
        return np.column_stack([plan.parameters, rows])

    def bounds(self, plan):
        """Of `values`, as lower and upper ones with a row for each stage. They are infinite where they do not apply."""
        sides, found = self.problem.inequalities, np.full((2, self.horizon + 1, len(self.rows)), np.inf)
        tightenings = np.broadcast_to(plan.tightenings, (len(plan.states), self.horizon + 1, len(sides)))
        margins = self._margins(0, 0, self.parameters(plan)[0]).full()
        for index, row in enumerate(self.rows):
            has_both = row.lower is not None and row.upper is not None
            width = margins[[row.lower, row.upper], row.mode].sum() if has_both else 0.0
            for room, side, untightened in zip(found, (row.lower, row.upper), (0.0, width), strict=True):
                if side is not None and row.mode in plan.modes:
                    stages = slice(sides[side].first_stage, sides[side].last_stage + 1)
                    room[stages, index] = untightened - tightenings[row.mode, stages, side]
        return -found[0], found[1]

    def finite_bounds(self, plan):
        lower, upper = self.bounds(plan)
        return np.where(np.isfinite(lower), lower, -FAR), np.where(np.isfinite(upper), upper, FAR)

    def offsets(self, plan):
        """What `values` are at zero, for those that are affine."""
        return self._at_zero(0, 0, self.parameters(plan).T).full().T

    def guess(self, plan):
        return np.hstack(plan.states), np.hstack(plan.inputs)

    def plan(self, step, states, inputs):
        """The inverse of `guess`. It is None unless all is finite."""
        if not (np.isfinite(states).all() and np.isfinite(inputs).all()):
            return None
        states, inputs = (np.array(np.hsplit(each, len(step.states))) for each in (states, inputs))
        return step._replace(states=states, inputs=inputs[self._owners(step)[:-1].T, np.arange(self.horizon)])

    def _owners(self, plan):
        """(stages, modes): the mode whose inputs each applies."""
        owners = np.tile(np.arange(len(plan.states)), (self.horizon + 1, 1))
        owners[: self.problem.shared_steps, plan.modes] = plan.modes[0]
        return owners

    def _branches(self, x, u, p):
        """Each mode's state, input and parameters; the roots of the modes' weights; and the selection of inputs."""
        if not self.problem.modes:
            return [(x, u, p)], [1], ca.DM(1)
        count = self.problem.mode_count
        given, roots, selection = ca.vertsplit(p, [0, *(p.numel() - each for each in (count + count**2, count**2, 0))])
        selection = ca.reshape(selection, count, count)
        applied = ca.horzsplit(ca.reshape(u, -1, count) @ selection.T)
        return [(*each, given) for each in zip(ca.vertsplit_n(x, count), applied, strict=True)], roots, selection

    def _varying(self, residuals):
        return ca.vertcat(*(each for each in ca.vertsplit(ca.vertcat(*residuals)) if ca.depends_on(each, self.point)))


def _rows(problem, mode):
    for _, group in groupby(enumerate(problem.inequalities), lambda each: each[1].label.rpartition(",")[0]):
        sides = {each.label.endswith("lower bound"): (index, each.l1_penalty) for index, each in group}
        lower, upper = (sides.get(is_lower, [None])[0] for is_lower in (True, False))
        yield Row(mode, lower, upper, next(iter(sides.values()))[1])
