"""Whatever the input, a step gives a finite command within its bounds, says what went wrong, and recovers."""

import casadi as ca
import numpy as np
import pytest
from faults import with_fault
from hypothesis import given
from hypothesis import strategies as st
from projects import shared_project

import gpmpc_codegen as gpmpc
from gpmpc_codegen.commands.opening import located, read_pipeline
from gpmpc_codegen.general.controller import OcpProbe
from gpmpc_codegen.project.target_settings import Budget

USUAL = {"level": 1.0, "flow": 0.2}


def tank():
    """Its outflow goes with the root of its level, so an empty one has no derivative, and a negative one no model."""
    ocp = gpmpc.Ocp(15, 0.2, settings={"solver.precision": "float32"})
    level, flow, valve = ocp.state("level"), ocp.state("flow"), ocp.input("valve", 0.1, 0.9, weight=0.1)
    ocp.rates(level=flow - 0.3 * ca.sqrt(level), flow=valve - flow)
    ocp.cost("level", level - ocp.parameter("wanted", 1.2, 0, 3, per_stage=True), ocp.parameter("care", 5, 0, 100))
    ocp.constraint("brim", level, upper=2, hard=True)
    ocp.constraint("pipe", flow, upper=0.8)
    return ocp


@pytest.fixture(scope="session", params=["static", "acados"])
def folder(tmp_path_factory, request):
    project = shared_project(tmp_path_factory, "root-tank", lambda out: gpmpc.build(tank(), out=out, backend="static"))
    return project.build("host", request.param).folder


@pytest.fixture
def controller(folder):
    return gpmpc.load_controller(folder)


@pytest.mark.parametrize(
    ("states", "parameters", "status", "reason"),
    [
        ({"flow": np.nan}, {}, "invalid_input", "The state 'flow' was not finite."),
        ({"level": -np.inf}, {}, "invalid_input", "The state 'level' was not finite."),
        ({}, {"care": 101}, "invalid_input", "The parameter 'care' was not finite, or out of its range, at stage 0."),
        (
            {},
            {"wanted": [1] * 7 + [np.nan] * 9},
            "invalid_input",
            "'wanted' was not finite, or out of its range, at stage 7.",
        ),
        ({"level": -1}, {}, "fallback", "The dynamics of 'level' are not finite at stage 0."),
        (
            {"level": 0},
            {},
            "fallback",
            "A derivative of the dynamics, a cost or a constraint is not finite at stage 0.",
        ),
        # With the valve shut as far as it goes, this level is 1.98 after one period, and 2.03 after two.
        (
            {"level": 1.92, "flow": 0.8},
            {},
            "fallback",
            "No input can meet the hard constraint 'brim, upper bound' at stage 2.",
        ),
        (
            {"flow": 1.5, "level": 0.2},
            {},
            "softened",
            "The plan violates the constraint 'pipe, upper bound' at stage 1.",
        ),
    ],
)
def test_a_failed_step_says_why_and_the_next_one_is_sound(controller, states, parameters, status, reason):
    sound = controller.step(USUAL)
    failed = controller.step(USUAL | states, parameters)
    assert failed.status == status and failed.reason.endswith(reason)
    assert 0.1 <= failed.commands["valve"] <= 0.9
    after = [controller.step(USUAL) for _ in range(2)]
    assert [each.status for each in after] == ["ok", "ok"]
    assert after[1].commands["valve"] == pytest.approx(sound.commands["valve"], abs=0.01)


def test_a_cost_that_overflows_is_named(controller, folder):
    failed = controller.step(USUAL | {"level": 1e100 if "acados" in folder.name else 1e25})  # acados has float64
    assert (failed.status, failed.reason) == ("fallback", "The cost is not finite at stage 0.")
    assert [controller.step(USUAL).status for _ in range(2)] == ["ok", "ok"]


