"""The random problems with three modes, and their optima by IPOPT, with one trajectory written out for each mode."""

from dataclasses import dataclass
from functools import cache

import casadi as ca
import numpy as np
from random_problems import PENALTY, Family, terms_of

import gpmpc_codegen as gpmpc

MODES = {"low": -1, "middle": 0, "high": 1}


@dataclass(frozen=True)
class Tree:
    family: Family
    shared_steps: int | None
    dynamics_differ: bool


TREES = {
    "alike": Tree(Family(3, 2, 14, True, ("ceiling", "floor")), 6, False),
    "different": Tree(Family(3, 2, 12, True, ("power", "floor")), 4, True),
    "all shared": Tree(Family(3, 1, 16, True, ("ceiling", "floor")), None, True),
}


def _terms(tree, x, u, p, reference, level):
    """`level` is the mode's number in MODES."""
    changed = {"ceiling": p["ceiling"] + 0.05 * level, "floor": p["floor"] - 0.1 * level}
    if tree.dynamics_differ:
        changed |= {"gain": p["gain"] * (1 + 0.3 * level), "bend": p["bend"] + 0.2 * level}
    return terms_of(tree.family, x, u, p | changed, reference + 0.3 * level)


def as_ocp(tree, **settings):
    family = tree.family
    ocp = gpmpc.Ocp(family.horizon, family.period, settings={f"solver.{key}": each for key, each in settings.items()})
    x, u = ocp.state("x", size=family.states), ocp.input("u", *family.bounds, weight=0, size=family.inputs)
    signed = ("slope", "gain", "mix", "bend", "twist", "floor", "goal")
    p = {name: ocp.parameter(name, [1.0] * size, -1e6 * (name in signed), 1e6) for name, size in family.sizes.items()}
    level = sum(MODES[name] * each for name, each in ocp.modes(list(MODES), shared_steps=tree.shared_steps).items())
    model, (costs, last), constraints = _terms(
        tree, x, u, p, ocp.parameter("reference", 0, -9, 9, per_stage=True), level
    )
    ocp.next(x=model)
    for add, terms in ((ocp.cost, costs), (ocp.terminal_cost, last)):
        for value, weight in terms:
            add("term", value, weight)
    for name, (value, lower, upper) in constraints.items():
        ocp.constraint(name, value, lower, upper, **({"penalty": PENALTY} if name == "floor" else {"hard": True}))
    return ocp


def draw_probabilities(seed):
    """Every third draw drops a mode, and every seventh two."""
    random = np.random.default_rng([seed, 1])
    chances = random.dirichlet([1.0] * len(MODES))
    chances[random.permutation(len(MODES))[: 2 if seed % 7 == 0 else int(seed % 3 == 0)]] = 0
    return dict(zip(MODES, chances / chances.sum(), strict=True))


@cache
def _ipopt(tree, modes):
    family, opti, n = tree.family, ca.Opti(), tree.family.horizon
    p = {name: opti.parameter(size) for name, size in family.sizes.items()}
    start, references, chances = opti.parameter(family.states), opti.parameter(n + 1), opti.parameter(len(modes))
    shared, total, branches = opti.variable(family.inputs, tree.shared_steps or n), 0, {}
    for index, mode in enumerate(modes):
        x, later = opti.variable(family.states, n + 1), opti.variable(family.inputs, n - shared.shape[1])
        u, branches[mode] = ca.horzcat(shared, later), (x, shared, later)
        opti.subject_to(x[:, 0] == start)
        for k in range(n + 1):
            reached, (costs, last), constraints = _terms(
                tree, x[:, k], u[:, min(k, n - 1)], p, references[k], MODES[mode]
            )
            for value, weight in costs if k < n else last:
                total += chances[index] * (family.period if k < n else 1) * ca.sum1(weight * value**2) / 2
            if k < n:
                opti.subject_to(x[:, k + 1] == reached)
            if k < n and (index == 0 or k >= shared.shape[1]):
                opti.subject_to(opti.bounded(family.bounds[0], u[:, k], family.bounds[1]))
            for name, (value, lower, upper) in constraints.items():
                if name == "floor" and k > 0:
                    opti.subject_to([(slack := opti.variable()) >= 0, value + slack >= lower])
                    total += family.period * PENALTY * slack
                elif k < n if name == "power" else k > 0:
                    opti.subject_to(opti.bounded(-np.inf if lower is None else lower, value, upper))
    opti.minimize(total)
    options = {"print_level": 0, "sb": "yes", "tol": 1e-9, "mu_init": 1e-3, "max_iter": 150}
    opti.solver("ipopt", {"print_time": False, "expand": True}, options | {"expect_infeasible_problem": "yes"})
    return opti, p | {"reference": references, "start": start, "chances": chances}, branches


def optimum(tree, start, values, probabilities, plans=None):
    """The first input and the cost, or None if IPOPT finds no solution. It starts from `plans`, or from rest."""
    kept = {name: each for name, each in probabilities.items() if each > 0}
    opti, symbols, branches = _ipopt(tree, tuple(kept))
    for name, symbol in symbols.items():
        opti.set_value(symbol, (values | {"start": start, "chances": list(kept.values())})[name])
    n, middle = tree.family.horizon, tree.family.bounds.mean(axis=0)
    for mode, (x, shared, later) in branches.items():
        plan = plans[mode].plan if plans else {"x": np.tile(start, (n + 1, 1)), "u": np.tile(middle, (n, 1))}
        inputs = np.hsplit(plan["u"].reshape(n, -1).T, [shared.shape[1]])
        for variable, value in zip((x, shared, later), (plan["x"].T, *inputs), strict=True):
            if value.size:
                opti.set_initial(variable, value)
    try:
        solution = opti.solve()
    except RuntimeError:
        return None
    return np.ravel(solution.value(shared[:, 0])), solution.value(opti.f)
