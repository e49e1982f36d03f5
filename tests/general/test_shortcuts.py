"""What the static solver skips, keeps or does at once changes none of its answers."""

import casadi as ca
import numpy as np
import pytest
from scipy.optimize import lsq_linear

import gpmpc_codegen as gpmpc
from gpmpc_codegen.codegen import controller
from gpmpc_codegen.ocp.operations import is_affine

HORIZON, EFFORT = 11, 0.05  # neither the lanes nor the kept stages divide that horizon


def loaded(ocp, folder):
    return gpmpc.load_controller(gpmpc.build(ocp, out=folder, backend="static")["directory"])


def optimal_inputs(A, B, start):
    """By bounded least squares on the inputs alone."""
    inputs, powers = B.shape[1], [np.linalg.matrix_power(A, each) for each in range(HORIZON + 1)]
    blocks = [[powers[k - j] @ B * (j <= k) for j in range(HORIZON)] for k in range(HORIZON)]
    matrix = np.vstack([np.block(blocks), EFFORT**0.5 * np.eye(HORIZON * inputs)])
    wanted = np.r_[-np.vstack(powers[1:]) @ start, np.zeros(HORIZON * inputs)]
    return lsq_linear(matrix, wanted, (-1, 1), method="bvls", tol=1e-13).x.reshape(HORIZON, inputs)


@pytest.mark.parametrize(("states", "precision", "tolerance"), [(3, "float64", 1e-7), (13, "float32", 1e-3)])
def test_factors_that_are_kept_serve_as_bounds_come_and_go(tmp_path, states, precision, tolerance):
    random = np.random.default_rng(states)
    A, B = np.linalg.qr(random.normal(size=(states, states)))[0] * 0.9, random.normal(0, 0.4, (states, 2))
    ocp = gpmpc.Ocp(HORIZON, 1.0, settings={"solver.precision": precision})
    x, u = ocp.state("x", size=states), ocp.input("u", -1, 1, weight=EFFORT, size=2)
    ocp.next(x=ca.DM(A) @ x + ca.DM(B) @ u), ocp.cost("x", x), ocp.terminal_cost("x", x)
    ours, state, saturated = loaded(ocp, tmp_path), np.zeros(states), []
    for step in range(75):
        state = state + random.normal(0, 6, states) * (step % 25 == 2)
        output, best = ours.step({"x": state}), optimal_inputs(A, B, state)
        assert output.plan["u"] == pytest.approx(best, abs=tolerance), step
        assert output.converged and output.sqp_iterations == 1
        saturated.append(np.abs(best).max() > 0.999999)
        state = A @ state + B @ output.commands["u"]
    assert 10 < sum(saturated) < 65


def test_only_sums_and_multiples_of_the_variables_are_affine():
    x, p = ca.SX.sym("x", 2), ca.SX.sym("p")
    assert is_affine(ca.vertcat(ca.sin(p) * x[0] - x[1] / p, 2 * x[0] + p**2, -x[1]), x, p)
    for value in x[0] * x[1], p / x[0], ca.floor(x[0]), x[0] + (x[1] > 0), ca.fabs(x[0]), x[0] ** 2:
        assert not is_affine(ca.vertcat(x[1], value), x, p)


def swinging(**settings):
    ocp = gpmpc.Ocp(HORIZON, 0.1, settings={f"solver.{key}": value for key, value in settings.items()})
    angle, spin, torque = ocp.state("angle"), ocp.state("spin"), ocp.input("torque", -3, 3, weight=0.1)
    ocp.rates(angle=spin, spin=torque + 4 * ca.sin(angle) - ca.tanh(spin))
    ocp.cost("angle", angle, 5), ocp.constraint("spin", spin, -1, 1)
    return ocp


def plans(ours):
    return np.array([ours.step({"angle": each, "spin": 0.3}).plan["torque"] for each in (0.6, 0.55, 0.2, 0.1, 0.0)])


@pytest.mark.parametrize("integrator", ["explicit", "implicit"])
def test_four_stages_at_once_give_the_bits_of_one_at_a_time(tmp_path, monkeypatch, integrator):
    ocp = swinging(integrator=integrator, integrator_steps=20 if integrator == "explicit" else 1)
    vectorised = plans(loaded(ocp, tmp_path / "four"))
    monkeypatch.setattr(controller, "_LANES", 1)
    assert (plans(loaded(ocp, tmp_path / "one")) == vectorised).all() and np.ptp(vectorised) > 1
    for name, lanes in ("four", 4), ("one", 1):
        sources = tmp_path / name / "generated/host-static/src"
        assert f"#define LANES {lanes}" in (sources / "gpmpc_kernels.h").read_text()
        assert (sources / "gpmpc_integrator.c").exists()


def test_a_looser_sqp_tolerance_takes_fewer_iterations_and_is_met(tmp_path):
    tight, loose = (
        loaded(swinging(**settings), tmp_path / str(len(settings))).step({"angle": 0.6, "spin": 0.3})
        for settings in ({}, {"sqp_tolerance": 0.01})
    )
    assert loose.converged and loose.sqp_iterations < tight.sqp_iterations
    assert loose.plan["torque"] == pytest.approx(tight.plan["torque"], abs=0.01 * 6)
