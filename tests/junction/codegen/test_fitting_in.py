"""A design that does not fit its target is told where its step goes, and each change that it is offered does fit."""

import re
from dataclasses import replace

import pytest

import gpmpc_codegen as gpmpc
from gpmpc_codegen.junction.codegen.generate import generate
from gpmpc_codegen.pipeline.builds import build_job

# Its GP is taken over as it is, so it keeps all of its points.
WITH_A_GP = """
import casadi as ca
import numpy as np
from sklearn.gaussian_process import GaussianProcessRegressor

import gpmpc_codegen as gpmpc

def define(problem):
    seen = np.random.default_rng(0).uniform([0, -0.5], [10, 0.5], ({points}, 2))
    gp = gpmpc.compress(GaussianProcessRegressor(alpha=0.1).fit(seen, -0.002 * seen[:, 0] ** 2), error=0)
    drag = problem.held(gp.function(ca.vertcat(problem.speed, problem.steering))[0])
    problem.rates(
        x=problem.speed * ca.cos(problem.heading),
        y=problem.speed * ca.sin(problem.heading),
        heading=problem.speed * ca.tan(problem.steering) / problem.ego.wheelbase,
        speed=problem.acceleration + drag,
    )
"""


def generated(project, slowing=1, **controller):
    """For a Cortex-M7 that is so many times slower. Nothing is compiled."""
    settings = project.design.settings
    settings = settings.model_copy(update={"controller": settings.controller.model_copy(update=controller)})
    manifest = {"backend": "static", "precision": "float32", "application": "link", "prefix": "gpmpc", "model": "0"}
    manifest |= {"inputs": {}, "target": "cortex-m7"}
    job = build_job(project.target("cortex-m7"), manifest, settings.controller.period / slowing, None)
    return generate(replace(project.design, settings=settings), job, [])


def refusal(*arguments, **controller):
    with pytest.raises(gpmpc.GpmpcError, match="a step needs room") as caught:
        generated(*arguments, **controller)
    return str(caught.value)


def number(pattern, message):
    return float(re.search(pattern, message)[1].replace(",", ""))


def test_a_users_gp_is_named_as_the_cause_and_fewer_points_fit(own_paper):
    def with_points(points):
        project = own_paper(add='[problem]\nfile = "problem.py"\n', name=str(points))
        (project.project.folder / "problem.py").write_text(WITH_A_GP.format(points=points))
        return project

    message = refusal(with_points(120), 1.2)
    parts = [float(each.replace(",", "")) for each in re.findall(r"([\d,]+) \( *\d+%\) for ", message)]
    assert sum(parts) == number(r"at least ([\d,]+)", message)
    assert "held values in problem.py" in message and "compression.error" not in message.partition("make it fit")[2]
    points = int(1.2 * number(r"to (\d+)% of their operations", message))
    assert generated(with_points(points), 1.2)


def test_each_setting_that_is_offered_fits(paper):
    message = refusal(paper, 3)
    offered = {key: number(rf"controller\.{key} = (\d+(\.\d+)?)", message) for key in ("horizon", "period")}
    assert generated(paper, 3, horizon=int(offered["horizon"])) and generated(paper, 3, period=offered["period"])
    assert refusal(paper, 3, horizon=int(offered["horizon"]) + 1)
    assert generated(paper, 3 / (1 + number(r"by (\d+)%", message) / 100))
