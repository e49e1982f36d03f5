"""A script's Ocp as a project on disk."""

import numpy as np
import pytest
from places import SAMPLES

import gpmpc_codegen as gpmpc
from gpmpc_codegen.commands.opening import located, read_pipeline


def lag(weight=1, **settings):
    ocp = gpmpc.Ocp(10, 0.1, settings={f"solver.{key}": value for key, value in settings.items()})
    x = ocp.state("x")
    ocp.rates(x=ocp.input("u", -np.inf, 1) - x), ocp.cost("x", x - ocp.parameter("goal", 0.5, 0, 1), weight)
    ocp.constraint("top", x, upper=2, penalty=10), ocp.scenario("rise", {"x": -1}, 2)
    return ocp


def test_the_scripts_settings_and_then_the_users_edits_are_kept(tmp_path):
    located(lag(sqp_iterations=2), tmp_path)
    assert read_pipeline(located(lag(sqp_iterations=3), tmp_path)).design.sqp_iterations == 3
    (tmp_path / "gpmpc.toml").write_text(edited := (tmp_path / "gpmpc.toml").read_text().replace("= 3", "= 7"))
    assert read_pipeline(located(lag(5, sqp_iterations=3), tmp_path)).design.sqp_iterations == 7
    with pytest.raises(gpmpc.GpmpcError, match="has been edited"):
        located(lag(sqp_iterations=4), tmp_path)
    assert (tmp_path / "gpmpc.toml").read_text() == edited


@pytest.mark.parametrize("name", ["gpmpc.toml", "problem.json"])
def test_a_file_that_the_tool_did_not_write_is_never_overwritten(tmp_path, name):
    (tmp_path / name).write_text("[1]")
    with pytest.raises(gpmpc.GpmpcError, match="Move it away"):
        gpmpc.build(lag(), out=tmp_path)
    assert [(each.name, each.read_text()) for each in tmp_path.iterdir()] == [(name, "[1]")]


def test_a_wrong_setting_is_refused_with_the_right_one(tmp_path):
    with pytest.raises(gpmpc.GpmpcError, match="Did you mean 'sqp_iterations'"):
        gpmpc.build(lag(sqp_iteration=2), out=tmp_path)


def test_a_saved_problem_of_version_1_opens_whole():
    problem = read_pipeline(SAMPLES / "problem-1").problem
    found = problem.in_mode(0)(state=0.25, input=-3, parameters=0.75)
    assert (problem.horizon, problem.inputs[0].lower, problem.scenarios[0].start) == (10, (-np.inf,), (-1,))
    assert [found[name].elements() for name in ("dynamics", "residuals", "margins")] == [[-3.25], [-3, -0.5], [1.75]]


def test_a_saved_problem_may_be_laid_out_anew_but_not_edited(tmp_path):
    text = (path := located(lag(), tmp_path) / "problem.json").read_text()
    path.write_bytes(text.replace("\n", "\r\n\t").encode("utf-8-sig"))
    assert read_pipeline(tmp_path).problem.horizon == 10
    path.write_text(text.replace("top, upper bound", "*/ not C"))
    with pytest.raises(gpmpc.GpmpcError, match="damaged or edited"):
        gpmpc.build(tmp_path)
