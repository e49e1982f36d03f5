"""How a build is made: its recipe, its known answers and its sources."""

from __future__ import annotations

import platform
import tempfile
from collections.abc import Callable, Mapping
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING

from gpmpc_codegen.progress import log
from gpmpc_codegen.project.settings import Settings
from gpmpc_codegen.project.target_settings import Budget
from gpmpc_codegen.storage import file_hash, value_hash
from gpmpc_codegen.toolchain import output
from gpmpc_codegen.toolchain.acados_package import REQUIREMENT, Acados, pinned_acados
from gpmpc_codegen.toolchain.building import Manifest, Sources
from gpmpc_codegen.toolchain.compile import compiler_version
from gpmpc_codegen.toolchain.fmi_headers import fmi_headers
from gpmpc_codegen.toolchain.output import Build
from gpmpc_codegen.toolchain.targets import FMU, Target
from gpmpc_codegen.version import __version__

if TYPE_CHECKING:
    from gpmpc_codegen.codegen.platform import Platform
    from gpmpc_codegen.junction.codegen.known_answers import KnownStep
    from gpmpc_codegen.junction.planning.design import Design


def choose_precision(settings: Settings, target: Target, backend: str) -> str:
    """acados computes in float64 only."""
    usual = "float64" if target.hosted else "float32"
    return "float64" if backend == "acados" else settings.solver.precision or usual


def make_recipe(
    settings: Settings, target: Target, backend: str, application: str, inputs: Mapping[str, object], own: Acados | None
) -> Manifest:
    """The part of the manifest that decides whether a build is current."""
    tools = {"gpmpc-codegen": __version__, "compiler": compiler_version(target), "casadi": version("casadi")}
    return {
        "format": output.FORMAT,
        "version": output.FORMAT_VERSION,
        "target": target.name,
        "architecture": target.architecture,
        "hosted": target.hosted,
        "backend": backend,
        "application": application,
        "precision": choose_precision(settings, target, backend),
        "prefix": settings.controller.prefix,
        "flags": target.flags,
        "tools": tools | ({"acados": own.name if own else REQUIREMENT} if backend == "acados" else {}),
        "inputs": inputs,
    }


def known_answers(
    design: Design, host: Build, budget: Budget | None, build_afresh: Callable[[Path], Build]
) -> list[KnownStep]:
    """They come from the code as it is generated, and never from a user's edits to the host's build."""
    from gpmpc_codegen.junction.runtime.controller import Probe
    from gpmpc_codegen.junction.verification.self_test import record_known_answers

    with (
        tempfile.TemporaryDirectory() as scratch,
        Probe(build_afresh(Path(scratch)) if host.manifest["edited"] else host, budget) as controller,
    ):
        return record_known_answers(design, controller)


def generate_sources(
    design: Design,
    model_file: Path,
    target: Target,
    recipe: Manifest,
    budget: Budget | None,
    answers: list[KnownStep],
    own: Acados | None,
) -> tuple[Manifest, Sources]:
    from gpmpc_codegen.codegen.acados import AcadosPackages
    from gpmpc_codegen.junction.codegen.generate import generate
    from gpmpc_codegen.junction.runtime.interface import OwnInterface

    backend, precision, model = recipe["backend"], recipe["precision"], file_hash(model_file)
    manifest, application = recipe | {"model": model}, recipe["application"]
    identity = _identity(manifest, model[:16])
    log.info("Generating %s in %s", output.folder_name(target.name, backend, application), precision)
    packages = None
    if backend == "acados":
        packages = AcadosPackages(*(own or pinned_acados(each) for each in (platform.machine(), target.architecture)))
    system = _platform(target, application, budget)
    sources, caps = generate(design, system, application, backend, precision, identity, packages, answers)
    limits = {"budget": asdict(budget), "caps": asdict(caps)} if budget and caps else {}
    added = {"own": asdict(OwnInterface.of(design.problem))} if design.problem else {}
    return manifest | {"identity": identity} | limits | added, sources


def bootloader_sources(settings: Settings, target: Target, recipe: Manifest, secret: bytes) -> tuple[Manifest, Sources]:
    from gpmpc_codegen.codegen.ecu import generate_bootloader

    identity, system = _identity(recipe, "0"), _platform(target, "bootloader", None)
    return recipe | {"identity": identity}, generate_bootloader(
        system, settings.can, recipe["prefix"], identity, secret
    )


def _identity(manifest: Manifest, model: str) -> str:
    identity = f"version={__version__} target={manifest['target']} model={model} build={value_hash(manifest)[:16]}"
    return identity if manifest["application"] == "link" else f"{identity} application={manifest['application']}"


def _platform(target: Target, application: str, budget: Budget | None) -> Platform:
    from gpmpc_codegen.codegen.platform import Platform

    return Platform(
        name=target.name,
        cross=not target.is_host,
        architecture=target.architecture,
        compiler=target.settings.compiler.command,
        flags=tuple(target.flags),
        board=target.settings.board,
        ecu=target.settings.ecu,
        files=fmi_headers() if application == FMU else target.board_files(application),
        budget=budget,
    )
