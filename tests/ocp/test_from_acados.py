"""An AcadosOcp means here what it means to acados' own solver, and nothing in it is passed over in silence."""

import logging
import re
from math import inf

import casadi as ca
import numpy as np
import pytest
from acados_oracle import planned_inputs, solver_for

import gpmpc_codegen as gpmpc
from gpmpc_codegen.ocp.ocp import statements_of

HORIZON, PERIOD = 8, 0.1


def cart(kind=ca.SX, name="cart"):
    """Two coupled masses with drag, as small as an AcadosOcp can be stated."""
    from acados_template import AcadosOcp

    ocp = AcadosOcp()
    model = ocp.model
    model.name, model.x, model.xdot, model.u = name, kind.sym("x", 3), kind.sym("xdot", 3), kind.sym("u", 2)
    x, u = model.x, model.u
    model.f_expl_expr = ca.vertcat(x[1], 3 * u[0] - 0.2 * x[1] ** 3 + 0.1 * ca.sin(x[2]), 2 * u[1] - x[2])
    ocp.dims.N, ocp.solver_options.tf, ocp.constraints.x0 = HORIZON, HORIZON * PERIOD, np.array([1.0, 0.2, -0.4])
    ocp.cost.W, ocp.cost.yref = np.diag([30, 1, 2, 0.1, 0.2]), np.array([0, 0, 0.5, 0, 0])
    ocp.cost.Vx, ocp.cost.Vu = np.eye(5, 3), np.eye(5, 2, -3)
    return ocp


def assign(ocp, fields):
    for name, value in fields.items():
        *sections, last = name.split(".")
        setattr(
            getattr(ocp, sections[0]) if sections else ocp, last, np.array(value) if isinstance(value, list) else value
        )
    return ocp


def with_everything_linear():
    """Every kind of slack, each with penalties of its own, which the first stage takes from other places."""
    ocp = cart(name="linear")
    x, u = ocp.model.x, ocp.model.u
    ocp.cost.W = ocp.cost.W + 0.1 * np.eye(5, k=2) + 0.1 * np.eye(5, k=-2)
    constraints = {"idxbu": [1, 0], "lbu": [-0.5, -1.2], "ubu": [0.4, 2], "idxsbu": [0]}
    constraints |= {"idxbx": [2, 1], "lbx": [-2, -0.7], "ubx": [0.15, 3], "idxsbx": [1]}
    constraints |= {"C": [[0, 1, 0.0], [1, 0, 0]], "D": [[1, -1.0], [0, 1]], "lg": [-1.1, -9], "ug": [5, 1.7]}
    constraints |= {"idxsg": [0], "lh": [-9, -9], "uh": [9, 0.9], "idxsh": [1]}
    constraints |= {"idxbx_e": [0], "lbx_e": [0.6], "ubx_e": [2], "idxsbx_e": [0]}
    constraints |= {"C_e": [[0, 1, 1.0]], "lg_e": [-0.2], "ug_e": [4]}
    cost = {"zl": [0.3, 2, 0.5, 1], "zu": [0.1, 9, 7, 0.2], "Zl": [1, 5, 3, 0], "Zu": [2, 0, 0, 4]}
    cost |= {"zl_e": [0.3], "zu_e": [0], "Zl_e": [8], "Zu_e": [1]}
    cost |= {"W_e": [[2.0]], "Vx_e": [[1, 0.2, 0]], "yref_e": [0.1]}
    assign(ocp, {f"constraints.{name}": each for name, each in constraints.items()})
    assign(ocp, {f"cost.{name}": each for name, each in cost.items()})
    options = {"solver_options.sim_method_num_stages": 2, "solver_options.sim_method_num_steps": 2}
    return assign(ocp, options | {"model.con_h_expr": ca.vertcat(x[0] * x[1], 0.05 * u[0] ** 2 - u[0] + 0.3 * x[0])})


