"""What `Ocp` takes, and what it tells a user who states a problem wrongly."""

import casadi as ca
import numpy as np
import pandas as pd
import pytest
from sklearn.gaussian_process import GaussianProcessRegressor

import gpmpc_codegen as gpmpc
from gpmpc_codegen.ocp.ocp import statements_of

SETTINGS = '[problem]\nfile = "problem.py"\n[controller]\nhorizon = 10\nperiod = 0.1\n'


def started():
    ocp = gpmpc.Ocp(10, 0.1)
    return ocp, ocp.state("x", size=2), ocp.input("u", -1, 1)


def finish(ocp, x):
    ocp.rates(x=x)
    return statements_of(ocp).problem()


def small_gp(seen=((0,), (1,))):
    return gpmpc.compress(GaussianProcessRegressor(alpha=0.1, optimizer=None).fit(seen, [0, 1]), error=0)


@pytest.mark.parametrize(
    ("state", "told"),
    [
        (lambda ocp, x, u: ocp.state("u"), "'u' is taken"),
        (lambda ocp, x, u: ocp.state("double"), "keyword"),
        (lambda ocp, x, u: ocp.state("*/ evil"), "cannot be a name in C"),
        (lambda ocp, x, u: ocp.state("big", size=10**5), "100,002 states, and a problem may have at most 64"),
        (lambda ocp, x, u: ocp.input("v", 1, 1), "must be below its upper bound"),
        (lambda ocp, x, u: ocp.input("v", [0, 0, 0], 1, size=2), "must be a number, or 2 of them"),
        (lambda ocp, x, u: ocp.input("v", x[0], 1), "must be a number"),
        (lambda ocp, x, u: ocp.parameter("p", 3, 0, 1), "must be finite, and from 0 to 1"),
        (lambda ocp, x, u: ocp.rates(y=u), "no state 'y'"),
        (lambda ocp, x, u: ocp.rates(x=ca.vertcat(x, u)), r"has the shape \(3, 1\)"),
        (lambda ocp, x, u: (ocp.rates(x=x), ocp.next(x=x)), "has its dynamics already"),
        (lambda ocp, x, u: ocp.rates(x=ca.SX.sym("mass") * x), "the symbol 'mass'"),
        (lambda ocp, x, u: ocp.rates(x=ocp.time * x), "Only a scenario may use it"),
        (lambda ocp, x, u: ocp.rates(x=ca.MX.sym("x", 2)), "casadi.Function"),
        (lambda ocp, x, u: ocp.cost("c", x * np.nan), "NaN"),
        (lambda ocp, x, u: ocp.cost("c", x, [1, -1]), "must not be negative"),
        (lambda ocp, x, u: ocp.cost("c", x, ocp.parameter("w", 1, -1, 2)), "throughout its range"),
        (lambda ocp, x, u: ocp.cost("c", x, [[1, 2], [2, 1]]), "positive semi-definite"),
        (lambda ocp, x, u: ocp.terminal_cost("c", u), "the last stage has no input"),
        (lambda ocp, x, u: ocp.constraint("c", x[0] < 1, upper=1), "is a comparison"),
        (lambda ocp, x, u: ocp.constraint("c", x), "a lower or an upper bound"),
        (lambda ocp, x, u: ocp.constraint("c", x, 2, 1), "a lower bound above its upper bound"),
        (lambda ocp, x, u: ocp.constraint("c", x, upper=1, hard=True, penalty=3), "a hard constraint has none"),
        (lambda ocp, x, u: ocp.constraint("c", u, upper=1, terminal=True), "the last stage has no input"),
        (lambda ocp, x, u: ocp.scenario("s", {"x": [1, 2, 3]}, 1), "must be a number, or 2 of them"),
        (lambda ocp, x, u: ocp.scenario("s", {}, 1, parameters={"p": 1}), "no parameter 'p'"),
        (lambda ocp, x, u: ocp.constraint("c", x, upper=1, probability=99), "at least 0.5 and below 1"),
        (lambda ocp, x, u: ocp.constraint("c", x, 1, 1, probability=0.9), "an equality, which cannot hold with"),
        (lambda ocp, x, u: ocp.learned(GaussianProcessRegressor(), x), "[Cc]ompress it first"),
        (lambda ocp, x, u: ocp.learned(small_gp(), x), "fitted to 1 inputs, and is given 2"),
        (lambda ocp, x, u: ocp.learned(small_gp(), ocp.learned(small_gp(), u)), "may not depend on a GP's output"),
        (lambda ocp, x, u: ocp.terminal_cost("c", ocp.learned(small_gp(), u)), "the last stage has no input"),
        (lambda ocp, x, u: (ocp.learned(small_gp(), u), finish(ocp, x)), "Nothing uses this GP"),
        (lambda ocp, x, u: ocp.learned(small_gp(pd.DataFrame({"u": [0, 1], "v": [1, 0]})), [x[0], u]), "in that order"),
        (lambda ocp, x, u: ocp.feedback(x.T), "a matrix of finite numbers"),
        (lambda ocp, x, u: (ocp.feedback([[1], [2]]), finish(ocp, x)), "a row for each input and a column"),
        (
            lambda ocp, x, u: (
                ocp.parameter("p", 0, 0, 1),
                ocp.scenario("s", {}, 2, parameters={"p": ocp.time}),
                finish(ocp, x),
            ),
            "'p' is 1.1 at t = 1.1 in the scenario 's'. Keep it from 0 to 1",
        ),
        (lambda ocp, x, u: ocp.modes("stop"), "a list of names"),
        (lambda ocp, x, u: ocp.modes(["go", "Go"]), "'Go' is taken"),
        (lambda ocp, x, u: ocp.modes([f"m{each}" for each in range(33)]), "at most 32"),
        (lambda ocp, x, u: (ocp.modes(["go"], shared_steps=11), finish(ocp, x)), "at most the horizon, 10"),
        (lambda ocp, x, u: (ocp.modes(["stop"]), ocp.scenario("s", {}, 1, mode="stpo")), "Did you mean 'stop'"),
        (lambda ocp, x, u: ocp.scenario("s", {}, 1, probabilities={"go": 1}), "Declare it first, with problem.modes"),
        (lambda ocp, x, u: gpmpc.Ocp(10**6, 0.1), "whole number from 1 to 500"),
    ],
)
def test_a_wrong_call_is_refused_at_once(state, told):
    with pytest.raises(gpmpc.GpmpcError, match=told):
        state(*started())


