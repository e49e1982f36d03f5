"""The two backends on problems that a warm start does not help with. acados is tuned afresh for each set of them."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from gpmpc_codegen.arrays import Array
from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.runtime.controller import AcadosTuning, Probe, Problem
from gpmpc_codegen.junction.traffic.closed_loop import Scenario
from gpmpc_codegen.junction.traffic.runs import run_steps
from gpmpc_codegen.junction.verification.equivalence import Trace
from gpmpc_codegen.progress import counted

_TUNINGS = [AcadosTuning(*each) for each in product((1.0, 10.0, 100.0, 1e3, 1e4), (1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7))]
_ROUNDS = 3
_HARDEST = 0.01  # of a campaign's steps


class Case(NamedTuple):
    problem: Problem
    before: Problem | None  # is solved first, untimed, for what the solver keeps of it


@dataclass(frozen=True, eq=False)
class Timed:
    seconds: Array
    first_inputs: Array  # NaN where it failed

    @property
    def failures(self) -> int:
        return int(np.isnan(self.first_inputs[:, 0]).sum())

    def error(self, other: "Timed") -> float:
        """Where both have an answer."""
        return float(np.nan_to_num(np.abs(self.first_inputs - other.first_inputs)).max())


@dataclass(frozen=True, eq=False)
class Duel:
    static: Timed
    acados: Timed
    tuning: AcadosTuning


def cold_cases(trace: Trace, controller: Probe) -> Iterator[Case]:
    """Each step's problem, posed as after a reset, but with the traffic known."""
    controller.select_route(trace.design.route_name)
    controller.reset()
    for step in trace.steps:
        controller.forget_plan()
        controller.step(step.ego, step.vehicles, **step.request.given)
        yield Case(controller.posed(), None)


def hard_cases(design: Design, scenarios: Iterable[Scenario], static: Probe) -> list[Case]:
    """The steps on which `static` takes the most iterations, which is the choice that favours acados."""
    found: list[tuple[int, Case]] = []
    for scenario in scenarios:
        before = None
        for step in run_steps(design, scenario, static):
            found.append((step.reply.iterations, Case(static.posed(), before)))
            before = found[-1][1].problem
    return [case for _, case in sorted(found, key=lambda pair: -pair[0])[: max(round(_HARDEST * len(found)), 1)]]


def duel(cases: Sequence[Case], static: Probe, acados: Probe, tolerance: float) -> Duel:
    """acados gets its fastest tuning of those that fail least, and whose first inputs are within `tolerance`."""
    exact, tried = _timed(cases, static), {}
    for tuning in counted(_TUNINGS, "Tuning acados"):
        acados.tune(tuning)
        tried[tuning] = _timed(cases, acados)

    def rank(tuning: AcadosTuning) -> tuple[int, float, float]:
        return tried[tuning].failures, max(tried[tuning].error(exact), tolerance), float(tried[tuning].seconds.sum())

    acados.tune(best := min(tried, key=rank))
    rounds = [[_timed(cases, each) for each in (static, acados)] for _ in range(_ROUNDS)]
    ours, its = (
        Timed(np.min([each.seconds for each in runs], axis=0), runs[0].first_inputs)
        for runs in zip(*rounds, strict=True)
    )
    return Duel(ours, its, best)


def _timed(cases: Sequence[Case], solver: Probe) -> Timed:
    rows = []
    for problem, before in cases:
        if before:
            solver.solve(before._replace(continues=False))
        solution, seconds, _ = solver.solve(problem)
        rows.append([seconds, *(solution.inputs[0, :2] if solution else (np.nan, np.nan))])
    return Timed(np.array(rows)[:, 0], np.array(rows)[:, 1:])
