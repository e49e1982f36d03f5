"""A user's own vehicle model, costs and constraints, through both backends and onto a microcontroller."""

import math
import runpy
import sys
from dataclasses import replace
from pathlib import Path

import casadi as ca
import numpy as np
import pandas as pd
import pytest
from faults import with_fault
from junction_projects import copy_project, cut_scenario
from misra import misra_findings
from places import CHECKOUT
from projects import shared_project
from running import failed_checks, gpmpc_json, plant, run
from scipy.integrate import solve_ivp

import gpmpc_codegen as gpmpc
from gpmpc_codegen.codegen.elementary import ELEMENTARY
from gpmpc_codegen.codegen.kernels import emit_kernel
from gpmpc_codegen.codegen.render import render
from gpmpc_codegen.commands.junction.campaign_driving import Driving
from gpmpc_codegen.commands.junction.campaign_plan import combine
from gpmpc_codegen.commands.junction.campaign_sites import choose_routes
from gpmpc_codegen.commands.junction.replayed_campaign import replayed_campaign
from gpmpc_codegen.commands.junction.replayed_plan import plan_replays
from gpmpc_codegen.commands.junction.stand_in import StandIn
from gpmpc_codegen.commands.junction.traffic_campaign import traffic_campaign
from gpmpc_codegen.commands.junction.traffic_plan import plan_traffic
from gpmpc_codegen.commands.junction.verify import verify_build
from gpmpc_codegen.junction.report import wording
from gpmpc_codegen.junction.runtime.controller import Controller
from gpmpc_codegen.junction.runtime.interface import Request
from gpmpc_codegen.junction.symbolic.ocp import make_ocp
from gpmpc_codegen.junction.traffic.closed_loop import Scenario, drive, ego_on_route
from gpmpc_codegen.junction.traffic.workers import files_to_run
from gpmpc_codegen.ocp.operations import OF_A_TURN, OPERATIONS, TRANSFERS
from gpmpc_codegen.resources import EXAMPLES

# Four-wheel steering with drag. It has one of everything, under names that the OCP has too.
EVERYTHING = """
import casadi as ca

def define(problem):
    rear = problem.state("rows", limit=0.2)
    command = problem.input("rear_steering", -0.1, 0.1, weight=5)
    drag, limit = problem.parameter("Cd", 0.002, 0, 0.004), problem.parameter("limit", 7.0, 6.5, 20)
    slip = ca.atan((ca.tan(problem.steering) + ca.tan(rear)) / 2)
    problem.rates(
        x=problem.speed * ca.cos(problem.heading + slip),
        y=problem.speed * ca.sin(problem.heading + slip),
        heading=problem.speed * ca.cos(slip) * (ca.tan(problem.steering) - ca.tan(rear)) / problem.ego.wheelbase,
        speed=problem.acceleration - drag * problem.speed**2,
        rows=(command - rear) / 0.012,
    )
    problem.cost("keeps_left", problem.offset - 0.3, weight=problem.parameter("leftness", 0, 0, 100))
    problem.cost("gentle", problem.acceleration_command, weight=0.1)
    problem.constraint("slow", problem.speed, upper=limit, hard=True)
    problem.constraint("power", 1500 * problem.acceleration_command * problem.speed, upper=9000, price=1.0)
    engine = ca.interpolant("engine", "linear", [[0, 3, 6, 15]], [3.0, 2.5, 2.0, 1.8])
    problem.constraint("engine", problem.acceleration_command - engine(problem.speed), upper=0, hard=True)
    problem.tune("speed", 0.5, 2)
"""
START = gpmpc.Ego(15.0, -20.0, 3.0, 2.066)


@pytest.fixture(scope="module")
def everything(paper, tmp_path_factory):
    def create(folder):
        cut_scenario(copy_project(paper, folder, [("8.3333", "6.4")], '[problem]\nfile = "problem.py"\n'))
        (folder / "problem.py").write_text(EVERYTHING)

    return shared_project(tmp_path_factory, "everything", create)


