"""What a step costs in time and memory, as `verify` reports it."""

from dataclasses import dataclass, replace

import numpy as np

from gpmpc_codegen.arrays import Array
from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.verification.pil import TargetRun
from gpmpc_codegen.project.target_settings import flash_for
from gpmpc_codegen.runtime.timing import Counts, Histogram, Times, counts, histogram, microseconds
from gpmpc_codegen.toolchain.output import Build
from gpmpc_codegen.toolchain.targets import Target
from gpmpc_codegen.verification import checks
from gpmpc_codegen.verification.checks import Check


@dataclass(frozen=True)
class HostTime:
    period_us: float
    prediction: Times
    solve: Times
    step: Times


@dataclass(frozen=True)
class StepCounts(Counts):
    """Of the scenario's whole steps, and of their two parts."""

    prediction: Counts
    solve: Counts
    searched: Counts | None = None
    bound: int | None = None  # on any step's instructions


@dataclass(frozen=True)
class NotCounted:
    """In JSON, `instructions.median` and `instructions.max` exist for every target."""

    median: None = None
    max: None = None
    bound: int | None = None


@dataclass(frozen=True)
class StackBytes:
    bound: int
    measured: int


@dataclass(frozen=True)
class BudgetBytes:
    ram: int
    flash: int


@dataclass(frozen=True)
class Costs:
    """What only a microcontroller measures is None for the other targets."""

    host_time: HostTime
    instructions: StepCounts | NotCounted
    cycles: StepCounts | None
    ram_bytes: int | None
    flash_bytes: int | None
    stack_bytes: StackBytes | None
    budget_bytes: BudgetBytes | None
    histograms: dict[str, Histogram]  # of the whole step, by unit: "host_us", and that of `counted`

    @property
    def counted(self) -> tuple[str, StepCounts] | None:
        """The target's own timing, if it has one, and its unit."""
        if isinstance(self.instructions, StepCounts):
            return "instructions", self.instructions
        return ("cycles", self.cycles) if self.cycles else None


def host_costs(design: Design, seconds: Array) -> Costs:
    """`seconds` is (steps, 2): prediction and solve."""
    prediction, solve, step = _parts(seconds)
    return Costs(
        host_time=HostTime(1e6 * design.period, microseconds(prediction), microseconds(solve), microseconds(step)),
        instructions=NotCounted(),
        cycles=None,
        ram_bytes=None,
        flash_bytes=None,
        stack_bytes=None,
        budget_bytes=None,
        histograms={"host_us": histogram(1e6 * step)},
    )


def with_memory(costs: Costs, target: Target, build: Build, stack_used: int) -> Costs:
    memory, board = build.manifest["memory"], target.settings.board
    assert board is not None
    return replace(
        costs,
        instructions=NotCounted(bound=build.budget.bound if build.budget else None),
        ram_bytes=memory["ram_bytes"],
        flash_bytes=memory["flash_bytes"],
        stack_bytes=StackBytes(memory["stack_bytes"], stack_used),
        budget_bytes=BudgetBytes(board.ram.bytes, flash_for(build.application, board, target.settings.ecu).bytes),
    )


def with_board_costs(
    costs: Costs, design: Design, target: Target, build: Build, run: TargetRun, emulated: bool
) -> tuple[Costs, list[Check]]:
    """And the checks on them. A board without a cycle counter gives no timing."""
    board, emulator = target.settings.board, target.settings.emulator
    if board is None or (budget := build.budget) is None:
        return costs, []
    costs = with_memory(costs, target, build, run.measurements.stack_bytes)
    found = [
        *([checks.search_check(run)] if run.searched else []),
        checks.stack_check(build, run.measurements.stack_bytes),
    ]
    replies = [*run.replies, *(each.reply for each in run.searched), *(each.reply for _, each in run.scenes)]
    pairs = np.array([(reply.prediction_ticks, reply.solve_ticks) for reply in replies], dtype=float)
    if emulated and emulator:
        unit, pairs = "instructions", emulator.instructions_per_tick * pairs
        found.append(checks.counter_check(run, emulator.instructions_per_tick))
        found += checks.bound_checks(budget, pairs.sum(axis=1), np.array([reply.metered for reply in replies]))
    elif run.measurements.counts_cycles:
        unit = "cycles"
    else:
        return costs, found
    prediction, solve, step = _parts(pairs[: len(run.replies)])
    searched = counts(pairs[len(run.replies) :][: len(run.searched)].sum(axis=1)) if run.searched else None
    own = StepCounts(**vars(counts(step)), prediction=counts(prediction), solve=counts(solve), searched=searched)
    if unit == "cycles":
        costs = replace(costs, cycles=own)
    else:
        costs = replace(costs, instructions=replace(own, bound=budget.bound))
    costs = replace(costs, histograms=costs.histograms | {unit: histogram(step)})
    return costs, [*found, checks.period_check(design, board, float(pairs.sum(axis=1).max()), emulated)]


def _parts(pairs: Array) -> tuple[Array, Array, Array]:
    return pairs[:, 0], pairs[:, 1], pairs.sum(axis=1)
