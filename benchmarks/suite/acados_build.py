"""A problem as an expert would state it to the pinned acados, and the libraries that acados generates from that."""

import ctypes
import json
import os
import platform
import subprocess
from functools import cache

import casadi as ca
import numpy as np
from stacked import is_affine, slopes

import gpmpc_codegen as gpmpc
from gpmpc_codegen.toolchain.acados_package import pinned_acados

_FLAGS = ["-O2", "-march=native", "-fno-math-errno"]
_MOST_WRITTEN_OUT = 10_000  # operations in a period's integration with its Jacobian. More take long to compile.


@cache
def _installed():
    gpmpc.provide_acados_template()
    acados = pinned_acados(platform.machine())
    for name in ("blasfeo", "hpipm", "qpOASES_e"):  # libacados does not say where they are
        ctypes.CDLL(str(acados.install / f"lib/lib{name}.so"))
    os.environ["ACADOS_SOURCE_DIR"] = str(acados.install)
    os.environ["ACADOS_PYTHON_INTERFACE_PATH"] = str(acados.python / "acados_template")
    return acados.install


def integrators(form):
    """The same method and steps as ours: by acados' own integrator, or written out, which is often faster."""
    if form.rates is None:
        return ["DISCRETE"]
    if form.method.is_implicit:
        return ["IRK"]
    jacobian = ca.jacobian(form.dynamics(form.x, form.u, form.p), form.point)
    return ["ERK", *["DISCRETE"] * (ca.n_nodes(jacobian) <= _MOST_WRITTEN_OUT)]


def kinds_of_rows(form):
    """The rows that are bounds on a state, those that are linear, and the others, under acados' names for them."""
    kinds = {"bx": [], "g": [], "h": []}
    for index, value in enumerate(ca.vertsplit(form.values) if form.rows else []):
        row = slopes(value, form.point)[0] if is_affine(value, form.point) else None
        is_bound = row is not None and np.count_nonzero(row) == 1 and row[: form.x.numel()].max() == 1
        kinds["h" if row is None else "bx" if is_bound else "g"].append(index)
    return kinds


def has_linear_residuals(form):
    return is_affine(ca.vertcat(form.residuals, form.terminal_residuals), form.point)


def solver_of(form, folder, integrator, nlp_solver, qp_solver):
    """A new AcadosOcpSolver. Those with one integrator share the model's functions, which take long to compile."""
    install = _installed()
    from acados_template import AcadosOcpSolver
    from acados_template.utils import render_template

    model = folder / integrator
    if not (model / "compiled").exists():
        model.mkdir(parents=True, exist_ok=True)
        ocp = _stated(form, integrator)
        ocp.code_export_directory = str(model)
        AcadosOcpSolver.generate(ocp, json_file=str(model / "ocp.json"))
        sources = [each for each in model.glob("suite_*/*.c") if not each.name.endswith("_jac_hess.c")]
        subprocess.run(["cc", "-c", "-fPIC", *_FLAGS, *sources], cwd=model, check=True)
        (model / "compiled").touch()
    variant = model / f"{nlp_solver}-{qp_solver}"
    description, library = variant / "ocp.json", variant / "libacados_ocp_solver_suite.so"
    if not library.exists():
        variant.mkdir(exist_ok=True)
        content = json.loads((model / "ocp.json").read_text()) | {"code_export_directory": str(variant)}
        content["solver_options"] |= {"nlp_solver_type": nlp_solver, "qp_solver": qp_solver}
        description.write_text(json.dumps(content))
        render_template("acados_solver.in.c", "solver.c", str(variant), str(description))
        includes = [f"-I{install}/include/{each}" for each in ("", "acados", "blasfeo/include", "hpipm/include")]
        # This file only sets the solver up, so it need not be optimised.
        command = ["cc", "-shared", "-fPIC", "-DACADOS_WITH_QPOASES", f"-I{model}", *includes, variant / "solver.c"]
        linked = [*model.glob("*.o"), f"-L{install}/lib", f"-Wl,-rpath,{install}/lib", "-lacados", "-lm"]
        subprocess.run([*command, *linked, "-o", library], check=True)
    return AcadosOcpSolver(None, json_file=str(description), generate=False, build=False)


def _stated(form, integrator):
    from acados_template import AcadosOcp

    ocp = AcadosOcp()
    model, options = ocp.model, ocp.solver_options
    model.name, model.x, model.u, model.p = "suite", form.x, form.u, form.p
    ocp.dims.N, options.tf = form.horizon, form.horizon * form.problem.period
    ocp.parameter_values, options.integrator_type = np.zeros(form.p.numel()), integrator
    if integrator == "DISCRETE":
        model.disc_dyn_expr = ca.cse(form.dynamics(form.x, form.u, form.p))
    else:
        model.xdot, model.f_expl_expr = ca.SX.sym("xdot", form.x.numel()), ca.cse(form.rates)
        model.f_impl_expr = model.xdot - model.f_expl_expr
        options.sim_method_num_stages, options.sim_method_num_steps = form.method.stages, form.method.steps
        options.collocation_type = "GAUSS_RADAU_IIA" if form.method.family == "radau" else "GAUSS_LEGENDRE"
    _state_cost(ocp, form)
    _state_constraints(ocp, form)
    return ocp


def _state_cost(ocp, form):
    is_linear = has_linear_residuals(form)
    for end, residuals in (("", form.residuals), ("_e", form.terminal_residuals)):
        if not (count := residuals.numel()):
            continue
        fields = {
            "cost_type": "LINEAR_LS" if is_linear else "NONLINEAR_LS",
            "W": np.eye(count),
            "yref": np.zeros(count),
        }
        if is_linear:
            fields |= {"Vx": slopes(residuals, form.x)} | ({} if end else {"Vu": slopes(residuals, form.u)})
        else:
            setattr(ocp.model, f"cost_y_expr{end}", residuals)
        for name, value in fields.items():
            setattr(ocp.cost, name + end, value)


def _state_constraints(ocp, form):
    """Their bounds are set in each step."""
    constraints, penalties = ocp.constraints, []
    constraints.x0 = np.zeros(form.x.numel())
    constraints.idxbu, constraints.lbu, constraints.ubu = np.arange(form.u.numel()), form.lower, form.upper
    for kind, rows in kinds_of_rows(form).items():
        if not rows:
            continue
        values, fields = form.values[rows], {f"l{kind}": -np.ones(len(rows)), f"u{kind}": np.ones(len(rows))}
        if kind == "bx":
            fields["idxbx"] = slopes(values, form.x).argmax(axis=1)
        elif kind == "g":
            fields["C"], constraints.D = slopes(values, form.x), slopes(values, form.u)
        else:
            ocp.model.con_h_expr, ocp.model.con_h_expr_e = values, ca.substitute(values, form.u, 0 * form.u)
        if soft := [place for place, row in enumerate(rows) if form.rows[row].penalty < np.inf]:
            fields[f"idxs{kind}"] = np.array(soft)
            penalties += [form.rows[rows[place]].penalty for place in soft]
        for name, value in fields.items():
            setattr(constraints, name, value)
            setattr(constraints, f"{name}_e", value)
    # acados weighs the stages' penalties by the period, but not the last one's.
    for end, factor in (("", 1), ("_e", form.problem.period)) if penalties else ():
        for name, values in (("z", factor * np.array(penalties)), ("Z", np.zeros(len(penalties)))):
            setattr(ocp.cost, f"{name}l{end}", values)
            setattr(ocp.cost, f"{name}u{end}", values)