def driven(project, backend, steps=150, start=START, **request):
    scenario = Scenario("", start, (), 0, steps, requests=((0.0, Request(**request)),))
    with Controller(project.build("host", backend)) as controller:
        return list(drive(project.design, scenario, controller.step))


@pytest.mark.long
@pytest.mark.parametrize("target", ["host", "cortex-m7"])
def test_the_example_is_verified_and_fits_the_period(own_problem, target):
    result = gpmpc.verify(own_problem.project.folder, target=target)
    assert not failed_checks(result) and result["backend"] == ("static" if target == "cortex-m7" else "acados")
    assert target != "cortex-m7" or result["instructions"]["searched"]["max"] <= result["instructions"]["bound"]


def test_the_residual_at_least_halves_the_distance_from_the_route_on_commonroads_plant(own_problem):
    offsets = runpy.run_path(str(CHECKOUT / "benchmarks/residual.py"))["offsets"]
    with Controller(own_problem.build("host", "static")) as controller:
        without, with_it = (offsets(own_problem.design, controller, trust) for trust in (0.0, 1.0))
    assert 2 * with_it.max() < without.max() and 2 * with_it.std() < without.std()


def test_the_example_stays_at_rest_and_then_sets_out(own_problem):
    start = ego_on_route(own_problem.design, 70.0, 0.0)
    waiting, going = (driven(own_problem, "static", 100, start, set_speed=speed) for speed in (0.0, None))
    assert math.hypot(waiting[-1].ego.x - start.x, waiting[-1].ego.y - start.y) < 0.01
    assert abs(waiting[-1].ego.heading - start.heading) < 1e-3 and going[-1].ego.speed > 4
    assert all(step.reply.plan is not None for step in waiting + going)


def test_the_examples_drives_are_what_its_script_records(tmp_path):
    run(sys.executable, EXAMPLES / "own-problem/record_drives.py", cwd=tmp_path)
    found, shipped = (pd.read_csv(folder / "drives.csv") for folder in (tmp_path, EXAMPLES / "own-problem"))
    np.testing.assert_allclose(found, shipped, rtol=0, atol=2e-4)  # they are rounded to 1e-4


@pytest.mark.parametrize("target", ["aarch64-linux", "cortex-m7"])
def test_a_problem_with_one_of_everything_is_verified(everything, target):
    assert not failed_checks(gpmpc.verify(everything.project.folder, target=target, search=12))


def test_its_model_follows_the_users_equations(everything):
    def rate(_, state):
        _, _, speed, heading, steering, rear = state
        slip = math.atan((math.tan(steering) + math.tan(rear)) / 2)
        turning = speed * math.cos(slip) * (math.tan(steering) - math.tan(rear)) / 2.7
        moving = speed * math.cos(heading + slip), speed * math.sin(heading + slip)
        return [*moving, 1.5 - 0.003 * speed**2, turning, 0.4, (0.08 - rear) / 0.012]

    vehicle, start = (
        make_ocp(everything.design).vehicle,
        {"speed": 9, "heading": 0.7, "steering": 0.2, "user_rows": 0.07},
    )
    after = vehicle.step(0.04)([start.get(name, 0) for name in vehicle.states], [1.5, 0.4, 0.08], [0.003, 7, 0, 1])
    found = [float(after[vehicle.states.index(name)]) for name in ("x", "y", *start)]
    expected = solve_ivp(rate, (0, 0.04), [0, 0, *start.values()], rtol=1e-11, atol=1e-12).y[:, -1]
    assert everything.problem.substeps == 2
    np.testing.assert_allclose(found, expected, rtol=0, atol=5e-4)  # the rear wheels settle within a third of a period


