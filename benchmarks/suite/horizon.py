"""What ten times the horizon costs on the emulated Cortex-M7: `python benchmarks/suite/horizon.py FOLDER [PROBLEM]`."""

import sys
from pathlib import Path

from ours import on_cortex_m7
from problems import PROBLEMS

from gpmpc_codegen.ocp.ocp import statements_of


def main(folder, name="van-der-pol"):
    print("| Horizon | Instructions: warm median | Warm worst | First step | Failed steps |\n|---|---|---|---|---|")
    found = {}
    for factor in (1, 10):
        ocp = PROBLEMS[name]()
        statements_of(ocp).horizon *= factor
        found[factor] = on_cortex_m7(ocp, Path(folder).absolute() / name / f"horizon-{ocp.horizon}", is_roomy=True)
        cells = (
            f"{found[factor][key]:,.0f} ({found[factor][key] / found[1][key]:.1f})"
            for key in ("median", "worst", "first")
        )
        print(f"| {ocp.horizon} | {' | '.join(cells)} | {found[factor]['failed']} |")


if __name__ == "__main__":
    main(*sys.argv[1:3])