def implicit_in_mx():
    """With a mass matrix, a spline, a linear solve, a parameter, and a first stage that has a cost of its own."""
    ocp = cart(ca.MX, "implicit")
    model, grid = ocp.model, np.linspace(-3, 3, 13)
    x, u, model.p = model.x, model.u, ca.MX.sym("p")
    slope = ca.interpolant("slope", "bspline", [grid], np.cos(2 * grid))(x[0])
    mass = ca.blockcat([[1, 0, 0], [0, 2 + ca.cos(x[2]), 0.3], [0, 0.3, 0.2]])
    model.f_impl_expr = mass @ model.xdot - model.f_expl_expr - ca.vertcat(0, slope + model.p, 0)
    model.cost_y_expr = ca.vertcat(ca.solve(mass, x), u)
    model.cost_y_expr_0, model.cost_y_expr_e, model.con_h_expr_e = u - x[1], ca.tanh(x), x[1] + x[2] ** 3
    cost = {"W_0": np.diag([3.0, 1]), "yref_0": [0.2, 0], "W_e": np.eye(3), "yref_e": [0, 0, 0.1]}
    cost |= {f"cost_type{end}": "NONLINEAR_LS" for end in ("_0", "", "_e")}
    options = {"integrator_type": "IRK", "collocation_type": "GAUSS_RADAU_IIA", "sim_method_num_stages": 1}
    assign(ocp, {f"cost.{name}": each for name, each in cost.items()})
    assign(ocp, {f"solver_options.{name}": each for name, each in options.items()})
    return assign(ocp, {"constraints.lh_e": [-0.3], "constraints.uh_e": [-0.3], "parameter_values": [0.4]})


@pytest.mark.parametrize(("make", "backend"), [(with_everything_linear, "static"), (implicit_in_mx, "acados")])
def test_the_planned_inputs_are_those_of_acados_own_solver(tmp_path, make, backend):
    before = statements_of(gpmpc.Ocp.from_acados(ocp := make())).problem()
    solver = solver_for(ocp, tmp_path)
    controller = gpmpc.load_controller(gpmpc.build(ocp, out=tmp_path / "ours", backend=backend)["directory"])
    after = statements_of(gpmpc.Ocp.from_acados(ocp)).problem()
    assert (before.inequalities, before.parameters) == (after.inequalities, after.parameters)
    random, has_initial = np.random.default_rng(0), make is implicit_in_mx
    for _ in range(6):
        start, yref = (
            ocp.constraints.lbx_0 + random.normal(0, 0.1, 3),
            random.normal(ocp.cost.yref, 0.2, (HORIZON + 1, 5)),
        )
        yref_e = random.normal(ocp.cost.yref_e, 0.1)
        given = {"p": random.normal(0, 0.5, (HORIZON + 1, 1))} if has_initial else {}
        references = [ocp.cost.yref_0 if has_initial else yref[0], *yref[1:-1], yref_e]
        controller.reset()
        output = controller.step({"x": start}, given | {"yref": yref, "yref_e": yref_e})
        wanted = planned_inputs(solver, start, yref=references, **given)
        assert output.converged and output.plan["u"] == pytest.approx(wanted, abs=1e-4)  # of inputs near 1


def stages_of(ocp):
    listed = statements_of(gpmpc.Ocp.from_acados(ocp)).problem().inequalities
    return {each.label: (each.first_stage, each.last_stage, each.l1_penalty) for each in listed}


def test_nonlinear_constraints_start_at_the_stage_that_each_release_starts_them():
    ocp = cart()
    power = ocp.model.u[0] * ocp.model.x[1]
    assign(ocp, {"model.con_h_expr": power, "constraints.lh": [-1e15], "constraints.uh": [1]})
    assert stages_of(ocp) == {"h[0], upper bound": (0, 7, inf)}
    assert stages_of(assign(ocp, {"solver_options.N_horizon": HORIZON})) == {"h[0], upper bound": (1, 7, inf)}
    assign(ocp, {"model.con_h_expr_0": power, "constraints.lh_0": [-1e10], "constraints.uh_0": [2]})
    assign(ocp, {"constraints.idxsh_0": [0], **{f"cost.{name}_0": [3.0] for name in ("zl", "zu", "Zl", "Zu")}})
    assert stages_of(ocp) == {"h[0], upper bound": (1, 7, inf), "h_0[0], upper bound": (0, 0, pytest.approx(3))}


def test_cost_scaling_weighs_each_stage_and_discrete_dynamics_are_taken_as_they_are():
    ocp, factors = cart(), np.arange(1.0, HORIZON + 2)
    options = {"integrator_type": "DISCRETE", "cost_scaling": factors, "N_horizon": HORIZON}
    assign(ocp, {f"solver_options.{name}": each for name, each in options.items()})
    problem = statements_of(gpmpc.Ocp.from_acados(assign(ocp, {"model.disc_dyn_expr": 2 * ocp.model.x}))).problem()
    for stage in range(HORIZON):
        reached, residuals, *_ = problem.in_mode(0)([1, 0, 0], 0, 0, stage)
        assert float(PERIOD * ca.sumsqr(residuals)) == pytest.approx(30 * factors[stage]) and float(reached[0]) == 2
    assert all(problem.is_discrete)


