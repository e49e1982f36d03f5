"""Projects of any kind that the tests share."""

import os

from filelock import FileLock

from gpmpc_codegen.commands.opening import read_pipeline


def run_folder(factory):
    """The temporary folder that all workers of this run have in common."""
    return factory.getbasetemp().parent if "PYTEST_XDIST_WORKER" in os.environ else factory.getbasetemp()


def shared_project(factory, name, create):
    """The project that `create(folder)` makes. It is made once for a whole run, also when several workers run it."""
    root = run_folder(factory)
    with FileLock(root / f"{name}.lock"):
        if not (root / name / "gpmpc.toml").exists():
            create(root / name)
    return read_pipeline(root / name)