@pytest.mark.parametrize("weight", [3, [3, 0.5], np.array([3, 0]), [[3, 1], [1, 2]], np.ones((2, 2))])
def test_a_cost_is_half_its_weighted_square(weight):
    ocp, x, _ = started()
    ocp.rates(x=x), ocp.terminal_cost("c", x, weight)
    at, matrix = np.array([0.7, -2.0]), weight if np.ndim(weight) == 2 else np.diag(np.broadcast_to(weight, 2))
    residuals = statements_of(ocp).problem().in_mode(0)(state=at)["terminal_residuals"]
    assert float(ca.sumsqr(residuals)) == pytest.approx(at @ matrix @ at)


def test_each_element_of_a_constraint_has_only_its_finite_sides_at_the_stages_that_an_input_can_change():
    ocp, x, u = started()
    ocp.rates(x=x)
    ocp.constraint("c", ca.vertcat(x[0], x[1] + u), [-np.inf, 0], [1, np.inf], price=2)
    ocp.constraint("end", x[0], 0.5, 0.5, terminal=True)
    found = [
        (each.label, each.first_stage, each.last_stage, each.l1_penalty)
        for each in statements_of(ocp).problem().inequalities
    ]
    assert found == [
        ("c[0], upper bound", 1, 10, 2),
        ("c[1], lower bound", 0, 9, 2),
        ("end, lower bound", 10, 10, np.inf),
        ("end, upper bound", 10, 10, np.inf),
    ]


@pytest.mark.parametrize(
    ("body", "told"),
    [
        ("p.input('u', 0, 1)\n    p.state('x')", "problem.py, line 3: The state 'x' has no dynamics"),
        ("x = p.state('x')\n    p.cost('c', x if x > 0 else 0)", "problem.py, line 3: .*casadi.if_else"),
    ],
)
def test_a_fault_in_a_problem_file_names_its_line(tmp_path, body, told):
    (tmp_path / "gpmpc.toml").write_text(SETTINGS)
    (tmp_path / "problem.py").write_text(f"def define(p):\n    {body}\n")
    with pytest.raises(gpmpc.GpmpcError, match=told):
        gpmpc.build(tmp_path, backend="static")


def test_a_model_whose_derivatives_are_too_large_is_refused_before_anything_is_generated(tmp_path):
    ocp = gpmpc.Ocp(10, 0.1)
    layer, u = (x := ocp.state("x", size=40)), ocp.input("u", -1, 1)
    for weights in np.random.default_rng(0).normal(size=(2, 40, 40)):
        layer = ca.tanh(weights @ layer)
    ocp.rates(x=layer + u), ocp.cost("x", x)
    with pytest.raises(gpmpc.GpmpcError, match="60,000 is the most"):
        gpmpc.build(ocp, out=tmp_path, backend="static")
    assert not (tmp_path / "generated/host-static").exists()