@pytest.mark.parametrize("backend", ["static", "acados"])
def test_its_constraints_hold_and_its_parameters_act(everything, backend):
    faster = everything.variant(ego={"speed": 8.3333})
    usual, changed = driven(faster, backend), driven(faster, backend, parameters={"limit": 20, "leftness": 100})
    assert 6.9 < max(step.ego.speed for step in usual) < 7.001 and max(step.ego.speed for step in changed) > 8
    assert 8500 < max(1500 * step.reply.acceleration * step.ego.speed for step in usual + changed) < 9001
    curve, origin = faster.design.route.curve, faster.model.origin
    offsets = [float(curve.project(np.array([own[-1].ego.x, own[-1].ego.y]) - origin)[1]) for own in (usual, changed)]
    assert offsets == pytest.approx([0, 0.3 * 100 / (100 + 50)], abs=0.01)
    assert 0.01 < max(abs(step.reply.commands["rear_steering"]) for step in changed) <= 0.1
    assert {step.reply.status for step in usual + changed} == {"ok"}


@pytest.mark.parametrize("backend", ["static", "acados"])
def test_a_hard_constraint_that_cannot_be_met_gives_the_fallback_until_it_can(everything, backend):
    steps = driven(everything, backend, 40, gpmpc.Ego(15.0, -20.0, 8.0, 2.066))
    assert steps[0].reply.status == "fallback" and steps[0].reply.acceleration < -1
    assert steps[0].reply.commands == {"rear_steering": 0.0} and steps[-1].reply.status == "ok"


def test_a_value_out_of_range_is_flagged_and_the_last_valid_ones_stay(own_problem):
    ego = ego_on_route(own_problem.design, 65.0)
    with Controller(own_problem.build("host", "static")) as controller:

        def second_step(**given):
            controller.reset()
            controller.step(ego, parameters={"trust": 0.0})
            return controller.step(ego, **given)

        kept, default = second_step(parameters={"trust": 0.0}), second_step()
        for bad in ({"trust": 1.5}, {"mass": math.nan}):
            flagged = second_step(parameters=bad)
            assert (
                flagged.status == "invalid_input"
                and flagged.steering_rate == kept.steering_rate != default.steering_rate
            )
        assert second_step(states={"yaw_rate": 0.25}).states["yaw_rate"] == 0.25
        wild = second_step(states={"yaw_rate": 30.0})
        assert wild.status == "invalid_input" and wild.states == default.states
        with pytest.raises(gpmpc.GpmpcError, match="Did you mean 'mass'"):
            controller.step(ego, parameters={"mas": 1500})
        with pytest.raises(gpmpc.GpmpcError, match="no measured state 'slip_angle'"):
            controller.step(ego, states={"slip_angle": 0.0})


def test_a_model_that_breaks_down_at_run_time_gives_the_fallback_and_recovers(own_paper):
    project = own_paper(add='[problem]\nfile = "problem.py"\n')
    source = "import casadi\ndef define(p):\n    p.state('root')\n    p.rates(root=casadi.sqrt(20 - p.speed))\n"
    (project.project.folder / "problem.py").write_text(source)
    with Controller(project.build("host", "static")) as controller:
        outputs = [controller.step(gpmpc.Ego(15.0, -20.0, speed, 2.066)) for speed in (8, 25, 25, 8, 8)]
    assert [each.status for each in outputs] == ["ok", "fallback", "fallback", "ok", "ok"]
    assert all(math.isfinite(each.acceleration + each.steering_rate + each.states["root"]) for each in outputs)


def test_simulate_takes_parameters_and_shows_what_a_problem_adds(everything):
    command = "simulate", "--backend", "static", "--project", everything.project.folder, "--parameter"
    own = {each["name"]: each for each in gpmpc_json(*command, "limit=9", "--parameter", "leftness=100")["own"]}
    assert own["slow: margin to its upper bound"]["least"] == pytest.approx(9 - 6.4, abs=0.05)
    assert 0.01 < own["rows"]["most"] <= own["rear_steering"]["most"] <= 0.1
    for wrong, told in (("limit=fast", "from 6.5 to 20"), ("limt=7", "Did you mean 'limit'")):
        assert told in gpmpc_json(*command, wrong, status=2)["error"]


