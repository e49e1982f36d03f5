"""Measures the rates of the execution budget on the emulated Cortex-M7, and writes them into the package.

    python benchmarks/costs/measure.py FOLDER

Run it after a change to the solver's or the general controller's C. It runs synthetic problems, and the solver of two
junctions, with the instructions of each piece counted. A linear program then finds the least rates that bound them all.
To show how those hold elsewhere, each fifth of the problems is also costed by rates from the other four.
FOLDER keeps the counts, so give it a new one after such a change.
"""

import logging
import pickle
import sys
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import gps
import numpy as np
import synthetic
from emulated_gps import as_c
from emulating import HERE, Row, kernel_instructions, piece_instructions, write_sources
from scipy.optimize import linprog

import gpmpc_codegen as gpmpc
from gpmpc_codegen.codegen import measured_rates
from gpmpc_codegen.codegen import rates as rating
from gpmpc_codegen.codegen.controller import Core
from gpmpc_codegen.codegen.costs import solver_pieces
from gpmpc_codegen.codegen.elementary import ELEMENTARY
from gpmpc_codegen.codegen.job import BuildJob
from gpmpc_codegen.codegen.kernels import emit_kernel
from gpmpc_codegen.codegen.rates import Piece, kernel_work
from gpmpc_codegen.codegen.render import render
from gpmpc_codegen.commands.junction.simulate import project_scenario
from gpmpc_codegen.commands.opening import located, open_pipeline
from gpmpc_codegen.general import generate as general
from gpmpc_codegen.general.budget import pieces_of
from gpmpc_codegen.junction.codegen import generate as junction
from gpmpc_codegen.junction.runtime.controller import Probe
from gpmpc_codegen.junction.verification.equivalence import record_trace
from gpmpc_codegen.pipeline import Pipeline
from gpmpc_codegen.pipeline.builds import build_job, make_recipe

PROBLEMS, FOLDS = 90, 5
MARGIN, GP_MARGIN = 1.1, 1.05  # on the rates, for what was not measured. A GP has no paths that differ.

Rates = dict[str, dict[str, float]]
Sample = tuple[dict[tuple[str, str], float], float, float]  # the work by piece and kind; its instructions; their whole


@dataclass
class Measured:
    pieces: dict[str, Piece]
    kernels: dict[str, tuple[dict[str, float], float, float]]  # each one's work, and its least and most instructions
    rows: list[Row]  # the longest of each kind

    def samples(self) -> Iterator[Sample]:
        """A piece's own loops must cover all that its kernels do not, even where those take their shortest paths."""
        for work, _, most in self.kernels.values():
            yield {("kernel", kind): count for kind, count in work.items()}, most, most
        for counts, instructions in self.rows:
            work, called = Counter[tuple[str, str]](), 0.0
            for name, times in counts.items():
                work.update({(name, kind): times * count for kind, count in self.pieces[name].work.items()})
                called += times * sum(count * self.kernels[each][1] for each, count in self.pieces[name].calls.items())
            yield work, instructions - called, instructions

    def ratios(self, rates: Rates) -> dict[str, float]:
        """Of each piece's instructions to its cost, at worst."""

        def rated(kind: str, work: Mapping[str, float]) -> float:
            return sum(rates.get(kind, {}).get(name, 0) * count for name, count in work.items())

        kernels = {name: rated("kernel", each[0]) for name, each in self.kernels.items()}
        found = defaultdict[str, float](float)
        for counts, instructions in self.rows:
            pieces = ((name, times, self.pieces[name]) for name, times in counts.items())
            cost = sum(
                times * (rated(name, piece.work) + sum(kernels[each] * count for each, count in piece.calls.items()))
                for name, times, piece in pieces
            )
            found[next(iter(counts))] = max(found[next(iter(counts))], instructions / max(cost, 1))
        return found


def job_for(pipeline: Pipeline) -> BuildJob:
    """For a Cortex-M7 without a budget, so that no problem is refused."""
    target = pipeline.target("cortex-m7")
    recipe = make_recipe(pipeline.settings, target, "static", "link", {}, None) | {"model": ""}
    job = build_job(target, recipe, pipeline.period, None)
    return replace(job, platform=replace(job.platform, budget=None))


def measured(folder: Path, core: Core, pieces: dict[str, Piece], cases: str) -> Measured:
    counted = kernel_instructions(folder, list(core.kernels.values()))
    kernels = {
        name: (kernel_work(each), row.min(), row.max())
        for (name, each), row in zip(core.kernels.items(), counted, strict=True)
    }
    longest: dict[tuple[tuple[str, int], ...], float] = {}
    for counts, instructions in piece_instructions(folder, cases, list(pieces)):
        key = tuple(counts.items())
        longest[key] = max(longest.get(key, 0), instructions)
    return Measured(pieces, kernels, [(Counter(dict(key)), most) for key, most in longest.items()])


def of_problem(folder: Path, seed: int) -> Measured:
    pipeline = open_pipeline(located(synthetic.problem(seed), folder))
    design, job = pipeline.design, job_for(pipeline)
    write_sources(folder / "c", general.generate(design, job, None)[1])
    core = general.core_of(design, job)
    return measured(folder / "c", core, pieces_of(design, core), (HERE / "general_steps.h").read_text())