def test_an_infeasible_step_violates_as_little_as_it_can(controller):
    output = controller.step({"level": 1.99, "flow": 0.8}, {"wanted": 3})
    assert (
        output.status == "fallback"
        and output.commands["valve"] == pytest.approx(0.1)
        and output.margins["brim"] < -0.05
    )


def test_without_a_state_it_follows_its_last_plan_and_then_idles(controller):
    planned = controller.step(USUAL).plan["valve"]
    blind = [controller.step(USUAL | {"level": np.nan}) for _ in range(16)]
    assert [each.commands["valve"] for each in blind] == [*planned[1:], 0.5, 0.5]
    assert all(each.plan is None and each.cost is None for each in blind)


def test_an_invalid_parameter_leaves_the_last_valid_ones_in_force(controller):
    valid = controller.step(USUAL, {"wanted": 0.3}).commands["valve"]
    assert valid == pytest.approx(0.1) == controller.step(USUAL, {"wanted": 9}).commands["valve"]
    assert controller.step(USUAL).commands["valve"] > 0.5  # none at all are the defaults again


numbers = st.one_of(st.floats(), st.floats(-3, 3), st.floats(0, 2))


@given(st.lists(st.tuples(numbers, numbers, numbers), min_size=1, max_size=8))
def test_any_inputs_give_a_bounded_command_and_a_reset_forgets_them(folder, steps):
    controller, new = gpmpc.load_controller(folder), gpmpc.load_controller(folder)
    for level, flow, wanted in steps:
        output = controller.step({"level": level, "flow": flow}, {"wanted": wanted})
        assert 0.1 <= output.commands["valve"] <= 0.9 and (output.status == "ok") == (output.reason is None)
        assert output.plan is None or all(np.isfinite(each).all() for each in output.plan.values())
    controller.reset()
    assert np.array_equal(controller.step(USUAL).plan["valve"], new.step(USUAL).plan["valve"])


@pytest.mark.parametrize(
    ("states", "parameters", "told"),
    [
        ({"level": 1}, None, "'flow' is missing"),
        (USUAL | {"levle": 1}, None, "no state 'levle'. Did you mean 'level'"),
        ([1, 0.2], None, "go by name"),
        (USUAL, {"wanted": [1, 2]}, r"one number or the shape \(16,\)"),
        (USUAL, {"care": "much"}, "must be of numbers"),
    ],
)
def test_a_wrong_call_is_refused_with_its_cure(controller, states, parameters, told):
    with pytest.raises(gpmpc.GpmpcError, match=told):
        controller.step(states, parameters)


@pytest.mark.parametrize("precision", ["float32", "float64"])
def test_two_inputs_that_can_stand_in_for_each_other_at_no_cost_are_solved_for(tmp_path, precision):
    ocp = gpmpc.Ocp(10, 1.0, settings={"solver.precision": precision})
    level, small, large = ocp.state("level"), ocp.input("small", -1, 1, weight=0), ocp.input("large", 0, 3, weight=0)
    ocp.next(level=0.9 * level + small + large)
    ocp.cost("level", level - 2)
    controller = gpmpc.load_controller(gpmpc.build(ocp, out=tmp_path, backend="static")["directory"])
    for start in np.linspace(-20.25, 19.75, 81):
        controller.reset()
        output = controller.step({"level": start})
        assert output.status == "ok", (start, output.reason)
        assert sum(output.commands.values()) == pytest.approx(np.clip(2 - 0.9 * start, -1, 4), abs=1e-3)


def test_cruising_exactly_on_a_moving_reference_is_solved_at_once_in_float32(tmp_path):
    """The cost is zero, while the states move by metres."""
    ocp, heading = gpmpc.Ocp(16, 0.1, settings={"solver.precision": "float32"}), ca.DM([0.6, 0.8])
    position, velocity, station = ocp.state("position", size=2), ocp.state("velocity", size=2), ocp.state("station")
    ocp.rates(position=velocity, velocity=ocp.input("push", -3, 3, size=2), station=8.3 + ocp.input("hurry", -5, 5))
    ocp.cost("errors", ca.vertcat(position - station * heading, velocity - 8.3 * heading), [50, 50, 1, 1])
    controller = gpmpc.load_controller(gpmpc.build(ocp, out=tmp_path, backend="static")["directory"])
    for driven in 0.83 * np.arange(40):
        output = controller.step({"position": driven * heading, "velocity": 8.3 * heading, "station": driven})
        assert output.status == "ok" and output.iterations <= 4 * output.sqp_iterations, driven
        assert np.abs(output.commands["push"]).max() < 1e-3