@pytest.mark.parametrize(
    "fields",
    [
        {"model.z": ca.SX.sym("z")},
        {"model.t": ca.SX.sym("t")},
        {"model.con_phi_expr": ca.SX.sym("r") ** 2},
        {"model.dyn_ext_fun_type": "generic"},
        {"model.f_expl_expr": ca.SX.sym("stranger", 3)},
        {"model.f_expl_expr": ca.MX.sym("mixed", 3)},
        {"cost.cost_type_e": "EXTERNAL"},
        {"cost.W": -np.eye(5)},
        {"cost.Vx": np.eye(5, 4)},
        {"cost.yref": [0, 0, np.nan, 0, 0]},
        {"constraints.lsh": [0.1]},
        {"constraints.idxs_rev": [0]},
        {"constraints.idxbu": [2]},
        {"constraints.lbu": [1], "constraints.ubu": [0], "constraints.idxbu": [0]},
        {"constraints.ubx_0": [2, 0.2, -0.4]},
        {"solver_options.time_steps": [0.05, 0.15] * 4},
        {"solver_options.sim_method_num_steps": [1, 2] * 4},
        {"solver_options.cost_discretization": "INTEGRATOR"},
        {"solver_options.custom_update_filename": "update.c"},
        {"zoro_description": object()},
    ],
    ids=lambda fields: next(iter(fields)),
)
def test_what_cannot_be_generated_is_refused_by_its_name(fields):
    with pytest.raises(gpmpc.GpmpcError, match=rf"\b{next(iter(fields)).rpartition('.')[2]}\b"):
        gpmpc.Ocp.from_acados(assign(cart(), fields))


def test_an_implicit_model_must_be_affine_in_its_derivative():
    ocp = assign(cart(), {"solver_options.integrator_type": "IRK"})
    with pytest.raises(gpmpc.GpmpcError, match="f_impl_expr cannot be solved for xdot"):
        gpmpc.Ocp.from_acados(assign(ocp, {"model.f_impl_expr": ocp.model.xdot**3 - ocp.model.f_expl_expr}))


def test_each_field_of_acados_that_is_changed_alters_the_problem_or_is_named():
    usual = statements_of(gpmpc.Ocp.from_acados(cart())).problem()
    for section in ("model", "cost", "constraints", "solver_options"):
        for key, value in vars(getattr(cart(), section)).items():
            name, ocp = key.rpartition("__")[2], cart()
            if name in ("name", "Tsim", "idxbxe_0"):  # a label, and what acados works out itself
                continue
            is_number = isinstance(value, int | float)
            vars(getattr(ocp, section))[key] = (
                value + 1 if is_number else "OTHER" if isinstance(value, str) else np.ones(1)
            )
            try:
                changed = statements_of(gpmpc.Ocp.from_acados(ocp)).problem()
            except gpmpc.GpmpcError:
                continue
            assert re.search(rf"\b{name}\b", changed.note) or (changed.note == usual.note and changed != usual), name


def test_a_problem_file_may_import_acados_and_return_an_acados_ocp(tmp_path, caplog):
    (tmp_path / "gpmpc.toml").write_text('[problem]\nfile = "problem.py"\n')
    (tmp_path / "problem.py").write_text(
        """import casadi as ca, numpy as np
from acados_template import AcadosOcp

def define(problem):
    ocp = AcadosOcp()
    ocp.model.x, ocp.model.u = ca.SX.sym("x"), ca.SX.sym("u")
    ocp.model.f_expl_expr, ocp.constraints.x0 = ocp.model.u, np.ones(1)
    ocp.cost.W, ocp.cost.Vx, ocp.cost.Vu, ocp.cost.yref = np.eye(2), np.eye(2, 1), np.eye(2, 1, -1), np.zeros(2)
    ocp.dims.N, ocp.solver_options.tf, ocp.solver_options.levenberg_marquardt = 2, 2.0, 0.1
    return ocp
"""
    )
    with caplog.at_level(logging.INFO, "gpmpc_codegen"):
        built = gpmpc.build(tmp_path, backend="static")
    assert "are not used: levenberg_marquardt." in caplog.text and "ACADOS_SOURCE_DIR" not in caplog.text
    # u^2 + (1 + u)^2 is least at -1/2.
    assert gpmpc.load_controller(built["directory"]).step({"x": 1}).commands["u"] == pytest.approx(-0.5)
