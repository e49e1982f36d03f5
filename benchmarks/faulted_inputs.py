"""Plausible and faulted input gives only usable commands: `python benchmarks/faulted_inputs.py PROJECT [STEPS]`."""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

from gpmpc_codegen.junction.pipeline import JunctionPipeline
from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.project import open_project

DRIVER = Path(__file__).resolve().parents[1] / "tests/c/faulted_inputs.c"


def run_driver(program: Path, design: Design, steps: int, seed: int) -> dict[str, Any]:
    ego, route = design.settings.ego, design.route
    poses = np.column_stack([route.curve.points + design.model.origin, route.headings])
    limits = ego.max_braking, ego.max_acceleration, ego.max_steering_rate, ego.max_steering, ego.wheelbase
    numbers = " ".join(map(str, [steps, seed, *limits, len(poses), *poses.ravel().tolist()]))
    return json.loads(subprocess.run([program], input=numbers, stdout=subprocess.PIPE, text=True, check=True).stdout)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("project")
    parser.add_argument("steps", nargs="?", type=int, default=10_000_000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--precision", choices=["float32", "float64"], default="float32")
    options = parser.parse_args()
    project = JunctionPipeline(open_project(options.project))
    project = project.variant(solver={"precision": options.precision}, controller={"prefix": "gpmpc"})
    folder = project.build("host", "static").folder
    with tempfile.TemporaryDirectory() as scratch:
        program, library = Path(scratch) / "driver", folder / "bundle/lib/libgpmpc.a"
        subprocess.run(["cc", "-O2", f"-I{folder}/include", DRIVER, library, "-lm", "-o", program], check=True)
        began = time.perf_counter()
        counts = run_driver(program, project.design, options.steps, options.seed)
    print(f"{counts['steps']:,} steps in {time.perf_counter() - began:.0f} s, {options.precision}, seed {options.seed}")
    for name, count in (counts["statuses"] | counts["failures"]).items():
        print(f"  {name.replace('_', ' '):24}{count:12,}")
    if failed := any(counts["failures"].values()):
        print(f"The first failure was at step {counts['first_bad_step']:,}.")
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
