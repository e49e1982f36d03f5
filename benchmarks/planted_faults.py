"""Plants one-token faults in a generated controller, and counts how many of them `verify` catches.

    python benchmarks/planted_faults.py PROJECT [--faults 100] [--seed 1] [--tables]

Each fault goes into one source of the static host build, apart from its tables and CasADi's kernels. A fault counts if
it changes a command in steps that `verify` never sees: held-out vehicles in full traffic under an imperfect sensor,
and crowds with faulted input. It is caught if one of `verify`'s checks on the host fails. The check on edited lines
is left out, since a fault of the generator is no edit.
"""

import argparse
import re
import shutil
import tempfile
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np
from gpmpc_codegen.commands.junction.verify_cache import kept_judgements

from gpmpc_codegen.commands.junction.opening import open_junction
from gpmpc_codegen.commands.junction.simulate import verification_scenarios
from gpmpc_codegen.junction.runtime.controller import Probe
from gpmpc_codegen.junction.runtime.interface import SIGNALS, Request, StepInputs
from gpmpc_codegen.junction.traffic.closed_loop import drive
from gpmpc_codegen.junction.traffic.conditions import Conditions
from gpmpc_codegen.junction.traffic.plant import advance
from gpmpc_codegen.junction.traffic.scenarios import find_meetings, in_full_traffic, timed_conflicts
from gpmpc_codegen.junction.verification.equivalence import command_of, largest
from gpmpc_codegen.junction.verification.on_host import HostTrial, Judgements
from gpmpc_codegen.junction.verification.runs import restart
from gpmpc_codegen.junction.verification.trials import STEPS, new_trial
from gpmpc_codegen.runtime.isolation import fault_in
from gpmpc_codegen.toolchain.instrumented import controller_files, is_kernel
from gpmpc_codegen.toolchain.tools import ToolError, run

CHANGE = 1e-6  # m/s^2 or rad/s: the limit to which a target is held
DRIVES, SECONDS, TRIALS = 12, 14.0, 120
SWAPS = [
    *(("<", ">"), ("<=", ">"), (">=", "<"), ("==", "!="), ("&&", "||"), ("+", "-"), ("*", "/"), ("+=", "-=")),
    *(("true", "false"), ("real_min", "real_max"), ("ZERO", "ONE"), ("TWO", "HALF")),
]
OTHER = {second: first for first, second in SWAPS[::-1]} | dict(SWAPS) | {"!": ""}
TOKEN = re.compile(
    r'/\*.*?\*/|#include[^\n]*|"[^"]*"|\w+(?:\.\d+(?:e[-+]?\d+)?)?|->|\+\+|--|&&|\|\||[-+*/<>=!]=?', re.S
)
TABLE = re.compile(r"^(static )?const [^;(]*= \{.*?\};", re.M | re.S)
OPTIONS = "-std=c99", "-O1", "-ffp-contract=off", "-fno-math-errno", "-fPIC", "-Iinclude", "-Isrc"


def possible_faults(build, in_tables):
    """Each as a file, a match in it, and the text that takes its place."""
    for name in controller_files(build):
        if name.endswith(".c") and not is_kernel(name):
            text = (build.folder / name).read_text()
            tables = [range(*each.span()) for each in TABLE.finditer(text)]
            for token in TOKEN.finditer(text):
                if any(token.start() in each for each in tables) != in_tables:
                    continue
                if token[0] in OTHER:
                    yield name, token, OTHER[token[0]]
                elif re.fullmatch(r"\d+", token[0]):
                    yield name, token, str(int(token[0]) + 1 if token[0] != "1" else 0)
                elif re.fullmatch(r"\d+\.\d+(e.*)?", token[0]):
                    yield name, token, repr(2 * float(token[0]) or 1.0)


def with_fault(build, copy, name, token, replacement):
    """False if it does not compile. The faulty file comes first, so the linker takes its functions."""
    (copy.folder / "faulty.c").write_text(token.string[: token.start()] + replacement + token.string[token.end() :])
    archive = "-Wl,--whole-archive", build.library.with_suffix(".a"), "-Wl,--no-whole-archive"
    link = "-shared", "-Wl,-Bsymbolic,--allow-multiple-definition", "-o", copy.library
    copy.library.unlink(missing_ok=True)
    try:
        objects = sorted(copy.folder.glob("*.o"))
        run(["cc", *OPTIONS, *build.manifest["flags"], "faulty.c", *objects, *archive, "-lm", *link], name, copy.folder)
    except ToolError:
        return False
    return True


