"""What a step costs in time and memory, as `verify` reports it."""

from typing import Any

import numpy as np

from gpmpc_codegen.arrays import Array
from gpmpc_codegen.planning.design import Design
from gpmpc_codegen.runtime.timing import histogram, microseconds, spread
from gpmpc_codegen.toolchain.output import Build
from gpmpc_codegen.toolchain.targets import Target
from gpmpc_codegen.verification import checks
from gpmpc_codegen.verification.checks import Check
from gpmpc_codegen.verification.pil import TargetRun

Costs = dict[str, Any]


def host_costs(design: Design, seconds: Array) -> Costs:
    """`seconds` is (steps, 2): prediction and solve. What only a microcontroller measures is null."""
    return {
        "host_time": {"period_us": 1e6 * design.period}
        | {part: microseconds(own) for part, own in _parts(seconds).items()},
        "instructions": {"median": None, "max": None},
        **dict.fromkeys(("cycles", "ram_bytes", "flash_bytes", "stack_bytes", "budget_bytes")),
        "histograms": {"host_us": histogram(1e6 * seconds.sum(axis=1))},
    }


def with_board_costs(
    costs: Costs, design: Design, target: Target, build: Build, run: TargetRun, emulated: bool
) -> tuple[Costs, list[Check]]:
    """And the checks on them. A board without a cycle counter gives no timing."""
    board, emulator, memory = target.settings.board, target.settings.emulator, build.manifest["memory"]
    if board is None:
        return costs, []
    costs = costs | {
        "ram_bytes": memory["ram_bytes"],
        "flash_bytes": memory["flash_bytes"],
        "stack_bytes": {"bound": memory["stack_bytes"], "measured": run.measurements.stack_bytes},
        "budget_bytes": {"ram": board.ram.bytes, "flash": board.flash.bytes},
    }
    found = [checks.stack_check(build, run)]
    pairs = np.array([(reply.prediction_ticks, reply.solve_ticks) for reply in run.replies], dtype=float)
    if emulated and emulator:
        unit, pairs, cycles_each = "instructions", emulator.instructions_per_tick * pairs, board.cycles_per_instruction
        basis = f"estimated with {cycles_each:g} cycles an instruction"
        found.append(checks.counter_check(run, emulator.instructions_per_tick))
    elif run.measurements.counts_cycles:
        unit, cycles_each, basis = "cycles", 1.0, "from the cycle counter"
    else:
        return costs, found
    parts = {part: {key: round(value) for key, value in spread(own).items()} for part, own in _parts(pairs).items()}
    costs |= {unit: parts.pop("step") | parts, "histograms": costs["histograms"] | {unit: histogram(pairs.sum(axis=1))}}
    return costs, [*found, checks.period_check(design, board, cycles_each * costs[unit]["max"], basis)]


def _parts(pairs: Array) -> dict[str, Array]:
    return {"prediction": pairs[:, 0], "solve": pairs[:, 1], "step": pairs.sum(axis=1)}
