"""Drives acados_template. It runs as a script in a scratch folder, since acados_template changes directory and prints.

With the solver template, this is all that depends on the version of acados.
"""

import json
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
    parameters = ca.SX.sym("parameters", functions["rows"].numel_in("parameters"))
    model, cost, constraints = ocp.model, ocp.cost, ocp.constraints
    model.name, model.x, model.u, model.p = job["name"], state, control, parameters
    model.disc_dyn_expr = functions["dynamics"](state, control)
    model.cost_y_expr_e = functions["state_residuals"](state, parameters)
    model.cost_y_expr = ca.vertcat(model.cost_y_expr_e, functions["input_residuals"](state, control, parameters))
    model.con_h_expr = model.con_h_expr_e = functions["rows"](state, parameters)
    ocp.parameter_values = np.zeros(parameters.numel())
    # acados weighs stage costs by the step length and leaves the terminal ones alone, as the OCP does.
    ocp.dims.N, ocp.solver_options.tf = job["horizon"], job["horizon"] * job["period"]
    soft, states, inputs = job["soft_rows"], job["state_bounds"], job["input_bounds"]
    for end, residuals in (("", model.cost_y_expr), ("_e", model.cost_y_expr_e)):
        costs = {"cost_type": "NONLINEAR_LS", "W": np.eye(residuals.numel()), "yref": np.zeros(residuals.numel())}
        costs |= dict.fromkeys(("zl", "zu"), np.array([row["linear"] for row in soft]))
        costs |= dict.fromkeys(("Zl", "Zu"), np.array([row["quadratic"] for row in soft]))
        limits = {"lh": sides(soft, "lower"), "uh": sides(soft, "upper"), "idxsh": np.arange(len(soft))}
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
    package, scratch = Path(sys.argv[1]), Path.cwd()
    sys.path.insert(0, str(package))
    from acados_template import AcadosOcp, AcadosOcpSolver, acados_ocp_solver

    def render(template: str, output: str, folder: str, description: str) -> None:
        """acados' own version goes through a shell, unquoted. This one sees only plain relative paths."""
        if template.endswith(".in.h") or template == "acados_solver.in.c":
            Path(folder).mkdir(parents=True, exist_ok=True)
            paths = [str(Path(path).relative_to(scratch)) for path in (description, Path(folder) / output)]
            subprocess.run(
                [package / "install/bin/t_renderer", "templates/*", template, *paths], cwd=scratch, check=True
            )

    shutil.copytree(package / "acados_template/c_templates_tera", "templates", ignore=shutil.ignore_patterns("matlab*"))
    acados_ocp_solver.render_template = render
    ocp = AcadosOcp(acados_path=str(package / "install"))
    _describe(ocp, json.loads(Path("job.json").read_text()))
    ocp.code_export_directory = "ocp"
    AcadosOcpSolver.generate(ocp)


if __name__ == "__main__":
    main()
