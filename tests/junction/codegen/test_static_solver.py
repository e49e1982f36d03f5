"""The static backend, against tightly converged acados on the same quadratic programs."""

import numpy as np
import pytest
from driving import closed_loop
from places import C_PROGRAMS
from running import run

from gpmpc_codegen.codegen.elementary import ELEMENTARY
from gpmpc_codegen.commands.junction.simulate import project_scenario
from gpmpc_codegen.junction.runtime.controller import Probe
from gpmpc_codegen.junction.verification.equivalence import record_trace
from gpmpc_codegen.junction.verification.solver_accuracy import ORACLE, TIGHT, hard_problems, input_errors


@pytest.mark.parametrize("site", ["paper", "dlr"])
def test_inputs_agree_with_acados_in_closed_loop_and_in_hard_cases(request, site):
    project = request.getfixturevalue(site)
    with Probe(project.build("host", "static")) as poser:
        problems = record_trace(project.design, project_scenario(project, crowded=True), poser).posed
        problems += hard_problems(project.design, poser, 200, seed=1)
    solvers = {
        name: Probe(project.variant(solver=settings).build("host", "static"))
        for name, settings in (("tight", TIGHT), ("single", {"precision": "float32"}))
    }
    errors = input_errors(
        problems, [Probe(project.variant(solver=changes).build("host", "acados")) for changes in ORACLE], solvers
    )
    assert len(errors["tight"]) >= 0.98 * len(problems)
    assert errors["tight"].max() <= 1e-4
    assert np.mean(errors["single"] <= 0.02) >= 0.999


def test_out_of_iterations_it_says_so_and_stays_safe(own_paper):
    steps = closed_loop(own_paper(add="[solver]\nmax_iterations = 1\n"), "static")
    failed = [step.reply for step in steps if step.reply.status == "fallback"]
    assert failed and all(each.iterations == 1 and -6 <= each.acceleration <= 3 for each in failed)
    assert min(np.hypot(step.vehicles[0].x - step.ego.x, step.vehicles[0].y - step.ego.y) for step in steps) > 5


@pytest.mark.parametrize("precision", ["float32", "float64"])
def test_the_elementary_functions_keep_their_error_bounds(paper, tmp_path, precision):
    folder = paper.variant(solver={"precision": precision}).build("host", "static").folder
    source = C_PROGRAMS / "elementary_errors.c"
    run(
        "cc",
        "-O2",
        "-ffp-contract=off",
        source,
        f"-I{folder}/include",
        f"-I{folder}/src",
        "-lm",
        "-o",
        tmp_path / "errors",
    )
    exponential, turn = map(float, run(tmp_path / "errors").split())
    assert 0 < exponential <= ELEMENTARY[precision == "float32"].exp_error
    assert 0 < turn <= 2 * np.finfo(precision).eps
