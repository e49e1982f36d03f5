"""Projects of any kind that the tests share."""

import os
import shutil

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


def edited(folder, replacements=(), add=""):
    """The project in this folder, once some text in its gpmpc.toml has been replaced or added."""
    text = (folder / "gpmpc.toml").read_text()
    for old, new in replacements:
        assert old in text
        text = text.replace(old, new)
    (folder / "gpmpc.toml").write_text(text + add)
    return read_pipeline(folder)


def copy_with_builds(project, folder, replacements=(), add=""):
    """A private copy of a shared project, with its builds and results."""
    with project.exclusive():  # another worker may be building in it
        shutil.copytree(project.project.folder, folder)
    return edited(folder, replacements, add)
