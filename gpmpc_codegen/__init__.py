"""From an optimal control problem, or from recordings of human drivers, to a verified C controller.

The names here are the whole public interface. Each is imported on first use, which keeps `gpmpc --help` instant.
"""

import importlib
import sys
from types import ModuleType
from typing import TYPE_CHECKING, Any

from gpmpc_codegen.version import __version__

if TYPE_CHECKING:
    from gpmpc_codegen.commands.bench import bench
    from gpmpc_codegen.commands.build import build
    from gpmpc_codegen.commands.compress import compress, load_gp
    from gpmpc_codegen.commands.demo import demo
    from gpmpc_codegen.commands.doctor import doctor, targets
    from gpmpc_codegen.commands.flash import flash
    from gpmpc_codegen.commands.init import init
    from gpmpc_codegen.commands.junction.campaign import campaign
    from gpmpc_codegen.commands.junction.inspect import inspect
    from gpmpc_codegen.commands.junction.train import import_regressors, train
    from gpmpc_codegen.commands.junction.validate import validate
    from gpmpc_codegen.commands.loading import load_controller
    from gpmpc_codegen.commands.replay import replay
    from gpmpc_codegen.commands.report import report
    from gpmpc_codegen.commands.simulate import simulate
    from gpmpc_codegen.commands.verify import verify
    from gpmpc_codegen.errors import GpmpcError
    from gpmpc_codegen.interface.status import Status
    from gpmpc_codegen.junction.prediction.model_file import load_model
    from gpmpc_codegen.junction.runtime.controller import Controller
    from gpmpc_codegen.junction.runtime.interface import Conflict, Ego, Output, Prediction, Vehicle
    from gpmpc_codegen.junction.symbolic.export import gp_function, rollout_function
    from gpmpc_codegen.ocp.ocp import Ocp
    from gpmpc_codegen.toolchain.acados_python import provide_acados_template

_HOMES = {
    **{name: f"commands.{name}" for name in ("bench", "build", "demo", "doctor", "init")},
    **{name: f"commands.{name}" for name in ("flash", "replay", "report", "simulate", "verify")},
    **{name: f"commands.junction.{name}" for name in ("campaign", "inspect", "train", "validate")},
    **dict.fromkeys(("Conflict", "Ego", "Output", "Prediction", "Vehicle"), "junction.runtime.interface"),
    **dict.fromkeys(("gp_function", "rollout_function"), "junction.symbolic.export"),
    "Controller": "junction.runtime.controller",
    "Ocp": "ocp.ocp",
    "Status": "interface.status",
    "load_controller": "commands.loading",
    "provide_acados_template": "toolchain.acados_python",
    **dict.fromkeys(("compress", "load_gp"), "commands.compress"),
    "targets": "commands.doctor",
    "import_regressors": "commands.junction.train",
    "load_model": "junction.prediction.model_file",
    "GpmpcError": "errors",
}

__all__ = [
    "Conflict",
    "Controller",
    "Ego",
    "GpmpcError",
    "Ocp",
    "Output",
    "Prediction",
    "Status",
    "Vehicle",
    "__version__",
    "bench",
    "build",
    "campaign",
    "compress",
    "demo",
    "doctor",
    "flash",
    "gp_function",
    "import_regressors",
    "init",
    "inspect",
    "load_controller",
    "load_gp",
    "load_model",
    "provide_acados_template",
    "replay",
    "report",
    "rollout_function",
    "simulate",
    "targets",
    "train",
    "validate",
    "verify",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


class _Package(ModuleType):
    """`flash` and `report` each name a command and a subpackage. Importing the subpackage must not hide the command."""

    def __setattr__(self, name: str, value: Any) -> None:
        if not (name in _HOMES and isinstance(value, ModuleType)):
            super().__setattr__(name, value)


sys.modules[__name__].__class__ = _Package
