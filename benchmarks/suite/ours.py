"""The static backend: timed on this computer, and counted on the emulated Cortex-M7."""

import json
import os
import shutil
import time
from functools import partial
from unittest.mock import patch

import numpy as np

from gpmpc_codegen.commands.opening import located, open_pipeline
from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.general.controller import OcpProbe
from gpmpc_codegen.general.simulation.closed_loop import drive
from gpmpc_codegen.general.verification.benchmark import backend_step
from gpmpc_codegen.general.verification.runs import has_failed
from gpmpc_codegen.pipeline.fingerprints import whole_tool
from gpmpc_codegen.resources import TARGETS
from gpmpc_codegen.runtime.emulators import pil_on_emulator
from gpmpc_codegen.storage import as_json, value_hash

_SLOWEST_STEP = 120  # s, on the emulator


class Ours:
    """The whole step, in float64 as the peers. It makes its own guess, evaluates the GPs and finds the tightenings."""

    takes_one_iteration, most_steps = True, None

    def __init__(self, case):
        self._case = case

    def choices(self, is_cold):
        """The defaults converge far beyond the accuracy that is asked. That costs little in a warm step."""
        return [[{}, *({"sqp_tolerance": each, "tolerance": 1e-6} for each in (1e-2, 5e-2))]] if is_cold else []

    def solver(self, settings):
        return partial(backend_step, self._case.problem, OcpProbe(self._case.host_build(settings)))


class OurDefaults(Ours):
    def choices(self, is_cold):
        return []


def roomy_target(folder):
    """The Cortex-M7 with a clock so fast that no step is cut short, and with RAM for any horizon."""
    settings = shutil.copytree(TARGETS / "cortex-m7", folder / "roomy-m7", dirs_exist_ok=True) / "target.toml"
    text = settings.read_text().replace("240_000_000", "24_000_000_000").replace("bytes = 0x80000", "bytes = 0x400000")
    settings.write_text(text)
    return str(settings.parent)


def on_cortex_m7(ocp, folder, is_roomy=False):
    """The scenario's closed loop in float32. A problem that the real target refuses goes to the roomy one."""
    pipeline = open_pipeline(located(ocp, folder))
    first = _first_build(pipeline, folder, is_roomy)
    target, build, replies = pipeline.target(first["target"]), pipeline.build(first["target"]), []
    with pil_on_emulator(target, build) as client:
        client.connect()

        def take(given):
            replies.append(client.take(pipeline.design.interface, given, longer=_SLOWEST_STEP))
            return replies[-1].output

        drive(pipeline.problem, pipeline.problem.scenarios[0], take)
    counts = np.array([each.ticks for each in replies]) * target.settings.emulator.instructions_per_tick
    return {
        "is_roomy": first["target"] != "cortex-m7",
        "build_seconds": first["seconds"],
        "median": np.median(counts[1:]),
        "worst": counts[1:].max(),
        "first": counts[0],
        "steps": len(replies),
        "failed": sum(has_failed(each.output) for each in replies),
        "out_of_budget": sum(bool(each.output["out_of_budget"]) for each in replies),
        **{name: build.manifest["memory"][name] for name in ("flash_bytes", "ram_bytes")},
    }


def _first_build(pipeline, folder, is_roomy):
    """From nothing, with no compiler cache. It is timed again whenever the problem or the tool has changed."""
    record, key = folder / "first-build.json", value_hash([as_json(pipeline.problem), whole_tool(), is_roomy])
    if record.exists() and (found := json.loads(record.read_text()))["key"] == key:
        return found

    def timed(target):
        shutil.rmtree(pipeline.project.generated, ignore_errors=True)
        began = time.perf_counter()
        with patch.dict(os.environ, CCACHE_DISABLE="1"):
            open_pipeline(folder).build(target)
        return {"key": key, "target": target, "seconds": time.perf_counter() - began}

    try:
        found = timed(roomy_target(folder) if is_roomy else "cortex-m7")
    except GpmpcError:
        found = timed(roomy_target(folder))
    record.write_text(json.dumps(found))
    return found
