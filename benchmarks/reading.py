"""Time and memory of `inspect` and `train`, on DLR-UT and on ten times as much: python benchmarks/reading.py FOLDER"""

import os
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd

import gpmpc_codegen as gpmpc


def repeat(recording: Path, copies: int, ids_apart: int) -> None:
    """Each copy follows the last in time."""
    rows = pd.read_csv(recording, dtype=str)
    times, ids = pd.to_datetime(rows["timestamp"], format="ISO8601"), rows["id"].astype(int)
    for copy in range(1, copies):
        later = rows.assign(timestamp=times + pd.Timedelta(minutes=15 * copy), id=ids + copy * ids_apart)
        later.to_csv(recording, mode="a", header=False, index=False)


def measure(command: str, project: Path) -> str:
    began = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, "-m", "gpmpc_codegen", command],
        cwd=project,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"'gpmpc {command}' failed in {project}")
    return f"{time.perf_counter() - began:.1f} s, {usage.ru_maxrss >> 10:,} MiB"


def main(folder: Path) -> None:
    print("| | `inspect` | `train` |\n|---|---|---|")
    for copies in (1, 10):
        project = Path(gpmpc.init(folder / f"times-{copies}", example="dlr-ut")["project"])
        repeat(project / "dlr-ut.csv", copies, 10**10)
        repeat(project / "dlr-ut-signals.csv", copies, 0)
        size = (project / "dlr-ut.csv").stat().st_size
        print(f"| {size / 1e6:.0f} MB | {measure('inspect', project)} | {measure('train', project)} |", flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
