"""What a step costs in time and memory, as `verify` reports it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from gpmpc_codegen.arrays import Array
from gpmpc_codegen.project.target_settings import flash_for
from gpmpc_codegen.runtime.pil import Measurements
from gpmpc_codegen.runtime.timing import Counts, Histogram, Times, counts, histogram, microseconds
from gpmpc_codegen.toolchain.output import Build
from gpmpc_codegen.toolchain.targets import Target
from gpmpc_codegen.verification import checks
from gpmpc_codegen.verification.checks import Check


@dataclass(frozen=True)
class Search:
    """For a microcontroller's slowest step."""

    steps: int
    seed: int


USUAL_SEARCH = Search(steps=60, seed=0)


@dataclass(frozen=True)
class HostTime:
    period_us: float
    step: Times
    prediction: Times | None = None  # a step's two parts, where it predicts other vehicles before it solves
    solve: Times | None = None


@dataclass(frozen=True)
class StepCounts(Counts):
    """Of the scenario's whole steps and, where they have two, of their parts."""

    prediction: Counts | None = None
    solve: Counts | None = None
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


@dataclass(frozen=True, eq=False)
class TargetTimings:
    """Of each step that a target took: first the closed loops', then those of the search, and then the rest."""

    ticks: Array  # (steps, parts)
    counted: Array  # what each step counted against its budget
    loop_steps: int
    searched_steps: int
    measurements: Measurements
    places: Sequence[str] = ()  # of each step, in words


def host_costs(period: float, seconds: Array) -> Costs:
    """`seconds` is (steps, parts): the whole step, or else the prediction and the solve."""
    step = seconds.sum(axis=1)
    return Costs(
        host_time=HostTime(1e6 * period, microseconds(step), *map(microseconds, _parts(seconds))),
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
    costs: Costs, period: float, target: Target, build: Build, run: TargetTimings, emulated: bool
) -> tuple[Costs, list[Check]]:
    """And the checks on them. A board without a cycle counter gives no timing."""
    board, emulator, measured = target.settings.board, target.settings.emulator, run.measurements
    if board is None or (budget := build.budget) is None:
        return costs, []
    costs = with_memory(costs, target, build, measured.stack_bytes)
    found = [checks.stack_check(build, measured.stack_bytes)]
    if emulated and emulator:
        unit, parts = "instructions", emulator.instructions_per_tick * run.ticks
        found.append(checks.counter_check(measured.known_loop_ticks, emulator.instructions_per_tick))
        found += checks.bound_checks(budget, parts.sum(axis=1), run.counted, run.places)
    elif measured.counts_cycles:
        unit, parts = "cycles", run.ticks
    else:
        return costs, found
    whole = parts.sum(axis=1)
    loops, searched = whole[: run.loop_steps], whole[run.loop_steps :][: run.searched_steps]
    prediction, solve = map(counts, each) if (each := _parts(parts[: run.loop_steps])) else (None, None)
    slowest = counts(searched) if run.searched_steps else None
    summary = StepCounts(**vars(counts(loops)), prediction=prediction, solve=solve, searched=slowest)
    if unit == "cycles":
        costs = replace(costs, cycles=summary)
    else:
        costs = replace(costs, instructions=replace(summary, bound=budget.bound))
    costs = replace(costs, histograms=costs.histograms | {unit: histogram(loops)})
    return costs, [*found, checks.period_check(period, board, float(whole.max()), emulated)]


def _parts(timings: Array) -> list[Array]:
    return list(timings.T) if timings.shape[1] > 1 else []
