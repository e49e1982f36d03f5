"""acados' own solver on an AcadosOcp, through its own Python interface and with none of the tool's translation."""

import ctypes
import platform

import numpy as np
import pytest

import gpmpc_codegen as gpmpc
from gpmpc_codegen.toolchain.acados_package import pinned_acados

gpmpc.provide_acados_template()


def solver_for(ocp, folder):
    """A converged SQP. Like any of acados' solvers, it fills in the AcadosOcp's missing fields."""
    from acados_template import AcadosOcpSolver

    acados = pinned_acados(platform.machine())
    for name in ("blasfeo", "hpipm", "qpOASES_e"):
        ctypes.CDLL(str(acados.install / f"lib/lib{name}.so"))
    options = ocp.solver_options
    options.nlp_solver_type, options.tol, options.ext_fun_compile_flags = "SQP", 1e-9, "-O0"
    options.nlp_solver_max_iter, options.nlp_solver_step_length = (
        300,
        0.5,
    )  # whole Gauss-Newton steps can alternate for ever
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        patch.setenv("ACADOS_SOURCE_DIR", str(acados.install))
        patch.setenv("ACADOS_PYTHON_INTERFACE_PATH", str(acados.python / "acados_template"))
        return AcadosOcpSolver(ocp, verbose=False)


def planned_inputs(solver, start, **per_stage):
    """Each of `per_stage` has a value for each stage at which it is set."""
    solver.reset()
    for stage in range(solver.N + 1):
        solver.set(stage, "x", np.array(start))
    for name, values in per_stage.items():
        for stage, value in enumerate(values):
            solver.set(stage, name, np.array(value))
    solver.set(0, "lbx", np.array(start)), solver.set(0, "ubx", np.array(start))
    assert solver.solve() == 0
    return np.array([solver.get(stage, "u") for stage in range(solver.N)])
