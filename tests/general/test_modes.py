"""Scenario trees, against IPOPT on one trajectory for each mode. Nothing was tuned on these seeds."""

import subprocess
from functools import cache

import numpy as np
import pytest
from misra import misra_findings
from projects import shared_project
from random_problems import draw
from random_trees import MODES, TREES, as_ocp, draw_probabilities, optimum

import gpmpc_codegen as gpmpc

SEEDS = range(30)
TOLERANCE = 1e-3  # of an input's range, as without modes


@pytest.fixture(scope="session")
def tree_build(tmp_path_factory):
    @cache
    def build(name):
        def create(folder):
            gpmpc.build(as_ocp(TREES[name], precision="float32"), out=folder, backend="static")

        return shared_project(tmp_path_factory, f"tree-{name.replace(' ', '-')}", create).build("host", "static")

    return build


@pytest.fixture
def controller(tree_build):
    return gpmpc.load_controller(tree_build("different").folder)


def error_of(tree, output, best):
    return np.abs((output.commands["u"] - best[0]) / np.diff(tree.family.bounds, axis=0)).max()


@pytest.mark.parametrize("name", TREES)
def test_a_converged_tree_is_ipopts(tree_build, name):
    tree, controller, missed = TREES[name], gpmpc.load_controller(tree_build(name).folder), []
    assert (tree_build(name).folder / "src/gpmpc_condensing.c").exists() == tree.dynamics_differ
    for seed in SEEDS:
        (start, values), probabilities = draw(tree.family, seed), draw_probabilities(seed)
        controller.reset()
        output = controller.step({"x": start}, values, probabilities)
        best = optimum(tree, start, values, probabilities, output.branches if output.converged else None)
        if not output.converged:
            assert output.status != "ok", seed
            missed += [(seed, output.reason)] * (best is not None)
            continue
        assert error_of(tree, output, best) < TOLERANCE and output.cost == pytest.approx(best[1], rel=1e-3), seed
        assert list(output.branches) == [mode for mode in MODES if probabilities[mode] > 0]
        assert len({each.plan["u"][: tree.shared_steps].tobytes() for each in output.branches.values()}) == 1
        assert (output.plan["x"] == output.branches[max(MODES, key=probabilities.get)].plan["x"]).all()
    assert len(missed) <= 1, missed


def test_modes_drop_and_come_back_in_any_order(controller):
    tree, random = TREES["different"], np.random.default_rng(0)
    (state, values), live = draw(tree.family, 1), np.zeros(3, dtype=bool)
    for step in range(25):
        before, live = live, random.permutation([True, *(random.random(2) < 0.5)])
        probabilities = dict(zip(MODES, live / live.sum(), strict=True))
        output = controller.step({"x": state}, values, probabilities)
        assert output.converged or not (live & ~before).any(), step  # a mode that is back gets a whole solve
        for _ in range(0 if output.converged else 12):
            output = controller.step({"x": state}, values, probabilities)
        # Repeated real-time iterations shift their guess each time, so they stay a little off the optimum.
        limit = TOLERANCE if output.converged else 0.02
        assert error_of(tree, output, optimum(tree, state, values, probabilities, output.branches)) < limit, step
        state = output.plan["x"][1]


@pytest.mark.parametrize(
    ("wrong", "reason"),
    [
        ({"high": np.nan}, "The probability of the mode 'high' was not from 0 to 1."),
        ({"low": -0.1}, "The probability of the mode 'low' was not from 0 to 1."),
        ({"middle": 70}, "The probability of the mode 'middle' was not from 0 to 1."),
        (dict.fromkeys(MODES, 0), "The probabilities of all modes were 0."),
    ],
)
def test_invalid_probabilities_leave_the_last_valid_ones_in_force(controller, wrong, reason):
    state, values = draw(TREES["different"].family, 1)
    assert list(controller.step({"x": state}, values, wrong).branches) == list(MODES)
    controller.step({"x": state}, values, {"low": 0, "middle": 0.2, "high": 0.8})
    output = controller.step({"x": state}, values, wrong)
    assert (output.status, output.reason, list(output.branches)) == ("invalid_input", reason, ["middle", "high"])


