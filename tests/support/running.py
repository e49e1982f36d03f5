"""Running the command line and C programs from tests, and planting faults in a build."""

import json
import os
import re
import subprocess
import sys

from forking import forked_gpmpc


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


def failed_checks(result):
    return {check["name"] for check in result["checks"] if not check["passed"]}


def plant(build, name, pattern, replacement):
    source = build.folder / name
    text, count = re.subn(pattern, replacement, source.read_text(), count=1)
    assert count == 1
    source.write_text(text)
