"""The static solver against tuned acados, Fatrop, TinyMPC and OSQP, on problems from the literature.

    python benchmarks/suite/run.py FOLDER [--only NAME ...] [--solvers NAME ...] [--held-out] [--retune]

It prints Markdown tables, and writes results.json and benchmark.png into FOLDER. The peers' builds and their best
settings stay there too, so a second run only times. TinyMPC and OSQP come with the extra `benchmarks`.
"""

import argparse
import ctypes
import json
import os
import sys
from contextlib import contextmanager
from functools import cache
from importlib.util import find_spec
from pathlib import Path

from acados_peer import Acados
from case import Case
from figure import draw
from held_out import HELD_OUT
from nlp_peers import Fatrop
from ours import OurDefaults, Ours, on_cortex_m7
from problems import PROBLEMS
from qp_peers import Osqp, TinyMpc
from racing import Race
from scoring import Judge
from tables import tables
from threadpoolctl import threadpool_limits

CONTENDERS = {
    "ours": Ours,
    "defaults": OurDefaults,
    "acados": Acados,
    "fatrop": Fatrop,
    "tinympc": TinyMpc,
    "osqp": Osqp,
}
ONLY_LINEAR = "tinympc", "osqp"
M7 = "cortex-m7"


@contextmanager
def silenced():
    """The peers print from C, whatever their settings."""
    sys.stdout.flush()
    kept = os.dup(1)
    with Path(os.devnull).open("w") as nowhere:
        os.dup2(nowhere.fileno(), 1)
    try:
        yield
    finally:
        sys.stdout.flush()
        ctypes.CDLL(None).fflush(None)
        os.dup2(kept, 1)
        os.close(kept)


def judge_of(case):
    if case.form.is_linear:
        return Judge(case.spans)
    exact = cache(Acados(case).exact_iteration)
    return Judge(case.spans, case.optimum, lambda guess: exact()(guess._replace(continues=False))[0])


def measured(ocp, folder, solvers, retune):
    case = Case(ocp, folder)
    problem, judge = case.problem, judge_of(case)
    names = [each for each in CONTENDERS if each in solvers and (case.form.is_linear or each not in ONLY_LINEAR)]
    contenders = {name: CONTENDERS[name](case) for name in names}
    found = {"size": [len(problem.is_discrete), len(case.spans), problem.horizon]}
    for start in ("warm", "cold"):
        race, settings = Race(case.course, judge, is_cold=start == "cold"), {}
        racing = {name: each for name, each in contenders.items() if name != "defaults" or start == "cold"}
        for name, contender in racing.items():
            file = case.folder / f"{name}-{start}.json"
            if retune:
                file.unlink(missing_ok=True)
            settings[name] = race.tuned(contender, file)
        found[start] = race.results(racing, settings)
    return found | ({M7: on_cortex_m7(ocp, folder / M7)} if M7 in solvers else {})


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", nargs="+", choices=[*PROBLEMS, *HELD_OUT], metavar="NAME", help=", ".join(PROBLEMS))
    parser.add_argument("--solvers", nargs="+", choices=[*CONTENDERS, M7], default=[*CONTENDERS, M7])
    parser.add_argument("--held-out", action="store_true", help="add the problems that the solver is not tuned on")
    parser.add_argument("--retune", action="store_true", help="search the peers' settings again")
    given = parser.parse_args()
    problems = PROBLEMS | (HELD_OUT if given.held_out else {})
    if hidden := set(given.only or ()) - set(problems):
        parser.error(f"{min(hidden)} needs --held-out.")
    if missing := [each for each in ONLY_LINEAR if each in given.solvers and not find_spec(each)]:
        parser.error(f"Install the extra 'benchmarks', or leave {' and '.join(missing)} out of --solvers.")

    folder, results = given.folder.absolute(), {}
    for name in given.only or problems:
        print(name, file=sys.stderr)
        with silenced(), threadpool_limits(1):
            results[name] = measured(problems[name](), folder / name, given.solvers, given.retune)
        results[name]["is_held_out"] = name in HELD_OUT
        (folder / "results.json").write_text(json.dumps(results))
    print(tables(results))
    draw(results, folder / "benchmark.png")


if __name__ == "__main__":
    main()
