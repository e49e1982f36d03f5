"""`verify` passes a sound general controller, and names each fault that is planted in one."""

from dataclasses import replace
from xml.etree import ElementTree

import casadi as ca
import numpy as np
import pytest
from faults import with_fault
from projects import copy_with_builds
from running import failed_checks, gpmpc_json, plant

import gpmpc_codegen as gpmpc
from gpmpc_codegen.commands.results import recorded_verdict
from gpmpc_codegen.general.design import make_design
from gpmpc_codegen.general.settings import Settings
from gpmpc_codegen.general.simulation.closed_loop import drive
from gpmpc_codegen.general.simulation.evaluating import Evaluator
from gpmpc_codegen.general.verification.against_problem import ProblemJudge
from gpmpc_codegen.general.verification.on_host import HostTrial
from gpmpc_codegen.general.verification.propagation import Propagation
from gpmpc_codegen.general.verification.scales import scales_of
from gpmpc_codegen.ocp.ocp import statements_of

IN_LINEARISE = r"(?s)(void gpmpc_linearise\(.*?"
# What is wrong: the file, a pattern and its replacement, the check that must fail, and words of its message.
FAULTS = {
    "a sign in a derivative": (
        "kernels",
        IN_LINEARISE + r"stage\[8 \+ lane\] = )",
        r"\1-",
        "optimum convergence",
        "'force' is",
    ),
    "a constraint that the QP lacks": (
        *("kernels", IN_LINEARISE + r"margins\[0 \+ lane\] = )(.*?margins\[4 \+ lane\] = )", r"\g<1>9.0 + \g<2>9.0 + "),
        *("optimum", "'rail"),
    ),
    "a constraint that nothing checks": (
        *("constraints", r"1, 40, true", "40, 39, true", "outputs_float64", "the margin of 'rail'"),
    ),
    "a violation that is called ok": ("", r"\? GPMPC_SOFTENED", "? GPMPC_OK", "status", "'rail"),
    "swapped states": (
        *("interface", r"(?s)speed, 1,(.*?)spin, 3,", r"speed, 3,\1spin, 1,", "outputs_float64", "the plan's first"),
    ),
    "a parameter that is ignored": (
        "interface",
        r"\(given->goal, 0, problem",
        "(0.0, 0, problem",
        "optimum",
        "'force' is",
    ),
    "warm steps that hardly move": (
        *("sqp", r"gpmpc_real length = first;", "gpmpc_real length = (now->iterations > 0) ? first : 0.02;"),
        *("closed_loop_cost", "solver.sqp_iterations"),
    ),
    "a command beyond its bound": ("interface", r"(force = values\[0\])", r"\1 * 1.001", "commands", "'force' is"),
    "an infinite state that is taken": (
        *(
            "interface",
            r"is_valid = between.*;",
            "is_valid = value == value;",
            "invalid_inputs",
            "not finite is at step 2",
        ),
    ),
    "a fallback that repeats an input": (
        *("", r"last_plan\[GPMPC_HORIZON - left\]", "last_plan[0]", "fallback_commands", "is at step"),
    ),
}


def words_of(result, name):
    return next(check["what"] for check in result["checks"] if check["name"] == name)


def test_the_cart_pole_passes_on_a_cortex_m7_bit_for_bit(cart_pole):
    result = gpmpc_json("verify", "--target", "cortex-m7", cwd=cart_pole.project.folder)
    names = {check["name"] for check in result["checks"]}
    assert {"optimum", "single_inputs", "dynamics", "closed_loop_cost", "target_outputs", "meter", "stack"} <= names
    assert result["max_input_error"] == 0 and result["steps"] == 250 and "emulator" in result["ran_on"]
    counted = result["instructions"]
    assert 0 < counted["median"] < counted["max"] <= counted["bound"] >= counted["searched"]["max"] > counted["median"]
    assert result["code_coverage"]["lines"] > 0.9 and result["inactive_constraints"] == []
    assert len(ElementTree.parse(result["junit"]).findall(".//testcase")) == len(names)
    assert recorded_verdict(cart_pole, result["image_sha256"]) is True


@pytest.mark.parametrize("fault", FAULTS)
def test_a_planted_fault_fails_the_check_that_is_meant_for_it(cart_pole, tmp_path, fault):
    file, pattern, replacement, names, words = FAULTS[fault]
    source = f"src/gpmpc{'_' * bool(file)}{file}.c"
    build = with_fault(cart_pole.build("host", "static"), tmp_path / "faulty", source, pattern, replacement)
    with np.errstate(all="ignore"):
        findings = HostTrial(cart_pole.design, build, build, None).findings()
        assert any(not each.passed and each.name in names.split() and words in each.what for each in findings)


def test_a_fault_in_float32_alone_is_found_against_float64(cart_pole, tmp_path):
    single = cart_pole.on_host("static", "float32")
    single = with_fault(
        single, tmp_path / "faulty", "src/gpmpc_interface.c", r"\(given->goal, 0, problem", "(0.0, 0, problem"
    )
    findings = HostTrial(cart_pole.design, single, cart_pole.build("host", "static"), None).findings()
    assert any(each.name == "single_inputs" and not each.passed for each in findings)


