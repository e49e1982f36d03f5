"""The checks of `verify`, each with its limit and the reason for it."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from gpmpc_codegen.arrays import Array
from gpmpc_codegen.codegen.known_answers import TARGET_TOLERANCE
from gpmpc_codegen.planning.design import Design
from gpmpc_codegen.project.target_settings import Board, Budget
from gpmpc_codegen.runtime.interface import Output
from gpmpc_codegen.runtime.link import KNOWN_LOOP
from gpmpc_codegen.toolchain.images import Image
from gpmpc_codegen.toolchain.output import Build
from gpmpc_codegen.verification import equivalence
from gpmpc_codegen.verification.equivalence import ReferenceErrors
from gpmpc_codegen.verification.pil import TargetRun

# The same formulas in float64, summed in another order. A UTM coordinate alone rounds by 1e-9.
GENERATED_TOLERANCE = 1e-8
# A tenth of the default compression budget, and a command that no passenger would feel.
SINGLE_PREDICTION_TOLERANCE = 0.01
SINGLE_INPUT_TOLERANCE = 0.02


@dataclass(frozen=True)
class Check:
    name: str
    what: str
    value: int | float  # a count stays an integer when it is read back
    limit: int | float
    unit: str = ""
    passed: bool = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "passed", self.value <= self.limit)


def reference_checks(design: Design, errors: ReferenceErrors) -> list[Check]:
    return [
        Check(
            "predictions", "Code generation: predictions, C against NumPy", errors.predictions, GENERATED_TOLERANCE, "m"
        ),
        Check("problem", "Code generation: the posed problem, C against NumPy", errors.problem, GENERATED_TOLERANCE),
        Check(
            "iteration",
            "Real-time iteration: first input against converged IPOPT",
            errors.first_input,
            design.settings.verify.input_tolerance,
        ),
    ]


def precision_checks(single: Sequence[Output], double: Sequence[Output]) -> list[Check]:
    pairs = zip(single, double, strict=True)
    predictions = max(
        (error for own, other in pairs for error in equivalence.prediction_errors(own.predictions, other.predictions)),
        default=0.0,
    )
    return [
        Check(
            "single_predictions",
            "Precision: predictions, float32 against float64",
            predictions,
            SINGLE_PREDICTION_TOLERANCE,
            "m",
        ),
        Check(
            "single_inputs",
            "Precision: inputs, float32 against float64",
            equivalence.command_error(single, double),
            SINGLE_INPUT_TOLERANCE,
        ),
    ]


def host_checks(design: Design, outputs: Sequence[Output], worst_seconds: float) -> list[Check]:
    return [
        Check("fallbacks", "Steps without a plan", sum(output.plan is None for output in outputs), 0),
        Check(
            "host_time",
            "Worst step on this computer, against the period",
            1e3 * worst_seconds,
            1e3 * design.period,
            "ms",
        ),
    ]


def start_check(refusal: str | None) -> Check:
    return Check("start", refusal or "Failures of the target's own checks at its start", int(bool(refusal)), 0)


def identity_check(image: Image, identity: str, crc: int) -> Check:
    differs = (identity, crc) != (image.identity, image.crc if image.segments else 0)
    return Check("identity", "Differences from this image's identity and CRC", int(differs), 0)


def target_checks(image: Image, run: TargetRun, outputs: Sequence[Output]) -> list[Check]:
    return [
        start_check(None),
        identity_check(image, run.identity, run.crc),
        Check(
            "target_inputs",
            "Target against host: inputs",
            equivalence.command_error(outputs, run.replies),
            TARGET_TOLERANCE,
        ),
        Check(
            "target_predictions",
            "Target against host: status and predictions",
            equivalence.report_error(outputs, run.replies),
            TARGET_TOLERANCE,
        ),
        Check(
            "target_closed_loop",
            "Target against host: inputs in closed loop",
            equivalence.command_error(outputs, run.closed_loop),
            TARGET_TOLERANCE,
        ),
    ]


def stack_check(build: Build, painted: int) -> Check:
    """Flash and RAM need no check here: a build that exceeds either fails."""
    bound = build.manifest["memory"]["stack_bytes"]
    return Check("stack", "Stack: painted, against the call graph's bound", painted, bound, "bytes")


def counter_check(run: TargetRun, instructions_per_tick: float) -> Check:
    """Where a tick is not an instruction, each of the two timings can be out by one."""
    miscount = abs(round(instructions_per_tick * run.measurements.known_loop_ticks) - KNOWN_LOOP)
    allowed = 0 if instructions_per_tick <= 1 else int(np.ceil(2 * instructions_per_tick))
    return Check("counter", f"Instructions miscounted in a loop of {KNOWN_LOOP:,}", miscount, allowed)


def search_check(run: TargetRun) -> Check:
    what = f"Target against host: {len(run.searched):,} searched steps"
    return Check("target_search", what, max(each.error for each in run.searched), TARGET_TOLERANCE)


def bound_checks(budget: Budget, instructions: Array, metered: Array) -> list[Check]:
    """The bound rests on the meter. So a step that it undercharges is a fault, even if that step is a short one."""
    share = float(np.max(instructions / np.maximum(budget.scale * metered, 1.0)))
    return [
        Check("bound", "Instructions of the slowest step, against the bound", round(instructions.max()), budget.bound),
        Check("meter", "Instructions for each that the step's meter counted, at most", share, 1.0),
    ]


def period_check(design: Design, board: Board, worst: float, emulated: bool) -> Check:
    """An emulator has counted instructions, and a board cycles."""
    each = board.cycles_per_instruction if emulated else 1.0
    basis = f"estimated with {each:g} cycles an instruction" if emulated else "from the cycle counter"
    what = f"Worst step at {board.clock_hz / 1e6:g} MHz, {basis}"
    return Check("target_time", what, 1e3 * each * worst / board.clock_hz, 1e3 * design.period, "ms")
