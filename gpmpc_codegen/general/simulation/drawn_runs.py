"""A scenario on plants that are drawn from the GPs' posteriors, and how often those break each constraint.

The plant is the model in the scenario's mode, since that is what a probability is promised for. The scenario's own
rates are left out. A constraint *binds* at a step if a plan of that run, in the plant's mode, lay on or beyond the
tightened bound at the stage that fell on this step. Only plans that were made before the step's outcome count.
"""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from gpmpc_codegen.arrays import Array, Indices, Mask
from gpmpc_codegen.general.controller import OcpProbe
from gpmpc_codegen.general.simulation.closed_loop import DIVERGED, Loop, given_values
from gpmpc_codegen.general.simulation.drawing import MOST_PIVOTS, DrawnGp
from gpmpc_codegen.general.simulation.evaluating import ROUNDING, Evaluator, stacked_values
from gpmpc_codegen.general.simulation.frequencies import Frequency, frequency_of
from gpmpc_codegen.general.simulation.learned import Queries
from gpmpc_codegen.general.simulation.plant import Plant
from gpmpc_codegen.interface.status import Status
from gpmpc_codegen.progress import counted
from gpmpc_codegen.toolchain.output import Build

_BINDS = 1e-4  # the most that is left of a planned margin, as a share of its scale
_MOST_AT_ONCE = 100  # runs


@dataclass(frozen=True)
class Breaches:
    """Of one side of one element of a constraint."""

    constraint: str
    label: str
    promised: float | None  # the share of steps on which it may be broken, if it has a probability
    all_steps: Frequency
    binding_steps: Frequency

    @property
    def breaks_promise(self) -> bool:
        return self.promised is not None and max(self.all_steps.lower, self.binding_steps.lower) > self.promised


@dataclass(frozen=True)
class DrawnRuns:
    runs: int
    seed: int
    steps: int  # of all runs
    failed_steps: int
    outside_steps: int  # at which the plant was outside the region in which a GP's budget was checked
    diverged_runs: int  # whose later steps are not counted
    constraints: list[Breaches]


class _Probe(OcpProbe):
    def planned_margins(self, mode: int, stages: int) -> Array | None:
        """From the tightened bounds, at each stage of a mode's branch. The output has only the least of them."""
        run = self._state.run
        modes = list(run.modes)[: run.problem.branches] if hasattr(run, "modes") else [0]
        if mode not in modes:
            return None
        kind = np.dtype(f"f{self._ffi.sizeof(f'{self._prefix}_real')}")
        margins = np.frombuffer(self._ffi.buffer(run.problem.margins), kind).reshape(
            -1, stages, len(run.problem.margins[0])
        )
        return margins[modes.index(mode)].astype(float)


@dataclass(frozen=True, eq=False)
class _Counts:
    """Each has a row for each run."""

    steps: Indices  # (runs, 3): in all, failed, and outside a GP's region
    sides: Indices  # (runs, 4, inequalities): broken and in all; then likewise where it binds
    diverged: Mask


