"""Running the command line, C programs and closed loops from tests."""

import json
import os
import pickle
import re
import subprocess
import sys

from gpmpc_codegen.commands.simulate import project_scenario
from gpmpc_codegen.junction.runtime.controller import Probe
from gpmpc_codegen.junction.traffic.closed_loop import drive


def gpmpc_command(*arguments, cwd=None, **variables):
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


def closed_loop(pipeline, backend, scenario=None):
    with Probe(pipeline.build("host", backend)) as controller:
        return list(drive(pipeline.design, scenario or project_scenario(pipeline), controller.step))


def bits(output):
    """Everything in an output, to be compared bit for bit."""
    return pickle.dumps(
        [repr(output.status), output.plan, output.planned_commands, output.probability_bound]
    ) + b"".join(each.mean.tobytes() + each.radius.tobytes() for each in output.predictions if each.active)


def failed_checks(result):
    return {check["name"] for check in result["checks"] if not check["passed"]}


def plant(build, name, pattern, replacement):
    source = build.folder / name
    text, count = re.subn(pattern, replacement, source.read_text(), count=1)
    assert count == 1
    source.write_text(text)


def spoil_a_weight(build):
    plant(build, "src/gpmpc_model.c", r"(vx0_weights\[\d+\] = \{\s+)", r"\g<1>1025 / REAL(1024) * ")
