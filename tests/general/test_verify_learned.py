"""`verify` passes sound controllers with GPs and modes, and names each fault that is planted in one."""

import numpy as np
import pytest
from faults import with_fault
from running import failed_checks

import gpmpc_codegen as gpmpc
from gpmpc_codegen.general.controller import OcpProbe
from gpmpc_codegen.general.simulation.closed_loop import drive
from gpmpc_codegen.general.simulation.evaluating import Evaluator
from gpmpc_codegen.general.verification.against_ipopt import IpoptJudge
from gpmpc_codegen.general.verification.benchmark import contenders, posed, race
from gpmpc_codegen.general.verification.faults import fault_checks
from gpmpc_codegen.general.verification.on_host import HostTrial
from gpmpc_codegen.general.verification.propagation import Propagation
from gpmpc_codegen.general.verification.runs import play
from gpmpc_codegen.general.verification.samples import sample_at
from gpmpc_codegen.general.verification.scales import scales_of

# What is wrong: the example, the file, a pattern and its replacement, the check that must fail, and words that it says.
FAULTS = {
    "a GP's weight": (
        *("learned_pendulum", "posterior", r"weights0\[\d+\] = \{\s*", r"\g<0>0.1 + "),
        *("optimum", "'torque' is"),
    ),
    "a variance table": (
        *("learned_pendulum", "posterior", r"lowering0\[\d+\] = \{\s*", r"\g<0>1.01 * "),
        *("deviations", "that of '"),
    ),
    "a quantile": (
        "learned_pendulum",
        "tighten",
        r"\{2\.326\d*",
        "{2.25",
        "outputs_float64",
        "the margin of 'end_stop'",
    ),
    "the feedback's sign": (
        *(
            "learned_pendulum",
            "kernels",
            r"(?s)(void gpmpc_propagation\(.*)\(-5\.0\)(.*?)\(-3\.5\)",
            r"\g<1>5.0\g<2>3.5",
        ),
        *("deviations", "that of '"),
    ),
    "tightenings that warm steps keep": (
        *(
            "learned_pendulum",
            "sqp",
            r"= (gpmpc_tighten\(controller, is_steady\))",
            r"= (*is_steady = controller->run.is_settled) ? no_reason() : \1",
        ),
        *("deviations", "the scenario 'raise' is at step"),
    ),
    "a mode that takes another's GP": (
        "cut_in",
        "learned",
        r"\{0, 1, 2\}",
        "{0, 2, 2}",
        "deviations",
        "the mode 'settles'",
    ),
    "shared inputs that differ": (
        *("cut_in", "sqp", r"const gpmpc_real input = ", r"\g<0>((node == (GPMPC_STAGES + 2)) ? 0.01 : 0.0) + "),
        *("outputs_float64", "the shared steps of 'request'"),
    ),
    "probabilities that weigh nothing": (
        "cut_in",
        "modes",
        r"real_sqrt\(probabilities\[mode\]\)",
        "ONE",
        "outputs_float64",
        "the cost",
    ),
    "a dropped mode whose constraint stays": (
        *("cut_in", "modes", r"(?s)\n    remove_dropped\(controller\);", ""),
        *("outputs_float64", "the margin of 'headway'"),
    ),
    "a mode that does not come back": (
        *("cut_in", "modes", r"\n    add_returning\(controller\);", r"if (!controller->run.has_guess) {\g<0>}"),
        *("outputs_float64", "brings it back"),
    ),
}


@pytest.mark.parametrize("example", ["learned_pendulum", "cut_in"])
def test_an_example_passes_with_its_chance_constraint_active(request, example):
    result = gpmpc.verify(request.getfixturevalue(example).project.folder, backend="static")
    assert not failed_checks(result) and result["inactive_constraints"] == []
    assert {"deviations", "optimum", "closed_loop_cost"} <= {each["name"] for each in result["checks"]}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_planted_fault_fails_the_check_that_is_meant_for_it(request, tmp_path, fault):
    example, file, pattern, replacement, name, words = FAULTS[fault]
    project = request.getfixturevalue(example)
    build = with_fault(project.build("host", "static"), tmp_path / "a", f"src/gpmpc_{file}.c", pattern, replacement)
    with np.errstate(all="ignore"):
        findings = HostTrial(project.design, build, build, None).findings()
        assert any(not each.passed and each.name == name and words in each.what for each in findings)


def test_a_probability_above_one_that_is_taken_fails(cut_in, tmp_path):
    build = cut_in.build("host", "static")
    build = with_fault(build, tmp_path / "a", "src/gpmpc_interface.c", r"(values\[mode\], 0.0), 1.0", r"\1, 2.0")
    trial = HostTrial(cut_in.design, build, build, None)
    found = [check for each in trial.faults for check in fault_checks(cut_in.design, each, play(each, trial.twin))]
    assert [each.name for each in found if not each.passed] == ["invalid_inputs"]


def test_the_benchmarks_solvers_agree_on_a_tree_while_modes_are_dropped(cut_in):
    problem, probe = cut_in.problem, OcpProbe(cut_in.build("host", "static"))
    loop = drive(problem, problem.scenarios[1], probe.take)
    given = Evaluator(problem), scales_of(problem, [loop]), Propagation(problem, cut_in.design.method)
    judge, last = IpoptJudge(cut_in.design, *given), np.flatnonzero(loop.probabilities.all(axis=1))[-1]
    steps = [posed(judge, sample_at(loop, step), loop.outputs[step], step > last) for step in range(last, last + 3)]
    solvers = {name: each for name, each in contenders(judge, {"static": probe}).items() if name != "ipopt"}
    for name, solved in race(solvers, steps, judge, "").items():
        assert solved.failures == 0 and solved.error < 2e-3, name  # the limit of verify's check `optimum`