def of_junction(folder: Path, example: str) -> Measured:
    if not folder.exists():
        gpmpc.init(folder, example=example)
    pipeline = open_pipeline(folder)
    design, job = pipeline.design, job_for(pipeline)
    posed = record_trace(
        design, project_scenario(pipeline, crowded=True), Probe(pipeline.on_host("static", "float32"))
    ).posed
    problems = ", ".join(f"{{{', '.join(map(as_c, each[:3]))}}}" for each in posed[:: len(posed) // 50])
    cases = f'#include "gpmpc.h"\nstatic const gpmpc_problem problems[] = {{{problems}}};\n'
    write_sources(folder / "c", junction.generate(design, job, [])[0])
    core = junction.ocp_and_core(design, job)[1]
    return measured(folder / "c", core, solver_pieces(core), cases + (HERE / "junction_solves.h").read_text())


def of_operations(folder: Path, _: object) -> Measured:
    kernels = [
        emit_kernel("gpmpc", f"kernel{number}", "", each, True)
        for number, each in enumerate(synthetic.operation_kernels())
    ]
    context = {"kernels": kernels, "lanes": 1, "banner": "", "elementary": ELEMENTARY[True]}
    write_sources(folder, render(["arithmetic", "functions", "kernels"], "gpmpc", True, context))
    write_sources(
        folder,
        {"include/gpmpc.h": "#pragma once\n#include <stdbool.h>\n#include <stdint.h>\ntypedef float gpmpc_real;\n"},
    )
    counted = kernel_instructions(folder, kernels)
    return Measured(
        {},
        {each.declaration: (kernel_work(each), 0, row.max()) for each, row in zip(kernels, counted, strict=True)},
        [],
    )


def bounding_rates(samples: Sequence[Sample], margin: float = MARGIN) -> Rates:
    """Those that bound every sample with the least mean excess."""
    keys = sorted({key for work, *_ in samples for key in work})
    places, shares = {key: place for place, key in enumerate(keys)}, np.zeros((len(samples), len(keys)))
    for row, (work, _, whole) in zip(shares, samples, strict=True):
        row[[places[key] for key in work]] = np.array(list(work.values())) / whole
    needed = np.array([margin * own / whole for _, own, whole in samples])
    found, rates = linprog(shares.sum(axis=0) + 1e-9, -shares, -needed).x, defaultdict[str, dict[str, float]](dict)
    for (name, kind), rate in zip(keys, np.ceil(100 * found) / 100, strict=True):
        rates[name][kind] = float(rate)
    return dict(rates)


def kept(folder: Path, measure: Callable[[Path, Any], Any], argument: object) -> Any:
    """A run that was cut off goes on where it was."""
    if not (path := folder.with_suffix(".pickle")).exists():
        path.write_bytes(pickle.dumps(measure(folder, argument)))
    return pickle.loads(path.read_bytes())


def main(folder: Path) -> None:
    logging.disable(logging.WARNING)
    folder.mkdir(parents=True, exist_ok=True)
    rating.RATES = defaultdict(lambda: defaultdict(float))  # a new kind of work has no rate yet
    always = [kept(folder / "operations", of_operations, None)]
    always += [kept(folder / each, of_junction, each) for each in ("paper", "crossroads")]
    problems = [kept(folder / f"problem-{seed}", of_problem, seed) for seed in range(PROBLEMS)]
    gp_samples = kept(folder / "gps", lambda *_: gps.samples(), None)

    def fitted(chosen: Sequence[Measured]) -> Rates:
        return bounding_rates([sample for each in (*always, *chosen) for sample in each.samples()])

    rates, inside, outside = fitted(problems), defaultdict(list), defaultdict(list)
    for fold in range(FOLDS):
        others = fitted([each for number, each in enumerate(problems) if number % FOLDS != fold])
        for each in problems[fold::FOLDS]:
            for found, table in (inside, rates), (outside, others):
                for name, ratio in each.ratios(table).items():
                    found[name].append(ratio)
    print("| Piece | Problems | Longest run over its cost: median | worst | Held out: 95% | worst |")
    for name, ratios in inside.items():
        cells = np.median(ratios), max(ratios), np.quantile(outside[name], 0.95), max(outside[name])
        print(f"| {name} | {len(ratios)} | {' | '.join(f'{each:.2f}' for each in cells)} |")
    rates |= bounding_rates(
        [({("gp", kind): count for kind, count in work.items()}, each, each) for work, each in gp_samples], GP_MARGIN
    )
    lines = [
        f'    "{name}": {{\n' + "".join(f'        "{kind}": {rate},\n' for kind, rate in table.items()) + "    },\n"
        for name, table in rates.items()
    ]
    summary = '"""Instructions for each kind of work, by piece. `benchmarks/costs/measure.py` writes this file."""'
    Path(measured_rates.__file__).write_text(
        f"{summary}\n\nRATES: dict[str, dict[str, float]] = {{\n{''.join(lines)}}}\n"
    )


if __name__ == "__main__":
    main(Path(sys.argv[1]))
