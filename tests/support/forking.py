"""Running `gpmpc` in a process of its own, without the seconds that a new interpreter takes to import SciPy.

The process is forked from a server that has imported only libraries. It imports the tool itself afresh, as usual.
"""

import multiprocessing
import os
import runpy
import subprocess
import sys
import tempfile
from pathlib import Path

_LIBRARIES = """
    casadi cffi elftools.elf.elffile jinja2 joblib matplotlib.backends.backend_agg matplotlib.figure pandas
    pydantic.main rich.progress rich.table scipy.signal shapely sklearn.gaussian_process typer
"""

_SERVER = multiprocessing.get_context("forkserver")
_SERVER.set_forkserver_preload([*_LIBRARIES.split(), "pytest"])  # which each child imports with the main script


def forked_gpmpc(arguments, cwd, timeout):
    """What `subprocess.run` would give for `python -m gpmpc_codegen`."""
    with tempfile.TemporaryDirectory() as scratch:
        streams = Path(scratch, "stdout"), Path(scratch, "stderr")
        child = _SERVER.Process(target=_run, args=(arguments, cwd or Path.cwd(), dict(os.environ), streams))
        child.start()
        child.join(timeout)
        if child.exitcode is None:
            child.kill()
            raise subprocess.TimeoutExpired(arguments, timeout)
        return subprocess.CompletedProcess(arguments, child.exitcode, *(each.read_text() for each in streams))


def _run(arguments, cwd, environment, streams):
    for number, path in enumerate(streams, 1):
        with path.open("wb") as file:
            os.dup2(file.fileno(), number)
    os.environ.clear()
    os.environ.update(environment)
    os.chdir(cwd)
    sys.argv = ["gpmpc", *arguments]
    runpy.run_module("gpmpc_codegen", run_name="__main__")