def draw_runs(loop: Loop, build: Build, scales: Array, runs: int, seed: int) -> DrawnRuns:
    """`loop` gives the start, the parameters and the probabilities. `scales` has the usual size of each margin."""
    problem, random, driver = loop.problem, np.random.default_rng(seed), _Driver(loop, scales)
    at_once = min(max(MOST_PIVOTS // driver.count, 1), _MOST_AT_ONCE, runs)
    with ExitStack() as stack, np.errstate(all="ignore"), threadpool_limits(1):
        probes = [stack.enter_context(_Probe(build)) for _ in range(at_once)]
        firsts = counted(range(0, runs, at_once), f"Drawing {runs:,} runs of '{loop.scenario.name}'")
        found = [driver.drive(probes[: runs - first], random) for first in firsts]
    sides = np.concatenate([each.sides for each in found]).T
    constraints = [
        Breaches(
            side.constraint,
            side.label,
            round(1 - side.probability, 15) if side.probability else None,
            frequency_of(*counts[:2]),
            frequency_of(*counts[2:]),
        )
        for side, counts in zip(problem.inequalities, sides, strict=True)
        if side.first_stage <= 1
    ]
    steps, failed, outside = np.concatenate([each.steps for each in found]).sum(axis=0).tolist()
    return DrawnRuns(runs, seed, steps, failed, outside, int(sum(each.diverged.sum() for each in found)), constraints)


class _Driver:
    """Runs go side by side, so that one call draws for all of them, and one integrates them."""

    def __init__(self, loop: Loop, scales: Array) -> None:
        self._loop, self._scales, problem, mode = loop, scales, loop.problem, loop.scenario.mode
        self._plant, self._queries, self._evaluator = Plant(problem, mode), Queries(problem, mode), Evaluator(problem)
        self.count = round(loop.scenario.seconds / problem.period)

    def drive(self, probes: Sequence[_Probe], random: np.random.Generator) -> _Counts:
        loop, problem, mode, runs = self._loop, self._loop.problem, self._loop.scenario.mode, len(probes)
        stages, sides = problem.horizon + 1, len(problem.inequalities)
        # A GP that is asked in two places is one function.
        drawn = {gp.saved: DrawnGp(gp.posterior, runs, random) for gp in problem.learned}
        counts = _Counts(np.zeros((runs, 3), np.intp), np.zeros((runs, 4, sides), np.intp), np.zeros(runs, bool))
        states, binds = np.tile(loop.scenario.start, (runs, 1)), np.zeros((runs, stages, sides), bool)
        is_on_input = np.array([each.first_stage == 0 for each in problem.inequalities], bool)
        for probe in probes:
            probe.reset()
        for step in range(self.count):
            inputs, failed, pressed = self._commanded(probes, states, step)
            binds |= pressed
            parameters = np.tile(loop.parameters(step)[0], (runs, 1))
            queries, outside = self._queries(states, inputs, parameters), np.zeros(runs, bool)
            learned = []
            for gp, rows in zip(problem.learned, queries, strict=True):
                is_used = mode in gp.modes
                learned.append(drawn[gp.saved](rows) if is_used else np.zeros((runs, gp.posterior.outputs)))
                outside |= is_used and gp.posterior.outside(rows)

            counts.steps[...] += np.c_[np.ones(runs, bool), failed, outside] & ~counts.diverged[:, None]
            applies = ~counts.diverged[:, None] & (is_on_input | (step > 0))  # no input changes the start
            broken = ~(self._evaluator.of_steps(states, inputs, parameters, mode).margins >= -ROUNDING * self._scales)
            binding = applies & binds[:, 0]
            counts.sides[...] += np.stack([applies & broken, applies, binding & broken, binding], axis=1)

            reached = self._plant.all_reached(step * problem.period, states, inputs, parameters, np.hstack(learned))
            counts.diverged[...] |= ~(np.abs(reached) < DIVERGED).all(axis=1)
            states = np.where(counts.diverged[:, None], loop.scenario.start, reached)
            binds = np.concatenate([binds[:, 1:], np.zeros((runs, 1, sides), bool)], axis=1)
        return counts

    def _commanded(self, probes: Sequence[_Probe], states: Array, step: int) -> tuple[Array, Mask, Mask]:
        """For each run: its inputs, whether its step failed, and where its plan binds, as (stages, inequalities)."""
        loop, problem, applies = self._loop, self._loop.problem, self._evaluator.applies
        inputs, failed, pressed = [], [], np.zeros((len(probes), *applies.shape), bool)
        given = loop.parameters(step), loop.probabilities[step]
        failures = [list(Status).index(each) for each in (Status.FALLBACK, Status.INVALID_INPUT)]
        for run, probe in enumerate(probes):
            output = probe.take(given_values(problem, states[run], *given))
            inputs.append(stacked_values(problem.inputs, output["commands"]))
            failed.append(output["status"] in failures)
            margins = probe.planned_margins(loop.scenario.mode, len(applies))
            if output["has_plan"] and margins is not None:
                pressed[run] = applies & (margins <= _BINDS * self._scales)
        return np.array(inputs), np.array(failed), pressed
