"""`gpmpc build`."""

from gpmpc_codegen.commands.results import Result, open_pipeline
from gpmpc_codegen.project.folder import Location
from gpmpc_codegen.toolchain.output import Build


def build(project: Location = ".", *, target: str = "host", backend: str | None = None) -> Result:
    """Generate and compile the controller, unless it is up to date."""
    return describe_build(open_pipeline(project).build(target, backend))


def describe_build(built: Build) -> Result:
    return {
        "directory": str(built.folder),
        "library": str(built.library),
        "firmware": None if built.hosted else str(built.image),
        "bundle": str(built.deliverable) if built.hosted else None,
        **{key: built.manifest[key] for key in ("target", "backend", "precision", "identity")},
    }
