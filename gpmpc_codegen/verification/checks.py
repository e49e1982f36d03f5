"""The checks of `verify`, each with its limit and the reason for it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from gpmpc_codegen.arrays import Array
from gpmpc_codegen.interface.status import Status
from gpmpc_codegen.junction.codegen.self_test_vectors import TARGET_TOLERANCE
from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.runtime.interface import Output
from gpmpc_codegen.junction.verification import equivalence
from gpmpc_codegen.junction.verification.against_reference import ReferenceErrors
from gpmpc_codegen.junction.verification.empty_road import EmptyRoad
from gpmpc_codegen.junction.verification.pil import TargetRun
from gpmpc_codegen.project.target_settings import Board, Budget
from gpmpc_codegen.runtime.pil import KNOWN_LOOP
from gpmpc_codegen.toolchain.images import Image
from gpmpc_codegen.toolchain.output import Build
from gpmpc_codegen.verification.code_coverage import CodeCoverage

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


def worst_of(findings: Iterable[Check]) -> list[Check]:
    """One for each name, in the order in which they first come."""
    worst: dict[str, Check] = {}
    for each in findings:
        worst[each.name] = max(worst.get(each.name, each), each, key=lambda own: own.value)
    return list(worst.values())


def _in(run: str | None, check: Check) -> Check:
    """A check that has failed says where."""
    return check if check.passed or run is None else replace(check, what=f"{check.what}, where {run}")


def reference_checks(errors: ReferenceErrors, run: str) -> list[Check]:
    what = "Code generation: {}, C against NumPy"
    return [
        _in(run, Check("predictions", what.format("predictions"), errors.predictions, GENERATED_TOLERANCE, "m")),
        _in(run, Check("problem", what.format("the posed problem"), errors.problem, GENERATED_TOLERANCE)),
        outputs_check(errors.outputs, run),
    ]


def outputs_check(error: float, run: str) -> Check:
    what = "Code generation: status, reason, plan and fallback, C against NumPy"
    return _in(run, Check("outputs", what, error, GENERATED_TOLERANCE))


def iteration_check(design: Design, error: float, run: str) -> Check:
    what = "Real-time iteration: first input against converged IPOPT"
    return _in(run, Check("iteration", what, error, design.settings.verify.input_tolerance))


def solver_check(design: Design, error: float, run: str) -> Check:
    what = "QP solver: first input against IPOPT on the same QP"
    return _in(run, Check("solver", what, error, design.settings.verify.input_tolerance))


def precision_checks(single: Sequence[Output], double: Sequence[Output], run: str) -> list[Check]:
    pairs = list(zip(single, double, strict=True))
    errors = [
        error for own, other in pairs for error in equivalence.prediction_errors(own.predictions, other.predictions)
    ]
    inputs = equivalence.command_error(single, double)
    found = [
        Check(
            "single_predictions",
            "Precision: predictions, float32 against float64",
            max(errors, default=0.0),
            SINGLE_PREDICTION_TOLERANCE,
            "m",
        ),
        Check(
            "single_inputs",
            "Precision: inputs, float32 against float64",
            inputs if all(_says(own) == _says(other) for own, other in pairs) else equivalence.MISMATCH,
            SINGLE_INPUT_TOLERANCE,
        ),
    ]
    return [_in(run, each) for each in found]


def _says(output: Output) -> tuple[object, ...]:
    """Rounding may decide whether a plan counts as softened. It must not decide any of these."""
    status = Status.OK if output.status == Status.SOFTENED else output.status
    return status, output.reason, output.route, output.out_of_budget, output.vehicles_omitted, output.vehicles_untracked


def fallback_check(steps: int, run: str | None = None) -> Check:
    return _in(run, Check("fallbacks", "Steps without a plan", steps, 0))


def host_time_check(design: Design, worst_seconds: float) -> Check:
    what = "Worst step on this computer, against the period"
    return Check("host_time", what, 1e3 * worst_seconds, 1e3 * design.period, "ms")


def empty_road_checks(runs: Sequence[EmptyRoad]) -> list[Check]:
    return [
        Check(
            "empty_roads", "Empty roads: routes that it does not get through", sum(not each.through for each in runs), 0
        ),
        Check("lines", "Empty roads: stop signs and red signals run", sum(len(each.disobeyed) for each in runs), 0),
    ]


def edits_check(coverage: CodeCoverage) -> Check:
    return Check("edits", "Edited lines that no compared step is known to reach", len(coverage.unreached_edits), 0)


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
        *worst_of(
            _in(name, Check("target_scenes", "Target against host: the scenes", each.error, TARGET_TOLERANCE))
            for name, each in run.scenes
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