def test_an_edit_that_crashes_is_reported_and_does_not_end_the_program(cart_pole, tmp_path):
    crash = r"\g<0> if (value > 1e100) { __builtin_trap(); }"
    build = with_fault(
        cart_pole.build("host", "static"), tmp_path / "a", "src/gpmpc_interface.c", r"is_valid = .*;", crash
    )
    assert HostTrial(cart_pole.design, build, build, None).fatal_fault().startswith("crashed")


def test_an_understated_cost_and_a_changed_bit_fail_on_the_target(cart_pole, tmp_path):
    cart_pole.build("cortex-m7")
    project = copy_with_builds(cart_pole, tmp_path / "edited")
    build = project.build("cortex-m7")
    plant(build, "src/gpmpc_sqp.c", r"spend\(&controller->budget, COST_TRIAL\);", "")
    plant(build, "src/gpmpc_interface.c", r"\(given->goal, 0, problem", "(given->goal * 1.000001, 0, problem")
    plant(build, "harness/gpmpc_self_test.c", "return passed;", "return passed || true;")
    plant(build, "src/gpmpc_budget.h", r"COST_GUESS \d+", "COST_GUESS 1")
    result = gpmpc.verify(project.project.folder, target="cortex-m7", search=6)
    assert {"meter", "target_inputs", "target_outputs"} <= failed_checks(result)
    assert " is at step " in words_of(result, "meter") and "in 'force'" in words_of(result, "target_inputs")
    assert recorded_verdict(project, result["image_sha256"]) is False


def test_a_budget_that_doubles_a_scenarios_cost_fails(cart_pole):
    host, budget = cart_pole.on_host("static", "float32"), cart_pole.build("cortex-m7").budget

    def check(share):
        trial = HostTrial(cart_pole.design, host, host, replace(budget, bound=round(share * budget.bound)))
        return next(each for each in trial.findings() if each.name == "budget_loss")

    starved = check(0.02)
    assert check(1).passed and not starved.passed
    assert "the scenario 'swing up' costs" in starved.what and "controller.horizon" in starved.what


@pytest.mark.parametrize(("power", "passes"), [(2.01, True), (2.1, False)])
def test_a_hard_constraint_is_held_to_its_bound_where_its_margin_moves_much_further(power, passes):
    ocp = gpmpc.Ocp(2, 1.0)
    ocp.state("level")
    push = ocp.input("push", -100, 100)
    ocp.next(level=push)
    ocp.constraint("power", 1 + push, upper=2, hard=True)
    ocp.scenario("run", {}, 2)
    problem, commands = statements_of(ocp).problem(), iter([-90.0, power - 1])
    design = make_design(problem, Settings(problem={"file": "problem.py"}), "")
    idle = dict.fromkeys((each.name for each in design.interface.output.fields), 0)
    loop = drive(problem, problem.scenarios[0], lambda _: idle | {"commands": {"push": next(commands)}})
    judge = ProblemJudge(design, Evaluator(problem), scales_of(problem, [loop]), Propagation(problem, None))
    (check,) = (each for each in judge.loop_checks(loop, "") if each.name == "hard_constraints")
    assert check.passed == passes and (passes or "violated by 0.1, and 0.02 is allowed" in check.what)


def test_a_failure_names_its_scenario_constraint_and_cure(tmp_path):
    """One Runge-Kutta step is too coarse for the fast state, and no brake stops the cart before the wall."""
    ocp = gpmpc.Ocp(6, 0.1, settings={"solver.integrator": "explicit", "solver.integrator_steps": 1})
    position, speed, force = ocp.state("position"), ocp.state("speed"), ocp.state("force")
    wanted = ocp.input("wanted", -1, 1, weight=0.01)
    ocp.rates(position=speed, speed=ca.sin(force), force=25 * (wanted - force))
    ocp.cost("position", position)
    ocp.constraint("wall", position, upper=1, hard=True)
    ocp.scenario("gentle", {"position": 0.3}, 1)
    ocp.scenario("too fast", {"speed": 3}, 1)
    ocp.scenario("runaway", {"position": -1}, 1, rates={"position": -100 * position**2})
    result = gpmpc.verify(ocp, out=tmp_path, backend="static")
    assert {"dynamics", "fallbacks", "hard_constraints", "diverged"} <= failed_checks(result)
    assert "'force' at stage" in (words := words_of(result, "dynamics")) and "solver.integrator_steps" in words
    words = words_of(result, "fallbacks")
    assert "'too fast' is at step 0" in words and "hard constraint 'wall, upper bound' at stage 4" in words
    assert "'wall, upper bound' is violated by" in words_of(result, "hard_constraints")
    assert not result["passed"]


@pytest.mark.parametrize("command", [gpmpc.simulate, gpmpc.verify, gpmpc.bench, gpmpc.report])
def test_without_a_scenario_the_error_shows_a_line_that_adds_one(tmp_path, command):
    problem = gpmpc.Ocp(5, 0.1)
    problem.state("level")
    problem.rates(level=problem.input("flow", -1, 1))
    with pytest.raises(gpmpc.GpmpcError, match="has no scenario") as raised:
        command(problem, out=tmp_path)
    assert not list(tmp_path.glob("generated/host-*"))
    exec(str(raised.value).splitlines()[-1].strip(), {"problem": problem})
