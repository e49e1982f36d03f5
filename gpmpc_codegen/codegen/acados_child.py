"""Drives acados_template. It runs as a script in a scratch folder, since acados_template changes directory and prints.

With the solver template, this is all that depends on the version of acados.
"""

import json
import math
import os
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np


def _describe(ocp: Any, job: dict[str, Any]) -> None:
    def sides(rows: list[dict[str, float]], side: str) -> Any:
        return np.clip([row[side] for row in rows], -job["unbounded"], job["unbounded"])

    functions = {name: ca.Function.deserialize(text) for name, text in job["functions"].items()}
    state, control = (ca.SX.sym(name, functions["dynamics"].numel_in(name)) for name in ("state", "input"))
    parameters = ca.SX.sym("parameters", functions["residuals"].numel_in("parameters"))
    model, cost, constraints = ocp.model, ocp.cost, ocp.constraints
    model.name, model.x, model.u, model.p = job["name"], state, control, parameters
    model.disc_dyn_expr = functions["dynamics"](state, control, parameters)
    model.cost_y_expr_e = functions["terminal_residuals"](state, parameters)
    model.cost_y_expr = functions["residuals"](state, control, parameters)
    model.con_h_expr = model.con_h_expr_e = functions["constraint_values"](state, 0, parameters)
    ocp.parameter_values = np.zeros(parameters.numel())
    # acados weighs stage costs by the step length and leaves the terminal ones alone, as the OCP does.
    ocp.solver_options.tf = job["horizon"] * job["period"]
    rows, states, inputs = job["constraints"], job["state_bounds"], job["input_bounds"]
    soft = [row for row in rows if math.isfinite(row["l1_penalty"])]
    for end, residuals in (("", model.cost_y_expr), ("_e", model.cost_y_expr_e)):
        costs = {"cost_type": "NONLINEAR_LS", "W": np.eye(residuals.numel()), "yref": np.zeros(residuals.numel())}
        costs |= dict.fromkeys(("zl", "zu"), np.array([row["l1_penalty"] for row in soft]))
        costs |= dict.fromkeys(("Zl", "Zu"), np.array([row["l2_penalty"] for row in soft]))
        limits = {"lh": sides(rows, "lower"), "uh": sides(rows, "upper"), "idxsh": np.arange(len(soft))}
        limits |= {"lbx": sides(states, "lower"), "ubx": sides(states, "upper")}
        limits |= {"idxbx": np.array([bound["index"] for bound in states])}
        for section, fields in ((cost, costs), (constraints, limits)):
            for field, value in fields.items():
                setattr(section, field + end, value)
    constraints.idxbu = np.array([bound["index"] for bound in inputs])
    constraints.lbu, constraints.ubu = sides(inputs, "lower"), sides(inputs, "upper")
    constraints.x0 = np.zeros(state.numel())
    for option, value in job["options"].items():
        setattr(ocp.solver_options, option, value)


def main() -> None:
    install, python = (Path(os.environ[name]) for name in ("ACADOS_SOURCE_DIR", "ACADOS_PYTHON_INTERFACE_PATH"))
    scratch, job = Path.cwd(), json.loads(Path("job.json").read_text())
    sys.path.insert(0, str(python.parent))
    from acados_template import AcadosOcp, AcadosOcpSolver, acados_ocp, acados_ocp_solver

    def render(template: str, output: str, folder: str, description: str, template_glob: object = None) -> None:
        """acados' own version goes through a shell, unquoted. This one sees only plain relative paths."""
        if template.endswith(".in.h") or template == "acados_solver.in.c":
            for path in (Path(folder), Path("templates", template).parent):
                path.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(python / "c_templates_tera" / template, Path("templates", template))
            paths = [os.path.relpath(path, scratch) for path in (description, Path(folder) / output)]
            command = [str(install / "bin/t_renderer"), "templates/*", template, *paths]
            if (ended := subprocess.run(command, cwd=scratch, capture_output=True, text=True)).returncode:
                sys.exit(f"t_renderer failed on {template}: {' '.join((ended.stdout + ended.stderr).split())[:500]}")

    if job["is_own"]:
        ocp, acados_ocp.render_template = AcadosOcp(), render
        ocp.name, ocp.solver_options.N_horizon = job["name"], job["horizon"]
        ocp.code_gen_options.code_export_directory = "ocp"
    else:
        ocp, acados_ocp_solver.render_template = AcadosOcp(acados_path=str(install)), render
        ocp.dims.N, ocp.code_export_directory = job["horizon"], "ocp"
    _describe(ocp, job)
    AcadosOcpSolver.generate(ocp)


if __name__ == "__main__":
    main()
