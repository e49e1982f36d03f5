"""Seeded problems and kernels of every kind and of many sizes. Only their instructions matter."""

import casadi as ca
import numpy as np
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF

import gpmpc_codegen as gpmpc
from gpmpc_codegen.ocp.operations import OF_A_TURN, ONE_INSTRUCTION, OPERATIONS

DYNAMICS = "linear", "discrete", "explicit", "implicit", "discrete", "explicit"


def problem(seed: int) -> gpmpc.Ocp:
    random, kind = np.random.default_rng(seed), DYNAMICS[seed % len(DYNAMICS)]
    size = int(random.choice([1, 2, 3, 4, 6] if kind == "implicit" else [1, 2, 2, 3, 4, 6, 8, 11, 14, 20]))
    inputs, horizon = (
        int(random.choice([1, 1, 2, 3, 5])),
        int(random.choice([1, 3, 8, 8, 20] if size < 10 else [1, 3, 6])),
    )
    settings = {"solver.max_iterations": 25}
    if kind in ("explicit", "implicit"):
        settings |= {"solver.integrator": kind, "solver.integrator_steps": int(random.choice([1, 2, 4]))}
    ocp = gpmpc.Ocp(horizon, 0.1, settings=settings)
    x, u = (
        ocp.state("x", size=size),
        ocp.input("u", -1, 1 if random.random() < 0.8 else np.inf, weight=0.1, size=inputs),
    )

    def mixed(rows: int, vector: ca.SX, density: float) -> ca.SX:
        kept = (random.random((rows, vector.numel())) < density) | np.eye(rows, vector.numel(), dtype=bool)
        return ca.sparsify(ca.DM(random.normal(size=kept.shape) * kept)) @ vector

    density = random.choice([0.2, 1.0])
    rates = mixed(size, x, density) / size**0.5 + mixed(size, u, 0.8)
    rates += 0 if kind == "linear" else 0.3 * (ca.sin(x) if size < 10 else x / (1 + x**2))
    goal = ocp.parameter("goal", [0.0] * int(random.choice([1, 4, 16])), -1, 1, per_stage=bool(random.integers(2)))
    if random.random() < 0.4:
        names = [f"mode{each}" for each in range(random.choice([1, 2, 3, 5]))]
        modes = list(ocp.modes(names, shared_steps=int(random.integers(1, min(horizon, 8) + 1))).values())
        rates += 0.2 * modes[-1] * (u[0] if random.random() < 0.6 else 1)
    gps = int(random.choice([0, 0, 1, 3])) if kind != "linear" else 0
    for _ in range(gps):
        query = ca.vertcat(x, u)[: min(int(random.integers(1, 4)), size + inputs)]
        outputs = int(random.integers(1, min(size, 3) + 1))
        model = GaussianProcessRegressor(RBF(1.0), alpha=0.1, optimizer=None)
        model.fit(random.uniform(-2, 2, (3, query.numel())), random.normal(size=(3, outputs)))
        rates[:outputs] += 0.1 * ocp.learned(gpmpc.compress(model, error=0.1), query)
    (ocp.rates if kind in ("explicit", "implicit") else ocp.next)(
        x=rates if kind in ("explicit", "implicit") else x + 0.1 * rates
    )
    ocp.cost("state", x - ca.sum1(goal))
    ocp.terminal_cost("state", x + 1 / (1 - ocp.parameter("poison", 0, 0, 1)) - 1)  # a fault at the very last node
    for number in range(random.choice([0, 1, 2, 5, 10])):
        value = mixed(1, ca.vertcat(x, u) if random.random() < 0.3 else x, 0.3)
        how = [{"hard": True}, {}, {"penalty": 5.0}, {"penalty": 1e6}][random.integers(4)]
        if gps and random.random() < 0.6:
            how["probability"] = 0.9
        ocp.constraint(f"limit{number}", value, *[(-0.7, 0.7), (None, 0.3)][random.integers(2)], **how)
    if random.random() < 0.15:
        ocp.constraint("end", x[0], 0, 0, terminal=True)
    return ocp


def operation_kernels() -> list[ca.Function]:
    """Each operation alone, and several times among values that must outlive it."""
    table = ca.interpolant("table", "bspline", [np.linspace(-2, 2, 9)], np.arange(9.0) ** 2)
    plane = ca.interpolant("plane", "linear", [np.arange(4.0)] * 3, np.arange(64.0) ** 2)
    forms = [lambda a, _: table(a), lambda a, b: plane(ca.vertcat(a, b, a + b))]
    for code in {*OPERATIONS, *OF_A_TURN} - {*ONE_INSTRUCTION}:
        is_binary = "{1}" in (OPERATIONS[code].form if code in OPERATIONS else "")
        forms.append(
            lambda a, b, code=code, is_binary=is_binary: (
                ca.SX.binary(code, a, 1.7 if code == ca.OP_CONSTPOW else b) if is_binary else ca.SX.unary(code, a)
            )
        )
    found = []
    for form in forms:
        for count in 1, 24:
            given = ca.SX.sym("given", count + 1)
            values = ca.vertcat(*(form(given[each], given[each + 1]) for each in range(count)))
            result = values / ca.sum1(values) if count > 1 else values
            found.append(ca.Function("kernel", [given], [result], ["given"], ["result"]))
    return found
