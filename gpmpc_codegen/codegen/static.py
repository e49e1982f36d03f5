"""The static backend: the same real-time iteration, specialised to one problem, with no heap and no library."""

from dataclasses import dataclass
from math import inf
from typing import Any

import casadi as ca

from gpmpc_codegen.junction.settings import Settings
from gpmpc_codegen.junction.symbolic.ocp import Ocp
from gpmpc_codegen.ocp.riccati import riccati_kernels


@dataclass(frozen=True)
class Tuning:
    tolerance: float  # on complementarity, in the OCP's own units, as for acados
    precision: float  # to which the rows are met
    stiffest: float  # the most that the Riccati recursion bears in this precision


TUNING = {True: Tuning(1e-6, 1e-5, 1e6), False: Tuning(1e-7, 1e-7, 1e9)}  # by `single`


def static_backend(
    ocp: Ocp, settings: Settings, single: bool
) -> tuple[dict[str, tuple[str, ca.Function]], dict[str, Any]]:
    """The solver's kernels, and what its templates need to know."""
    kernels, tuning = riccati_kernels(ocp), TUNING[single]
    backward = kernels.functions["backward"][1]
    soft = [row for row in kernels.rows if row.linear < inf]
    context = {
        "rows": kernels.rows,
        "state_rows": kernels.state_rows,
        "soft_rows": len(soft),
        "prices": [row.linear for row in soft],
        "growths": [row.quadratic for row in soft],
        "sizes": {
            "stage": backward.numel_in("stage"),
            "value": backward.numel_out("value"),
            "gains": backward.numel_out("gains"),
        },
        "tolerance": (settings.solver.tolerance or tuning.tolerance) / ocp.period,
        "tuning": tuning,
    }
    return kernels.functions, {"static": context, "notices": []}