def oracle_runs(pipeline, controller):
    """Each as a design and its steps' inputs. None of them is among `verify`'s own."""
    random, routes, runs = np.random.default_rng(2024), pipeline.design.on_each_route, []
    for number, design in enumerate(routes):
        conflicts = timed_conflicts(design, find_meetings(design, pipeline.survey.held_out), [2024, number])
        for scenario in islice(conflicts, -(-DRIVES // len(routes))):
            times = np.cumsum([0, *random.uniform(1, 5, 8)])
            signals = ["green", "amber", "red", SIGNALS[random.integers(len(SIGNALS))]] * 3
            scenario = replace(
                in_full_traffic(design, scenario, pipeline.survey.tracks, SECONDS),
                conditions=Conditions(sensor="imperfect"),
                requests=tuple(zip(times, map(Request, signals), strict=False)),
            )
            restart(controller, design)
            steps = [
                StepInputs(each.ego, each.vehicles, each.request) for each in drive(design, scenario, controller.step)
            ]
            lost = random.integers(len(steps))
            steps[lost : lost + 6] = [replace(each, loss="objects") for each in steps[lost : lost + 6]]
            runs.append((design, steps))
    for _ in range(TRIALS):
        trial = new_trial(pipeline.design, random)
        design, ego, steps = pipeline.design.on_route(trial.route), trial.start, []
        restart(controller, design)
        for step in range(STEPS):
            steps.append(StepInputs(*trial.inputs(step, design.period, ego), trial.request))
            ego = advance(ego, controller.take(steps[-1]), design)
        runs.append((design, steps))
    return runs


def commands(controller, design, steps):
    restart(controller, design)
    return np.array([command_of(controller.take(each, publicly=True)) for each in steps])


def answer_of(work, note, **limit):
    """The first thing that `work` yields, or else how it died. It runs in a copy of this process."""

    def noted():
        for found in work():
            if found:
                note.write_text(found)
                return
            yield

    note.write_text("")
    return fault_in(noted, **limit), note.read_text()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("project")
    parser.add_argument("--faults", type=int, default=100)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--tables", action="store_true", help="plant them in the constant tables instead")
    parser.add_argument("--only", type=int, nargs="+", help="of the faults, by their numbers")
    options = parser.parse_args()
    pipeline = open_junction(options.project)
    build, scenarios = pipeline.on_host("static", "float64"), verification_scenarios(pipeline)
    with kept_judgements(pipeline, "static") as kept:
        if failed := [each for each in HostTrial(scenarios, build, build, kept).findings() if not each.passed]:
            raise SystemExit(f"The build fails without a fault: {failed[0].what}")
    with Probe(build) as original:
        runs = oracle_runs(pipeline, original)
        expected = [commands(original, *each) for each in runs]
    candidates = list(possible_faults(build, options.tables))
    print(f"{len(candidates):,} possible faults; the oracle has {sum(map(len, expected)):,} steps", flush=True)

    planted = changing = caught = 0
    with tempfile.TemporaryDirectory() as scratch:
        copy, note = (
            replace(build, folder=shutil.copytree(build.folder, Path(scratch) / "build")),
            Path(scratch) / "note",
        )
        harness = (f"harness/{build.prefix}_{name}.c" for name in ("probe", "clock"))
        run(["cc", *OPTIONS, "-c", *harness], "The harness does not compile.", copy.folder)
        trial = HostTrial(scenarios, copy, copy, Judgements(kept.used))

        def changes():
            controller = Probe(copy)
            for each, sound in zip(runs, expected, strict=True):
                change = largest(commands(controller, *each) - sound)
                yield f"changes a command by {change:.1g}" if change > CHANGE else None

        def largest_change():
            controller = Probe(copy)
            found = (largest(commands(controller, *each) - sound) for each, sound in zip(runs, expected, strict=True))
            yield f"{max(found):.1g}"

        def failures():
            return (None if each.passed else each.name for each in trial.findings())

        for index in np.random.default_rng(options.seed).permutation(len(candidates)):
            name, token, replacement = candidates[index]
            if planted == options.faults:
                break
            if not with_fault(build, copy, name, token, replacement):
                continue
            planted += 1
            if options.only and planted not in options.only:
                continue
            verdict = "changes no command"
            if effect := next(filter(None, answer_of(changes, note)), None):
                died, check = answer_of(failures, note)
                if died and trial.fatal_fault():
                    check = "the trial for crashes"
                elif died:  # the checks were only slow, and `verify` itself gives them all the time that they need
                    check = answer_of(failures, note, patience=600)[1]
                changing, caught = changing + 1, caught + bool(check)
                verdict = f"{effect}; " + (f"caught by {check}" if check else "SURVIVES")
            line = token.string.count("\n", 0, token.start()) + 1
            print(f"{planted:3} {name}:{line} '{token[0]}' to '{replacement}': {verdict}", flush=True)
            if verdict.endswith("SURVIVES"):
                print("      " + token.string.splitlines()[line - 1].strip())
                print(
                    f"      Its largest change of a command is {answer_of(largest_change, note, patience=600)[1]}.",
                    flush=True,
                )
    print(f"Of {planted} faults, {changing} change a command. verify catches {caught} of those.")


if __name__ == "__main__":
    main()