def test_the_least_probability_keeps_a_modes_constraints_and_the_reason_names_that_mode(controller):
    state, values = draw(TREES["different"].family, 1)
    values |= {"floor": state[-1] + 5}  # out of reach, and highest in the mode "low"
    margins = {}
    for chance in (1e-300, 0):
        controller.reset()
        output = controller.step({"x": state}, values, {"low": chance, "middle": 0, "high": 1})
        margins[chance] = output.margins["floor"]
        assert output.reason.startswith(
            f"In the mode '{'low' if chance else 'high'}', the plan violates the constraint"
        )
    assert margins[1e-300] < margins[0] - 0.1
    with pytest.raises(gpmpc.GpmpcError, match=r"no mode 'hihg'\. Did you mean 'high'"):
        controller.step({"x": state}, values, {"hihg": 1})


def test_one_mode_is_a_plain_problem(tmp_path):
    ocp = gpmpc.Ocp(1, 0.5)
    x, u, mode = ocp.state("x"), ocp.input("u", -1, 1, weight=2), ocp.modes(["only"])
    ocp.next(x=x + mode["only"] * u), ocp.terminal_cost("goal", x - 1)
    output = gpmpc.load_controller(gpmpc.build(ocp, out=tmp_path, backend="static")["directory"]).step({"x": 0})
    assert output.commands["u"] == pytest.approx(0.5) and list(output.branches) == ["only"]


COUNTING = """
#include <stdio.h>
#include "gpmpc_posterior.h"
static int calls[3];
void __real_gpmpc_evaluate_gp(int32_t, const gpmpc_real *, gpmpc_real *, gpmpc_real *, gpmpc_real *);
void __wrap_gpmpc_evaluate_gp(int32_t gp, const gpmpc_real *query, gpmpc_real *mean, gpmpc_real *slopes,
                              gpmpc_real *variance)
{
    calls[gp]++;
    __real_gpmpc_evaluate_gp(gp, query, mean, slopes, variance);
}
int main(void)
{
    static gpmpc_controller controller;
    static gpmpc_output output;
    const gpmpc_probabilities two = {.pulls_away = 0.5, .exits = 0.5};
    gpmpc_inputs inputs = {.states = {.gap = 30, .lead_speed = 20, .speed = 22}, .probabilities = &two};
    gpmpc_init(&controller);
    for (int step = 0; step < 4; step++) {
        calls[0] = calls[1] = calls[2] = 0;
        gpmpc_step(&controller, &inputs, &output);
        inputs.states = output.plan[1];
    }
    printf("%d %d %d %d", (int)output.sqp_iterations, calls[0], calls[1], calls[2]);
}
"""


def test_a_real_time_step_evaluates_each_live_modes_own_gp_once_for_each_stage(cut_in, tmp_path):
    build, program = cut_in.on_host("static", "float32"), tmp_path / "counting"
    (tmp_path / "counting.c").write_text(COUNTING)
    sources = [tmp_path / "counting.c", *(build.folder / "src").glob("*.c")]
    options = ["-Iinclude", "-Isrc", "-Wl,--wrap=gpmpc_evaluate_gp", "-lm"]
    subprocess.run(["cc", *sources, *options, "-o", program], cwd=build.folder, check=True)
    iterations, first, dropped, last = map(int, subprocess.check_output([program]).split())
    assert (iterations, dropped) == (1, 0)
    assert min(first, last) > 0 and max(first, last) <= cut_in.problem.horizon + 1


def test_the_sources_of_trees_and_of_gps_pass_the_misra_checker(cut_in, tree_build):
    assert misra_findings(cut_in.build("cortex-m7").folder) == []
    files = [f"src/gpmpc_{name}.c" for name in ("condensing", "tree")]
    assert not [each for each in misra_findings(tree_build("all shared").folder, *files) if files[0] in each]