def test_each_kind_of_campaign_scores_the_constraints_on_what_the_plant_did(own_problem, tmp_path, monkeypatch):
    """A controller that never reads its limit of 7 m/s drives at the 8.33 m/s of its route."""
    (tmp_path / "problem.py").write_text("""def define(p):
    limit = p.parameter("limit", 7.0, 6.5, 20)
    p.constraint("slow", p.speed, upper=limit, hard=True)
    p.constraint("twice", 2 * p.speed, upper=2 * limit + 1)
""")
    project = own_problem.variant(ego={"speed": 8.3333}, problem={"file": str(tmp_path / "problem.py")})
    sound = project.build("host", "static")
    faulty = with_fault(sound, tmp_path / "faulty", "src/gpmpc_user_problem.c", "taken->limit", "20.0")

    def campaigns(build, **parameters):
        monkeypatch.setattr(
            "gpmpc_codegen.commands.junction.campaign_driving.files_to_run", lambda _: files_to_run(build)
        )
        conditions, driving = combine(project, parameters=parameters), Driving(StandIn("static"), workers=1)
        replays = plan_replays(project, choose_routes(project, [], False), {"single": 1}, 0, conditions)
        yield replayed_campaign(project, replays, driving)
        yield traffic_campaign(project, plan_traffic(project, None, [], 1, 0, conditions=conditions), driving)

    for result in campaigns(faulty):
        slow, twice = result.own_constraints
        assert (slow.name, slow.hard, slow.runs_broken, result.passed) == ("slow", True, 1, False)
        assert slow.largest_excess == pytest.approx(8.3333 - 7, abs=0.1)
        assert twice.largest_excess_share == pytest.approx((2 * slow.largest_excess - 1) / 15) and not twice.fails
        assert result.incidents[0].broken_rules == [f"broke your hard constraint 'slow' by {slow.largest_excess:.3g}"]
        assert "soft constraint 'twice' was broken in 1 of 1 runs" in wording.outcome(replace(result, passed=True))
    for result in (*campaigns(sound), *campaigns(faulty, limit="9")):
        assert [each.runs_broken for each in result.own_constraints] == [0, 0]
    told = gpmpc_json("campaign", "--parameter", "mas=7", "--project", own_problem.project.folder, status=2)
    assert "Did you mean 'mass'" in told["error"]


def test_the_users_names_are_in_the_c_api(everything, tmp_path):
    bundle = everything.build("host", "static").deliverable
    (tmp_path / "task.c").write_text("""#include "gpmpc.h"
        int main(void) {
            static gpmpc_controller controller; static gpmpc_output output;
            gpmpc_own_parameters parameters = gpmpc_default_parameters;
            const gpmpc_inputs inputs = {.ego = {15, -20, 5, 2.066, 0}, .parameters = &parameters};
            gpmpc_init(&controller);
            gpmpc_drive(&controller, &inputs, &output);
            const double usual = output.commands.rear_steering;
            parameters.leftness = 100; /* the rear wheels turn right, to swing the nose left */
            gpmpc_reset(&controller);
            gpmpc_drive(&controller, &inputs, &output);
            return !(parameters.Cd == 0.002 && output.commands.rear_steering < usual - 0.05 && output.states.rows == 0);
        }""")
    run("cc", "-Wall", "-Werror", f"-I{bundle}/include", "task.c", bundle / "lib/libgpmpc.a", "-lm", cwd=tmp_path)
    run(tmp_path / "a.out")


def test_verify_catches_a_parameter_that_does_not_arrive(everything):
    project = everything.variant(verify={"input_tolerance": 0.051})
    plant(project.build("host", "static"), "src/gpmpc_user_problem.c", r"taken->Cd", "0.002")
    assert "problem" in {each.name for each in verify_build(project, "host", "static").checks if not each.passed}


