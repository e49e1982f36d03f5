"""Each way of integrating and of factorising, against SciPy's integrators and an NLP that is written here."""

import json
from pathlib import Path

import casadi as ca
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import gpmpc_codegen as gpmpc

MASSES = 10


def stiff(x, u):
    """A flow whose valve settles two thousand times faster than the period."""
    return ca.vertcat(x[1] - 0.5 * x[0] * ca.fabs(x[0]), -2e4 * (x[1] + 0.3 * x[1] ** 3 - u[0]))


def stiff_and_linear(x, u):
    return ca.vertcat(x[1] - x[0], 1e6 * (ca.tanh(u[0]) - x[1]))


def chain(x, u):
    """Masses between hardening springs, of which the first is pushed, and the last is pulled."""
    stretch = ca.diff(ca.vertcat(0, x[:MASSES], 0))
    pushes = ca.vertcat(u[0], ca.DM(MASSES - 2, 1), u[1])
    return ca.vertcat(x[MASSES:], ca.diff(3 * stretch + 2 * stretch**3) - 0.1 * x[MASSES:] + pushes)


def ipopts_first_input(rates, start, plan, period):
    """By collocation, with a Radau polynomial of the fifth degree on each quarter of a period."""
    opti, (horizon, size) = ca.Opti(), np.reshape(plan["u"], (len(plan["u"]), -1)).shape
    slopes = ca.collocation_coeff(ca.collocation_points(5, "radau"))[0]
    inputs, state, cost = opti.variable(size, horizon), ca.DM(start), 0
    for k in range(horizon):
        cost += period * (ca.sumsqr(state) + 0.1 * ca.sumsqr(inputs[:, k])) / 2
        for _ in range(4 if len(start) == 2 else 1):
            points, step = opti.variable(len(start), 5), period / (4 if len(start) == 2 else 1)
            found = ca.horzcat(*(rates(points[:, each], inputs[:, k]) for each in range(5)))
            opti.subject_to(ca.vec(ca.horzcat(state, points) @ slopes - step * found) == 0)
            opti.set_initial(points, np.tile(plan["x"][k + 1][:, None], 5))
            state = points[:, -1]
        opti.subject_to(state[0] >= 0.25)
    opti.subject_to(opti.bounded(-2, inputs, 2))
    opti.minimize(cost + ca.sumsqr(state) / 2)
    opti.solver("ipopt", {"print_time": False}, {"print_level": 0, "sb": "yes"})
    return opti.solve().value(inputs[:, 0])


@pytest.mark.parametrize(
    ("rates", "start", "inputs", "integrator", "files"),
    [
        (stiff, [0.3, 0.0], 1, "Radau", {"integrator"}),
        (stiff_and_linear, [0.6, 0.0], 1, "exact", set()),
        (chain, np.r_[np.linspace(0.5, -0.3, MASSES), np.zeros(MASSES)], 2, "explicit", {"integrator", "dense"}),
    ],
)
def test_the_plan_obeys_the_rates_and_is_optimal(tmp_path, rates, start, inputs, integrator, files):
    ocp = gpmpc.Ocp(10, 0.1, settings={"solver.precision": "float32"})
    x, u = ocp.state("x", size=len(start)), ocp.input("u", -2, 2, weight=0.1, size=inputs)
    ocp.rates(x=rates(x, u))
    ocp.cost("x", x), ocp.terminal_cost("x", x)
    ocp.constraint("least", x[0], lower=0.25, hard=True)
    ocp.scenario("settle", {"x": start}, seconds=1)
    folder = Path(gpmpc.build(ocp, out=tmp_path, backend="static")["directory"])
    assert integrator in json.loads((folder / "manifest.json").read_text())["integrator"]
    assert {name for name in ("integrator", "dense") if (folder / f"src/gpmpc_{name}.c").exists()} == files

    output = gpmpc.load_controller(folder).step({"x": start})
    assert output.status == "ok" and output.converged and abs(output.margins["least"]) < 1e-4
    function = ca.Function("rates", [x, u], [rates(x, u)])
    for state, control, planned in zip(output.plan["x"], output.plan["u"], output.plan["x"][1:], strict=False):
        slope = lambda _, at, control=control: function(at, control).full().ravel()  # noqa: E731
        reached = solve_ivp(slope, (0, 0.1), state, "LSODA", rtol=1e-8, atol=1e-10).y[:, -1]
        assert planned == pytest.approx(reached, abs=1e-3)  # three parts in ten thousand of the largest change
    assert output.commands["u"] == pytest.approx(ipopts_first_input(rates, start, output.plan, 0.1), abs=4e-3)  # 0.1%


def test_a_discrete_state_beside_continuous_ones_limits_the_rate_of_an_input(tmp_path):
    ocp = gpmpc.Ocp(12, 0.1, settings={"solver.integrator": "implicit"})
    speed, last, push = ocp.state("speed"), ocp.state("last"), ocp.input("push", -5, 5, weight=0)
    ocp.rates(speed=push - speed**3), ocp.next(last=push)
    ocp.cost("speed", speed - 1)
    ocp.constraint("slew", push - last, -0.25, 0.25, hard=True)
    output = gpmpc.load_controller(gpmpc.build(ocp, out=tmp_path, backend="static")["directory"]).step(
        {"speed": 0, "last": 0.1}
    )
    assert output.status == "ok" and output.plan["push"][:3] == pytest.approx([0.35, 0.6, 0.85])
    assert output.plan["last"][1:] == pytest.approx(output.plan["push"])
