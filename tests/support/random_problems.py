"""Seeded random OCPs, and their optima by IPOPT, written from the equations and with none of the tool's code.

A family has one structure, and takes every number as a parameter at run time. So one build serves many problems.
With z = x / unit, its model is

    next z or rate of z = A z + B u + bend * sin(z rolled by one) + twist * z[0] * u[0] in the last state
"""

from dataclasses import dataclass
from functools import cache

import casadi as ca
import numpy as np

import gpmpc_codegen as gpmpc

SUBSTEPS = 4


@dataclass(frozen=True)
class Family:
    states: int
    inputs: int
    horizon: int
    is_discrete: bool
    constraints: tuple[str, ...]
    period: float = 0.1

    @property
    def sizes(self):
        n, m = self.states, self.inputs
        vectors = {"slope": n * n, "gain": n * m, "weights": n, "last_weights": n, "efforts": m, "mix": n, "unit": n}
        return vectors | dict.fromkeys(("bend", "twist", "ceiling", "floor", "power", "radius", "goal", "scale"), 1)

    @property
    def bounds(self):
        """Their ranges lie far apart, and the second holds no zero."""
        return np.array([[-1.0, 1.5], [20.0, 300.0], [-0.002, 0.001]][: self.inputs]).T


FAMILIES = {
    "bounds": Family(3, 2, 20, False, ()),
    "states": Family(3, 1, 15, False, ("ceiling", "floor")),
    "mixed": Family(4, 2, 12, True, ("power", "disc", "floor")),
    "equality": Family(4, 3, 10, True, ("goal", "ceiling")),
}
PENALTY = 8.0  # of the floor, which is the one soft constraint


def terms_of(family, x, u, p, reference):
    """The model, the residuals with their weights, and each constraint as (value, lower, upper)."""
    lower, upper = family.bounds
    z, v, n = x / p["unit"], (u - (lower + upper) / 2) / ((upper - lower) / 2), family.states
    model = ca.reshape(p["slope"], n, n) @ z + ca.reshape(p["gain"], n, family.inputs) @ v
    model += p["bend"] * ca.sin(ca.vertcat(z[1:], z[0])) + ca.vertcat(ca.DM(n - 1, 1), p["twist"] * z[0] * v[0])
    model = p["unit"] * (z + family.period * model if family.is_discrete else model)
    errors = ca.vertcat(z[0] - reference, z[1:])
    costs = (
        [(errors, p["scale"] * p["weights"]), (v, p["scale"] * p["efforts"])],
        [(errors, p["scale"] * p["last_weights"])],
    )
    constraints = {
        "ceiling": (x[1], None, p["ceiling"] * p["unit"][1]),
        "floor": (p["scale"] * z[n - 1], p["scale"] * p["floor"], None),
        "power": (ca.dot(p["mix"], z) + v[0], -p["power"], p["power"]),
        "disc": (z[0] ** 2 + z[1] ** 2, None, p["radius"] ** 2),
        "goal": (x[0], p["goal"] * p["unit"][0], p["goal"] * p["unit"][0]),
    }
    return model, costs, {name: constraints[name] for name in family.constraints}


def as_ocp(family, **settings):
    steps = {} if family.is_discrete else {"solver.integrator": "explicit", "solver.integrator_steps": SUBSTEPS}
    ocp = gpmpc.Ocp(
        family.horizon, family.period, settings=steps | {f"solver.{key}": each for key, each in settings.items()}
    )
    x, u = ocp.state("x", size=family.states), ocp.input("u", *family.bounds, weight=0, size=family.inputs)
    signed = ("slope", "gain", "mix", "bend", "twist", "floor", "goal")
    p = {name: ocp.parameter(name, [1.0] * size, -1e6 * (name in signed), 1e6) for name, size in family.sizes.items()}
    model, (costs, last), constraints = terms_of(family, x, u, p, ocp.parameter("reference", 0, -9, 9, per_stage=True))
    (ocp.next if family.is_discrete else ocp.rates)(x=model)
    for add, terms in ((ocp.cost, costs), (ocp.terminal_cost, last)):
        for value, weight in terms:
            add("term", value, weight)
    for name, (value, lower, upper) in constraints.items():
        how = {"penalty": PENALTY} if name == "floor" else {"hard": True, "terminal": name == "goal"}
        ocp.constraint(name, value, lower, upper, **how)
    return ocp


