"""`gpmpc build`."""

from dataclasses import dataclass

from gpmpc_codegen.commands.public import command
from gpmpc_codegen.commands.results import open_pipeline
from gpmpc_codegen.project.folder import Location
from gpmpc_codegen.toolchain.output import Build


@dataclass(frozen=True)
class StepLimits:
    bound: int  # on the instructions of any step
    iterations: int  # that fit in it, on an empty road
    objects: int  # about so many ordinary ones fit in it


@dataclass(frozen=True)
class BuildSummary:
    directory: str
    library: str
    firmware: str | None
    bundle: str | None
    target: str
    backend: str
    precision: str
    identity: str
    instructions: StepLimits | None  # None under an operating system


@command
def build(project: Location = ".", *, target: str = "host", backend: str | None = None) -> BuildSummary:
    """Generate and compile the controller, unless it is up to date."""
    return describe_build(open_pipeline(project).build(target, backend))


def describe_build(built: Build) -> BuildSummary:
    return BuildSummary(
        directory=str(built.folder),
        library=str(built.library),
        firmware=None if built.hosted else str(built.image),
        bundle=str(built.deliverable) if built.hosted else None,
        **{key: built.manifest[key] for key in ("target", "backend", "precision", "identity")},
        instructions=StepLimits(built.budget.bound, **built.manifest["caps"]) if built.budget else None,
    )
