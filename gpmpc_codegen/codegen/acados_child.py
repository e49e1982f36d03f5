"""Drives acados_template. It runs as a script in a scratch folder, since acados_template changes directory and prints.

With the solver template, this is all that depends on the version of acados.
"""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np


def _describe(ocp: Any, job: dict[str, Any]) -> None:
    functions = {name: ca.Function.deserialize(text) for name, text in job["model"].items()}
    model, costs = ocp.model, functions["cost_y_expr"]
    kind = ca.SX if costs.is_a("SXFunction") else ca.MX
    given = [kind.sym(name, costs.numel_in(index)) for index, name in enumerate(("x", "u", "p", "xdot"))]
    model.name, model.x, model.u, model.p, model.xdot = job["name"], *given
    for field, function in functions.items():
        setattr(model, field, function.call(given, True)[0])
    for end in ("", "_e"):
        size = functions[f"cost_y_expr{end}"].numel_out(0)
        for field, value in {"cost_type": "NONLINEAR_LS", "W": np.eye(size), "yref": np.zeros(size)}.items():
            setattr(ocp.cost, field + end, value)
    for section in ("cost", "constraints"):
        for field, values in job[section].items():
            setattr(getattr(ocp, section), field, np.array(values))
    ocp.parameter_values, ocp.constraints.x0 = np.zeros(model.p.numel()), np.zeros(model.x.numel())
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
