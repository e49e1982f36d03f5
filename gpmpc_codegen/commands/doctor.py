"""`gpmpc doctor` and `gpmpc targets`."""

import platform
import shutil
from dataclasses import dataclass
from importlib.util import find_spec

from gpmpc_codegen.commands.public import command
from gpmpc_codegen.downloads import cache_folder, this_computer
from gpmpc_codegen.errors import extra_hint
from gpmpc_codegen.flash.gdb import find_gdb
from gpmpc_codegen.runtime.unicorn_runner import uses_unicorn
from gpmpc_codegen.toolchain.acados_package import WHEELS, has_acados, host_has_avx2
from gpmpc_codegen.toolchain.compilers import uses_pinned_compiler
from gpmpc_codegen.toolchain.install_hints import install_hint
from gpmpc_codegen.toolchain.renode_package import RENODE, installed_renode
from gpmpc_codegen.toolchain.targets import Target, shipped_targets
from gpmpc_codegen.toolchain.unicorn_package import unicorn_wheel
from gpmpc_codegen.toolchain.zig import zig_command, zig_wheel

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
    found: str | None  # its path, "yes", or for a pinned tool that it will be downloaded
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
                backend=target.backend,
                emulated=target.settings.emulator is not None,
                folder=str(target.folder),
                applications=target.applications,
            )
            for target in shipped_targets()
        ]
    )


@command
def doctor() -> Diagnosis:
    """Which compiler and emulator each target uses, what is missing, and how to install it."""
    tools: dict[str, Tool] = {}
    for target in shipped_targets():
        for tool in tools_of(target):
            tools.setdefault(tool.name, tool).needed_for.append(target.name)
    checks = list(tools.values())
    if has_acados() and platform.machine() == "x86_64":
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
            "It is downloaded on first use: 170 MB, with no need for root."
            if this_computer() == ("Linux", "x86_64")
            else "Install it from renode.io, and put 'renode' on the PATH.",
        ),
        ("frama-c", shutil.which("frama-c"), "verify --prove", install_hint(["frama-c-base"])),
        ("ssh", shutil.which("ssh"), "flash --via ssh", install_hint(["openssh-client"])),
        *(
            (f"the {extra} extra", "yes" if all(map(find_spec, modules)) else None, use, extra_hint(extra))
            for extra, (use, *modules) in _EXTRAS.items()
        ),
    ]
    return [Tool(name, found, [use], cure) for name, found, use, cure in rows]


def tools_of(target: Target) -> list[Tool]:
    """The compiler that builds for it, and the emulator that runs the build, unless that is Renode."""
    compiler, emulator = target.settings.compiler, target.settings.emulator
    if uses_pinned_compiler(target) and (wheel := zig_wheel()):
        tools = [_pinned(wheel.requirement, zig_command()[0] if wheel.folder.is_dir() else None)]
    else:
        tools = [_installed(compiler.command, compiler.packages)]
    if uses_unicorn(target) and (wheel := unicorn_wheel()):
        tools.append(_pinned(wheel.requirement, str(wheel.folder) if wheel.folder.is_dir() else None))
    elif emulator and emulator.command:
        tools.append(_installed(emulator.command[0], emulator.packages))
    return tools


def _installed(program: str, packages: tuple[str, ...]) -> Tool:
    return Tool(program, shutil.which(program), [], install_hint(packages))


def _pinned(requirement: str, path: str | None) -> Tool:
    return Tool(f"{requirement} (pinned)", path or "downloaded on first use", [], "It needs no installation.")