def draw(family, seed):
    """A state and parameters. The plant may be unstable, and the weights span four orders of magnitude."""
    random, n, m = np.random.default_rng(seed), family.states, family.inputs
    start = random.uniform(-1, 1, n)
    values = {
        "slope": random.normal(0, 0.8, n * n),
        "gain": random.normal(0, 1.5, n * m),
        "weights": 10 ** random.uniform(-1, 2, n),
        "last_weights": 10 ** random.uniform(-1, 2, n),
        "efforts": 10 ** random.uniform(-2, 1, m),
        "mix": random.normal(0, 0.4, n),
        "bend": random.uniform(-0.8, 0.8),
        "twist": random.uniform(-0.4, 0.4),
        "ceiling": max(start[1], 0) + random.uniform(0.05, 0.3),
        "floor": start[-1] + random.uniform(-0.3, 0.3),
        "power": random.uniform(0.4, 1),
        "radius": np.hypot(*start[:2]) + random.uniform(0.05, 0.2),
        "goal": start[0] + random.uniform(-0.4, 0.4),
        "reference": random.uniform(-1, 1) + random.uniform(-1, 1) * np.linspace(0, 1, family.horizon + 1),
    }
    return start, values | {"unit": np.ones(n), "scale": 1.0}


@cache
def _ipopt(family):
    opti, n = ca.Opti(), family.horizon
    p = {name: opti.parameter(size) for name, size in family.sizes.items()}
    start, references = opti.parameter(family.states), opti.parameter(n + 1)
    x, u, total = opti.variable(family.states, n + 1), opti.variable(family.inputs, n), 0
    opti.subject_to(x[:, 0] == start)
    for k in range(n + 1):
        given = u[:, min(k, n - 1)], p, references[k]
        reached, (costs, last), constraints = terms_of(family, x[:, k], *given)
        for value, weight in costs if k < n else last:
            total += (family.period if k < n else 1) * ca.sum1(weight * value**2) / 2
        if k < n:
            reached = reached if family.is_discrete else runge_kutta(family, x[:, k], given)
            opti.subject_to([x[:, k + 1] == reached, opti.bounded(family.bounds[0], u[:, k], family.bounds[1])])
        for name, (value, lower, upper) in constraints.items():
            if not {"power": k < n, "goal": k == n}.get(name, k > 0):
                continue
            if name == "floor":
                opti.subject_to([(slack := opti.variable()) >= 0, value + slack >= lower])
                total += family.period * PENALTY * slack
            else:
                opti.subject_to(
                    value == upper
                    if name == "goal"
                    else opti.bounded(-np.inf if lower is None else lower, value, upper)
                )
    opti.minimize(total)
    options = {
        "print_level": 0,
        "sb": "yes",
        "tol": 1e-9,
        "mu_init": 1e-3,
        "max_iter": 150,
        "expect_infeasible_problem": "yes",
    }
    opti.solver("ipopt", {"print_time": False, "expand": True}, options)
    return opti, p | {"reference": references}, start, x, u


def runge_kutta(family, x, given):
    h = family.period / SUBSTEPS
    for _ in range(SUBSTEPS):
        slopes = [terms_of(family, x, *given)[0]]
        for share in (0.5, 0.5, 1):
            slopes.append(terms_of(family, x + share * h * slopes[-1], *given)[0])
        x = x + h / 6 * (slopes[0] + 2 * slopes[1] + 2 * slopes[2] + slopes[3])
    return x


def optimum(family, start, values, plan=None):
    """The first input and the cost, or None if IPOPT finds no solution. It starts from `plan`, or from rest."""
    opti, p, first, x, u = _ipopt(family)
    for name, symbol in p.items():
        opti.set_value(symbol, values[name])
    opti.set_value(first, start)
    states, inputs = (
        (plan["x"], plan["u"])
        if plan
        else (np.tile(start, (family.horizon + 1, 1)), np.tile(family.bounds.mean(axis=0), (family.horizon, 1)))
    )
    opti.set_initial(x, states.T), opti.set_initial(u, inputs.T)
    try:
        solution = opti.solve()
    except RuntimeError:
        return None
    return np.ravel(solution.value(u[:, 0])), solution.value(opti.f)