def test_what_a_problem_adds_passes_the_misra_check(everything):
    """Rule 8.7 asks who calls a function, and the callers are left out here to save time."""
    found = misra_findings(everything.build("cortex-m7").folder, "src/gpmpc_user_problem.c", "src/gpmpc_kernels.c")
    assert [each for each in found if not each.startswith("misra-c2012-8.7:")] == []


@pytest.mark.parametrize("single", [False, True])
def test_every_operation_agrees_with_casadi(tmp_path, single):
    a, b = ca.SX.sym("a"), ca.SX.sym("b")
    size, unit = ca.fabs(a) + 1e-3, ca.sin(a)
    values = [
        *(
            ca.log(size**4),
            ca.log1p(size),
            size**b,
            size**1.5,
            ca.exp(b),
            ca.expm1(b),
            ca.tanh(a),
            ca.sinh(b),
            ca.cosh(b),
        ),
        *(
            ca.atan(a),
            ca.atan2(a, b),
            ca.asin(0.9 * unit),
            ca.acos(0.9 * unit),
            ca.cos(a),
            ca.tan(b / 3),
            ca.hypot(a, b),
        ),
        *(
            ca.sign(a),
            ca.copysign(a, b),
            ca.if_else(a < b, -a, 2 * b),
            ca.logic_and(a <= 0, b != 0),
            ca.logic_or(a == 0, b < 1),
        ),
        *(ca.fmin(a, b), ca.fmax(a, b), 1 / size, b / size, ca.sqrt(size) - b),
        *(ca.floor(a), ca.ceil(a), ca.erf(a / 4), ca.asinh(a), ca.acosh(1 + size), ca.atanh(0.9 * unit)),
        *(ca.fmod(a, 1.75), ca.remainder(a, 1.75), (a / 8) ** ca.ceil(ca.fabs(b)), ca.fabs(a) ** 0.01),
    ]
    both = ca.vertcat(a, b)
    function = ca.Function("all", [both], [ca.vertcat(*values)], ["both"], ["values"])
    codes = {function.instruction_id(step) for step in range(function.n_instructions())}
    assert codes | {ca.OP_TWICE} >= {*OPERATIONS, *OF_A_TURN, *TRANSFERS}
    real = np.float32 if single else np.float64
    points = np.vstack(
        [np.random.default_rng(0).uniform([-30, -3], [30, 3], (3000, 2)), [[0, 0], [0, -1], [1, 0]]]
    ).astype(real)
    context = {"banner": "", "elementary": ELEMENTARY[single]}
    for name, text in render(["arithmetic", "functions"], "gpmpc", single, context).items():
        (tmp_path / Path(name).name).write_text(text)
    (tmp_path / "gpmpc.h").write_text(
        f"#include <stdbool.h>\n#include <stdint.h>\ntypedef {'float' if single else 'double'} gpmpc_real;"
    )
    main = f'gpmpc_real in[2], out[{len(values)}]; FILE *given = fopen("in", "rb"), *found = fopen("out", "wb");'
    main += "while (fread(in, sizeof in, 1, given)) { gpmpc_all(in, out); fwrite(out, sizeof out, 1, found); }"
    kernel = emit_kernel("gpmpc", "all", "", function, single).definition
    (tmp_path / "all.c").write_text(
        f'#include <stdio.h>\n#include "gpmpc_functions.h"\n{kernel}\nint main(void) {{ {main} }}'
    )
    points.tofile(tmp_path / "in")
    run("cc", "-O2", "-Wall", "-Wextra", "-Wconversion", "-Wdouble-promotion", "-Werror", "all.c", "-lm", cwd=tmp_path)
    run(tmp_path / "a.out", cwd=tmp_path)
    expected = function.map(len(points))(points.T.astype(float)).full().T
    units = 32 * np.finfo(real).eps  # a power multiplies its logarithm's error by up to 20
    np.testing.assert_allclose(
        np.fromfile(tmp_path / "out", real).reshape(expected.shape), expected, rtol=units, atol=units
    )
