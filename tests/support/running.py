"""Running the command line and C programs from tests, and planting faults in a build."""

import json
import os
import re
import resource
import subprocess
import sys

from forking import forked_gpmpc

from gpmpc_codegen.storage import folder_hashes


def gpmpc_command(*arguments, cwd=None, **variables):
    """With environment `variables`, it gets a new interpreter, since Python and libraries read some as they start."""
    if not variables:
        return forked_gpmpc(list(map(str, arguments)), cwd, timeout=900)
    command = [sys.executable, "-m", "gpmpc_codegen", *map(str, arguments)]
    return subprocess.run(command, cwd=cwd, env=os.environ | variables, capture_output=True, text=True, timeout=900)


def gpmpc_json(*arguments, status=0, **options):
    result = gpmpc_command(*arguments, "--json", **options)
    assert result.returncode == status, result.stderr
    return json.loads(result.stdout)


def run(*command, **options):
    result = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=600, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def assert_changes_nothing_without_room(project, *arguments):
    """A limit on the size of files fails a write half-way, as a full disk does, and needs no privilege."""

    def no_room():
        resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))

    before, command = folder_hashes(project.generated), [sys.executable, "-m", "gpmpc_codegen", *arguments]
    result = subprocess.run(command, cwd=project.folder, preexec_fn=no_room, capture_output=True, text=True)
    assert result.returncode == 2 and "Traceback" not in result.stderr
    assert str(project.generated) in result.stderr and "free space" in result.stderr
    assert folder_hashes(project.generated) == before


def failed_checks(result):
    return {check["name"] for check in result["checks"] if not check["passed"]}


def plant(build, name, pattern, replacement):
    source = build.folder / name
    text, count = re.subn(pattern, replacement, source.read_text(), count=1)
    assert count == 1
    source.write_text(text)


def spoil_gravity(build):
    """Of the cart-pole, wherever either backend has its model."""
    sources = [path for path in build.folder.rglob("*.c") if re.search(r"\b9\.81", path.read_text())]
    assert sources
    for path in sources:
        path.write_text(re.sub(r"\b9\.81", "8.81", path.read_text()))
