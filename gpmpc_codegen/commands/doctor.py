"""`gpmpc doctor` and `gpmpc targets`."""

import platform
import shutil
from dataclasses import dataclass
from importlib.util import find_spec

from gpmpc_codegen.commands.public import command
from gpmpc_codegen.downloads import cache_folder
from gpmpc_codegen.errors import extra_hint
from gpmpc_codegen.flash.gdb import find_gdb
from gpmpc_codegen.toolchain.acados_package import WHEELS, host_has_avx2
from gpmpc_codegen.toolchain.renode_package import RENODE, installed_renode
from gpmpc_codegen.toolchain.targets import Target, shipped_targets
from gpmpc_codegen.toolchain.tools import install_hint

_EXTRAS = {  # what each is for, and its modules
    "uds": ("flash --via uds, verify --application can, replay", "udsoncan", "isotp", "can", "serial"),
    "mf4": ("replay of an MF4 log", "asammdf"),
    "pyocd": ("flash --via pyocd", "pyocd"),
    "serial": ("verify --port", "serial"),
    "cluster": ("campaign --scheduler", "distributed"),
    "commonroad": ("campaign --plant dynamic", "vehiclemodels"),
    "gpytorch": ("compress, with a GPyTorch model", "gpytorch"),
    "acados": ("your own acados 0.6", "deprecated"),
    "sumo": ("campaign --traffic sumo", "libsumo"),
}


@dataclass(frozen=True)
class TargetSummary:
    name: str
    description: str
    backend: str
    emulated: bool
    folder: str
    applications: list[str]


@dataclass(frozen=True)
class Targets:
    targets: list[TargetSummary]


@dataclass(frozen=True)
class Tool:
    name: str
    found: str | None  # its path, or "yes"
    needed_for: list[str]
    cure: str


@dataclass(frozen=True)
class Diagnosis:
    passed: bool
    checks: list[Tool]
    optional: list[Tool]
    cache: str
    acados_cached: dict[str, bool]  # by architecture


@command
def targets() -> Targets:
    """The shipped targets."""
    return Targets(
        [
            TargetSummary(
                name=target.name,
                description=target.settings.description,
                backend=target.settings.backend,
                emulated=target.settings.emulator is not None,
                folder=str(target.folder),
                applications=target.applications,
            )
            for target in shipped_targets()
        ]
    )


@command
def doctor() -> Diagnosis:
    """What is missing, and how to install it."""
    tools: dict[str, Tool] = {}
    for target in shipped_targets():
        for program, packages in _tools_of(target):
            tool = tools.setdefault(program, Tool(program, shutil.which(program), [], install_hint(packages)))
            tool.needed_for.append(target.name)
    checks = list(tools.values())
    if platform.machine() == "x86_64":
        checks.append(Tool("AVX2 and FMA", "yes" if host_has_avx2() else None, ["acados"], "Use --backend static."))
    return Diagnosis(
        passed=all(check.found for check in checks),
        checks=checks,
        optional=_optional(),
        cache=str(cache_folder()),
        acados_cached={architecture: wheel.folder.is_dir() for architecture, wheel in WHEELS.items()},
    )


def _optional() -> list[Tool]:
    """What only one route or option needs. Its absence is no failure."""
    renode = installed_renode() or (str(RENODE.folder) if RENODE.folder.is_dir() else None)
    rows = [
        ("gdb-multiarch", find_gdb(), "flash --via gdb", install_hint(["gdb-multiarch"])),
        (
            "renode",
            renode,
            "verify on stm32h743 and s32k388",
            "It is fetched on first use: 140 MB, with no need for root.",
        ),
        ("ssh", shutil.which("ssh"), "flash --via ssh", install_hint(["openssh-client"])),
        *(
            (f"the {extra} extra", "yes" if all(map(find_spec, modules)) else None, use, extra_hint(extra))
            for extra, (use, *modules) in _EXTRAS.items()
        ),
    ]
    return [Tool(name, found, [use], cure) for name, found, use, cure in rows]


def _tools_of(target: Target) -> list[tuple[str, tuple[str, ...]]]:
    compiler, emulator = target.settings.compiler, target.settings.emulator
    emulators = [(emulator.command[0], emulator.packages)] if emulator and emulator.command else []
    return [(compiler.command, compiler.packages), *emulators]
