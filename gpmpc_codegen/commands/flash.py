"""`gpmpc flash`."""

import importlib
from dataclasses import dataclass, field, replace
from pathlib import Path

from gpmpc_codegen.commands.public import MERGED, command
from gpmpc_codegen.commands.results import open_pipeline, recorded_verdict
from gpmpc_codegen.errors import CheckError, GpmpcError, missing_extra, suggestion
from gpmpc_codegen.flash.checks import check_image
from gpmpc_codegen.flash.route import Job, Route
from gpmpc_codegen.pipeline import Pipeline
from gpmpc_codegen.progress import log
from gpmpc_codegen.project.folder import Location, Project, open_project
from gpmpc_codegen.toolchain.images import Image, read_image
from gpmpc_codegen.toolchain.targets import Target

# Each is in the module of that name, which is imported only when it is used: two of them need extras.
ROUTES = {"gdb": "GdbRoute", "uds": "UdsRoute", "pyocd": "PyocdRoute", "ssh": "SshRoute"}


@dataclass(frozen=True)
class Flashed:
    passed: bool
    target: str
    via: str
    address: str | None
    image: str
    image_sha256: str
    bytes: int
    identity: dict[str, str]
    plan: list[str]
    verified: bool
    written: bool
    # The route's receipt, which a dry run lacks.
    proof: str | None = None
    started: bool | None = None
    details: dict[str, str | None] = field(default_factory=dict, metadata=MERGED)


@command
def flash(
    project: Location = ".",
    *,
    target: str,
    via: str,
    address: str | None = None,
    backend: str | None = None,
    image: Location | None = None,
    dry_run: bool = False,
    unverified: bool = False,
) -> Flashed:
    """Write a verified build to an ECU, and prove that it arrived. Anything less raises `GpmpcError`.

    `image` is an earlier build's ELF file or bundle, in place of the present one.
    """
    pipeline = Pipeline(open_project(project)) if image else open_pipeline(project)  # an image needs no recordings
    route = _route(pipeline.project, pipeline.target(target), via, address)
    if not dry_run:
        route.check_equipment()
    chosen = read_image(Path(image).absolute() if image else pipeline.build(target, backend).deliverable)
    check_image(chosen, route.job)
    result = Flashed(
        passed=True,
        target=route.job.target.name,
        via=via,
        address=route.job.address,
        image=str(chosen.path),
        image_sha256=chosen.sha256,
        bytes=chosen.size,
        identity=chosen.details,
        plan=route.plan(chosen),
        verified=_verified(pipeline, chosen, route.job.target, target, unverified),
        written=not dry_run,
    )
    if dry_run:
        return result
    receipt = route.write(chosen)
    return replace(result, proof=receipt.proof, started=receipt.started, details=receipt.details)


def _route(project: Project, target: Target, via: str, address: str | None) -> Route:
    if via not in ROUTES:
        raise GpmpcError(f"There is no route '{via}'. {suggestion(via, ROUTES)}")
    if target.is_host:
        raise GpmpcError("The host is this computer, and is not flashed. Name the ECU's --target.")
    if target.hosted != (via == "ssh"):
        cure = (
            "runs Linux. Use --via ssh." if target.hosted else "has no operating system. Use --via gdb, uds or pyocd."
        )
        raise GpmpcError(f"The {via} route does not lead to {target.name}, which {cure}")
    try:
        kind = getattr(importlib.import_module(f"gpmpc_codegen.flash.{via}"), ROUTES[via])
    except ModuleNotFoundError as error:
        raise missing_extra(f"--via {via}", error, via) from None
    settings = project.settings.flash.over(target.settings.flash)
    return kind(Job(target, settings, address or getattr(settings, via).address, project.folder, project.results))


def _verified(pipeline: Pipeline, image: Image, target: Target, spelling: str, waived: bool) -> bool:
    if (verdict := recorded_verdict(pipeline, image.sha256)) is True:
        return True
    if waived:
        log.warning("This image has not passed 'gpmpc verify'.")
        return False
    cure = f"Run 'gpmpc verify --target {spelling}' first, or pass --unverified."
    if target.settings.emulator is None:
        cure = f"{target.name} has no emulator: pass --unverified, and then run 'gpmpc verify' with --port."
    raise CheckError(
        f"{image.path} {'failed' if verdict is False else 'has not passed'} verify as this exact image. {cure}"
    )
