"""The closed loop of `simulate`, against closed forms."""

import casadi as ca
import numpy as np
import pytest
from running import gpmpc_command

import gpmpc_codegen as gpmpc
from gpmpc_codegen.general.simulation.closed_loop import drive
from gpmpc_codegen.general.simulation.evaluating import least_by_constraint
from gpmpc_codegen.ocp.ocp import statements_of


def driven(ocp, command):
    problem, seen = statements_of(ocp).problem(), []

    def take(given):
        seen.append(given)
        return {"commands": {"push": command}}

    return drive(problem, problem.scenarios[0], take), seen


def test_the_plant_follows_its_own_rates_and_holds_what_is_discrete():
    ocp = gpmpc.Ocp(3, 0.5)
    fast, count, _, _ = map(ocp.state, ("fast", "count", "summed", "wave"))
    push = ocp.input("push", -5, 5, weight=3)
    ocp.parameter("ahead", [0, 0], -9, 9, per_stage=True)
    now = ocp.parameter("now", 0, -9, 9)
    ocp.rates(fast=1e6 * (push - fast), summed=count + now, wave=0)
    ocp.next(count=count + 1)
    ocp.cost("count", count, weight=2)
    ocp.terminal_cost("count", count)
    ocp.constraint("count", count, upper=1, penalty=10)
    ocp.constraint("end", count, upper=0, terminal=True)
    given = {"ahead": ca.vertcat(ocp.time, -ocp.time), "now": ocp.time}
    ocp.scenario("run", {}, 2, parameters=given, rates={"wave": ca.cos(ocp.time)})
    loop, seen = driven(ocp, 2.0)
    expected = [[0, 2, 2, 2], [0, 1, 2, 3], [0, 0, 0.75, 2.25], np.sin([0, 0.5, 1, 1.5])]
    np.testing.assert_allclose(loop.states.T, expected, atol=1e-7)  # CVODES is asked for 1e-9 in each of its steps
    assert seen[2]["parameters"]["now"] == 1
    np.testing.assert_equal(seen[2]["parameters"]["ahead"], np.outer([1, 1.5, 2, 2.5], [1, -1]))
    found = loop.evaluated
    assert found.cost == pytest.approx(0.5 * (4 * 3 * 2**2 + 2 * (1 + 4 + 9)) / 2)
    assert least_by_constraint(loop.problem, found.margins) == {"count": -2}


def test_dry_friction_stops_the_plant_and_a_runaway_ends_the_run(capfd):
    def loop_of(rate):
        ocp = gpmpc.Ocp(2, 0.4)
        speed, push = ocp.state("speed"), ocp.input("push", -1, 1)
        ocp.rates(speed=push + rate(speed))
        ocp.scenario("run", {"speed": 1}, 2)
        return driven(ocp, 0.0)[0]

    stopping, running_away = loop_of(lambda speed: -ca.sign(speed)), loop_of(lambda speed: speed**2)
    np.testing.assert_allclose(stopping.states[:, 0], [1, 0.6, 0.2, 0, 0], atol=1e-3)  # one fixed step of 0.8 ms
    np.testing.assert_allclose(running_away.states[:, 0], [1, 1 / 0.6, 1 / 0.2], rtol=1e-6)
    assert running_away.diverged and not stopping.diverged
    assert capfd.readouterr() == ("", "")


def test_a_parameter_replaces_the_scenarios_and_a_status_comes_with_its_reason(tmp_path):
    ocp = gpmpc.Ocp(8, 0.25)
    level, flow = ocp.state("level"), ocp.input("flow", -1, 1, weight=1e-6)
    ocp.rates(level=flow)
    ocp.cost("level", level - ocp.parameter("wanted", 0, 0, 2))
    ocp.constraint("rim", level, upper=2.5, penalty=100)
    ocp.scenario("over $the$ <rim>", {"level": 3}, 4, parameters={"wanted": 2})
    (run,) = gpmpc.simulate(ocp, out=tmp_path, backend="static", parameters={"wanted": 1})["scenarios"]
    assert run["cost"] == pytest.approx(0.25 * (np.arange(2, 0, -0.25) ** 2).sum() / 2, rel=1e-4)  # it drains at once
    assert run["final_state"]["level"] == pytest.approx(1) and run["least_margins"] == {"rim": -0.5}
    assert run["statuses"] == {"softened": 1, "ok": 15}
    printed = gpmpc_command("simulate", "--backend", "static", cwd=tmp_path).stdout
    assert "Step 0 (t = 0): softened. The plan violates the constraint 'rim, upper bound' at stage 1." in printed
    for given, words in (("wanted=3", "from 0 to 2"), ("wanted=a", "must be a number"), ("wantd=1", "mean 'wanted'")):
        refused = gpmpc_command("simulate", "--parameter", given, cwd=tmp_path)
        assert refused.returncode == 2 and words in refused.stderr
