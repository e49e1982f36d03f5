"""Scenario trees on the acados backend, whose stages hold all branches at once."""

from types import SimpleNamespace

import casadi as ca
import numpy as np
import pytest
from random_problems import draw
from random_trees import TREES, as_ocp, draw_probabilities, optimum
from scipy.integrate import solve_ivp

import gpmpc_codegen as gpmpc

TREE = TREES["different"]
GAINS = {"weak": 1.0, "usual": 2.0, "strong": 4.0}


@pytest.fixture(scope="module")
def random_tree(tmp_path_factory):
    built = gpmpc.build(as_ocp(TREE), out=tmp_path_factory.mktemp("tree"), backend="acados")
    return gpmpc.load_controller(built["directory"])


@pytest.fixture(scope="module")
def tank(tmp_path_factory):
    """Its modes differ in the pump's gain. Only the strong one reads `seal`, and only the usual one `brim`."""
    ocp = gpmpc.Ocp(6, 0.1, settings={"solver.integrator": "implicit", "solver.integrator_steps": 2})
    level, flow = ocp.state("level"), ocp.input("flow", 0, None, weight=1e-4)
    mode, seal = ocp.modes(list(GAINS), shared_steps=2), ocp.parameter("seal", 1, -1, 1)
    gain = sum(mode[name] * each for name, each in GAINS.items())
    ocp.rates(level=gain * flow - ca.sqrt(level))
    ocp.cost("leak", ca.sqrt(level * (1 + mode["strong"] * (seal - 1))), weight=0.01)
    ocp.cost("level", level - 9)
    ocp.constraint("brim", level + mode["usual"] * (3 - ocp.parameter("brim", 3, 0, 9)), upper=3, hard=True)
    directory = tmp_path_factory.mktemp("tank")
    built = gpmpc.build(ocp, out=directory, backend="acados")
    assert list(directory.glob("generated/*/ocp/*/*impl_dae_fun.c"))  # acados integrates
    return gpmpc.load_controller(built["directory"])


def require_ipopts_answer(output, start, values, probabilities, unit=1):
    assert output.converged, output.reason
    plans = {name: output.branches[name].plan for name, each in probabilities.items() if each > 0}
    live = {name: SimpleNamespace(plan=plan | {"x": plan["x"] / unit}) for name, plan in plans.items()}
    first, _ = optimum(TREE, start, values, probabilities, live)
    # IPOPT's own error, where a bound is only just active.
    assert np.abs((output.commands["u"] - first) / np.diff(TREE.family.bounds, axis=0)).max() < 1e-4
    assert len({each.plan["u"][: TREE.shared_steps].tobytes() for each in live.values()}) == 1


@pytest.mark.parametrize("seed", range(8))
def test_random_trees_get_ipopts_command_in_any_units(random_tree, seed):
    (start, values), random = draw(TREE.family, seed), np.random.default_rng(seed)
    unit, scale = 10 ** random.uniform(-4, 4, TREE.family.states), 10 ** random.uniform(-4, 4)
    random_tree.reset()
    output = random_tree.step({"x": start * unit}, values | {"unit": unit, "scale": scale}, draw_probabilities(seed))
    require_ipopts_answer(output, start, values, draw_probabilities(seed), unit)


def test_a_mode_that_comes_back_in_closed_loop_gets_ipopts_command(random_tree):
    (state, values), earlier = draw(TREE.family, 1), set()
    random_tree.reset()
    for live in ("low middle high", "high", "middle high", "middle", "low middle high", "low", "middle high"):
        probabilities = {name: (name in live) / len(live.split()) for name in ("low", "middle", "high")}
        output = random_tree.step({"x": state}, values, probabilities)
        assert output.status in ("ok", "softened"), output.reason
        if set(live.split()) - earlier:
            require_ipopts_answer(output, state, values, probabilities)
        state, earlier = output.plan["x"][1], set(live.split())


@pytest.mark.parametrize("live", [("weak", "usual", "strong"), ("weak", "usual"), ("weak",)])
def test_the_strongest_live_mode_limits_the_shared_input(tank, live):
    tank.reset()
    output = tank.step({"level": 2}, {}, {name: (name in live) / len(live) for name in GAINS})
    assert output.status == "ok" and output.converged
    for name in live:
        gain, plan = GAINS[name], output.branches[name].plan["level"]
        reached = solve_ivp(
            lambda _, at, gain=gain: gain * output.commands["flow"] - np.sqrt(at), (0, 0.1), [2], rtol=1e-10
        )
        assert plan[1] == pytest.approx(reached.y[0, -1], rel=1e-6)
        assert plan[4] == pytest.approx(3)  # by its own inputs
    assert output.branches[live[-1]].plan["level"][1] == pytest.approx(3)


@pytest.mark.parametrize(
    ("parameters", "mode", "words"),
    [({"brim": 1}, "usual", "no input can meet the hard constraint 'brim"), ({"seal": 0}, "strong", "derivative")],
)
def test_a_failure_names_its_mode_and_ends_when_that_is_dropped(tank, parameters, mode, words):
    tank.reset()
    output = tank.step({"level": 2}, parameters)
    assert output.status == "fallback" and f"'{mode}'" in output.reason and words in output.reason
    assert tank.step({"level": 2}, parameters, {name: (name != mode) / 2 for name in GAINS}).status == "ok"