@pytest.fixture(scope="session")
def motor(tmp_path_factory):
    """Currents in A and voltages in V. Its soft limit is so dear that keeping it would pay for breaking a hard one."""

    def create(folder):
        ocp = gpmpc.Ocp(4, 0.004, settings={"solver.precision": "float32"})
        current, voltage = ocp.state("current", size=2), ocp.input("voltage", -230, 230, weight=1e-3, size=2)
        induced = 90 * ca.vertcat(-0.012 * current[1], 0.0037 * current[0] + 0.66)
        ocp.rates(current=(voltage - 0.018 * current - induced) / ca.DM([0.0037, 0.012]))
        ocp.cost("error", current - ocp.parameter("wanted", [0, 0], -300, 300))
        ocp.constraint("circle", ca.sumsqr(voltage), upper=173**2, hard=True)
        ocp.constraint("power", 1.5 * ca.dot(voltage, current), lower=-20e3, hard=True)
        ocp.constraint("heat", ca.sumsqr(current), upper=240**2, penalty=10)
        gpmpc.build(ocp, out=folder, backend="static")

    return gpmpc.load_controller(shared_project(tmp_path_factory, "motor", create).build("host", "static").folder)


def test_a_soft_constraint_does_not_outbid_a_hard_one(motor):
    motor.reset()
    output = motor.step({"current": [-110, -185]}, {"wanted": [-100, -140]})
    assert output.status == "softened" and output.margins["heat"] < 0, output.reason
    assert output.margins["circle"] > -1e-3 * 173**2 and output.margins["power"] > -1e-3 * 20e3


def test_a_real_time_step_iterates_until_its_command_keeps_a_nonlinear_hard_constraint(motor):
    motor.reset()
    current, voltages = [0, 0], []
    for wanted in ([0, 0], [0, 0], [-150, 120], [-150, 120], [60, -80], [0, 0]):
        output = motor.step({"current": current}, {"wanted": wanted})
        assert output.status != "fallback", output.reason
        current = output.plan["current"][1]
        voltages.append(np.linalg.norm(output.commands["voltage"]))
    assert max(voltages) == pytest.approx(173, rel=1e-3)


def test_a_plan_that_wild_states_have_spoilt_is_given_up_even_where_the_budget_ends_each_step(tmp_path):
    ocp = gpmpc.Ocp(25, 0.1, settings={"solver.precision": "float32"})
    speed, angle, spin, push = *map(ocp.state, ("speed", "angle", "spin")), ocp.input("push", -2, 2, weight=0.1)
    ocp.rates(speed=push, angle=spin, spin=-5 * ca.sin(angle) - push * ca.cos(angle))
    ocp.cost("errors", ca.vertcat(speed - 2, spin)), ocp.constraint("speed", speed, -1, 1, hard=True)
    ocp.constraint("sway", angle, -0.12, 0.12, penalty=1000)
    build = read_pipeline(located(ocp, tmp_path / "crane")).build("host", "static")
    patient = with_fault(build, tmp_path / "patient", "src/gpmpc_sqp.c", "MOST_FUTILE_STEPS 2", "MOST_FUTILE_STEPS 99")

    def last_status(built):
        probe = OcpProbe(built, Budget(10_000_000, 1.0))
        sizes = 0, -1e5, -1e8, 0, 0, 0, 0, 0
        return [probe.step(dict.fromkeys(("speed", "angle", "spin"), each)) for each in sizes][-1].status

    assert last_status(build) == "ok" != last_status(patient)
