"""The acados backend: the solver from acados_template, and the libraries that it calls."""

import dataclasses
import json
import os
import re
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from gpmpc_codegen.codegen.acados_forms import UNBOUNDED, natural_form, scaled_form
from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.ocp.stages import StageOcp
from gpmpc_codegen.project.settings import SolverSettings
from gpmpc_codegen.storage import files_in

OTHER_TOLERANCES = 100  # times that on complementarity
FIRST_BARRIER = 100.0  # near the slacks' prices, which halves the iterations against HPIPM's default of 1
OPTIONS = {
    "nlp_solver_type": "SQP_RTI",
    "hessian_approx": "GAUSS_NEWTON",
    "qp_solver": "PARTIAL_CONDENSING_HPIPM",
}

_LIBRARIES = (
    ("acados", "libacados.so", "BSD-2-Clause", "acados/utils/types.h"),
    ("HPIPM", "libhpipm.so", "BSD-2-Clause", "hpipm/include/hpipm_common.h"),
    ("BLASFEO", "libblasfeo.so", "BSD-2-Clause", "blasfeo/include/blasfeo.h"),
    ("qpOASES", "libqpOASES_e.so", "LGPL-2.1-or-later", "qpOASES_e/QProblem.h"),
)


class Acados(Protocol):
    @property
    def install(self) -> Path: ...
    @property
    def python(self) -> Path: ...
    @property
    def is_own(self) -> bool: ...


@dataclass(frozen=True)
class AcadosPackages:
    host: Acados  # runs the generator
    target: Acados  # is linked


@dataclass(frozen=True)
class Notice:
    name: str
    library: str
    licence: str
    text: str


@dataclass(frozen=True)
class AcadosTuning:
    hpipm_mode: str
    tolerance: float  # on complementarity, which is what limits the accuracy


def acados_backend(
    ocp: StageOcp, settings: SolverSettings, prefix: str, tuning: AcadosTuning, packages: AcadosPackages
) -> tuple[dict[str, bytes], dict[str, Any]]:
    """The files that do not come from our templates, and what our templates need to know."""
    files = _generate_solver(ocp, settings, prefix, tuning, packages.host)
    sources = [name for name in files if name.endswith(".c")]
    context = {"sources": sources, "first_barrier": FIRST_BARRIER, "unbounded": UNBOUNDED}
    tolerance = settings.tolerance or tuning.tolerance
    context |= {"tolerance": tolerance, "other_tolerances": OTHER_TOLERANCES}
    install = packages.target.install
    libraries = sorted(f"lib/{path.name}" for path in (install / "lib").glob("lib*.so*"))
    names = [*libraries, *(f"include/{name}" for name in files_in(install / "include"))]
    files |= {f"acados/{name}": (install / name).read_bytes() for name in names}
    linked = [name.removeprefix("lib/lib").removesuffix(".so") for name in libraries if name.endswith(".so")]
    context |= {"libraries": linked, "is_own": packages.target.is_own}
    notices = [
        Notice(name, library, licence, _leading_comment(install / "include" / header))
        for name, library, licence, header in _LIBRARIES
        if f"lib/{library}" in libraries
    ]
    return files, {"acados": context, "notices": notices}


def _generate_solver(
    ocp: StageOcp, settings: SolverSettings, prefix: str, tuning: AcadosTuning, acados: Acados
) -> dict[str, bytes]:
    form = natural_form(ocp) if ocp.has_natural_units else scaled_form(ocp, has_initial_fields=acados.is_own)
    options = OPTIONS | form.options | {"hpipm_mode": tuning.hpipm_mode, "qp_solver_iter_max": settings.max_iterations}
    job = dataclasses.asdict(form) | {
        "name": f"{prefix}_ocp",
        "horizon": ocp.horizon,
        "options": options | {"tf": ocp.horizon * ocp.period},
        "is_own": acados.is_own,
    }
    places = {"ACADOS_SOURCE_DIR": acados.install, "ACADOS_PYTHON_INTERFACE_PATH": acados.python / "acados_template"}
    with tempfile.TemporaryDirectory() as scratch:
        (Path(scratch) / "job.json").write_text(json.dumps(job))
        result = subprocess.run(
            [sys.executable, "-P", Path(__file__).with_name("acados_child.py")],
            cwd=scratch,
            env=os.environ | {name: str(path) for name, path in places.items()},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            check=False,
        )
        if result.returncode != 0:
            reason = "\n".join((result.stderr.strip() or result.stdout.strip()).splitlines()[-3:])
            own = (
                f'Check that {acados.install} is acados 0.6, install the acados extra, or set solver.acados = "pinned".'
            )
            cure = own if acados.is_own else f"If {acados.python} is damaged, delete it and build again."
            raise GpmpcError(f"acados_template failed:\n{reason}\n{cure}")
        folder = Path(scratch) / "ocp"
        wanted = [name for name in files_in(folder) if not re.search(r"^acados_sim_|_jac_hess\.c$|\.json$", name)]
        return {f"ocp/{name}": (folder / name).read_bytes() for name in wanted}


def _leading_comment(header: Path) -> str:
    lines = header.read_text(errors="replace").split("*/")[0].splitlines()
    return "\n".join(line.strip(" \t*/") for line in lines).strip()
