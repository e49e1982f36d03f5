"""The junction's checks in `verify`, each with its limit and the reason for it."""

from collections.abc import Sequence

from gpmpc_codegen.interface.status import Status
from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.runtime.interface import Output
from gpmpc_codegen.junction.verification import equivalence
from gpmpc_codegen.junction.verification.against_reference import ReferenceErrors
from gpmpc_codegen.junction.verification.empty_road import EmptyRoad
from gpmpc_codegen.junction.verification.pil import TargetRun
from gpmpc_codegen.junction.verification.self_test import TARGET_TOLERANCE
from gpmpc_codegen.toolchain.images import Image
from gpmpc_codegen.verification.checks import Check, identity_check, placed, start_check, worst_of

# The same formulas in float64, summed in another order. A UTM coordinate alone rounds by 1e-9.
GENERATED_TOLERANCE = 1e-8
# A tenth of the default compression budget, and a command that no passenger would feel.
SINGLE_PREDICTION_TOLERANCE = 0.01
SINGLE_INPUT_TOLERANCE = 0.02


def reference_checks(errors: ReferenceErrors, run: str) -> list[Check]:
    what = "Code generation: {}, C against NumPy"
    return [
        placed(run, Check("predictions", what.format("predictions"), errors.predictions, GENERATED_TOLERANCE, "m")),
        placed(run, Check("problem", what.format("the posed problem"), errors.problem, GENERATED_TOLERANCE)),
        outputs_check(errors.outputs, run),
    ]


def outputs_check(error: float, run: str) -> Check:
    what = "Code generation: status, reason, plan and fallback, C against NumPy"
    return placed(run, Check("outputs", what, error, GENERATED_TOLERANCE))


def iteration_check(design: Design, error: float, run: str) -> Check:
    what = "Real-time iteration: first input against converged IPOPT"
    return placed(run, Check("iteration", what, error, design.settings.verify.input_tolerance))


def solver_check(design: Design, error: float, run: str) -> Check:
    what = "QP solver: first input against IPOPT on the same QP"
    return placed(run, Check("solver", what, error, design.settings.verify.input_tolerance))


def precision_checks(single: Sequence[Output], double: Sequence[Output], run: str) -> list[Check]:
    pairs = list(zip(single, double, strict=True))
    errors = [
        error for one, other in pairs for error in equivalence.prediction_errors(one.predictions, other.predictions)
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
            inputs if all(_says(one) == _says(other) for one, other in pairs) else equivalence.MISMATCH,
            SINGLE_INPUT_TOLERANCE,
        ),
    ]
    return [placed(run, each) for each in found]


def _says(output: Output) -> tuple[object, ...]:
    """Rounding may decide whether a plan counts as softened. It must not decide any of these."""
    status = Status.OK if output.status == Status.SOFTENED else output.status
    return status, output.reason, output.route, output.out_of_budget, output.vehicles_omitted, output.vehicles_untracked


def empty_road_checks(runs: Sequence[EmptyRoad]) -> list[Check]:
    return [
        Check(
            "empty_roads", "Empty roads: routes that it does not get through", sum(not each.through for each in runs), 0
        ),
        Check("lines", "Empty roads: stop signs and red signals run", sum(len(each.disobeyed) for each in runs), 0),
    ]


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
            placed(name, Check("target_scenes", "Target against host: the scenes", each.error, TARGET_TOLERANCE))
            for name, each in run.scenes
        ),
    ]


def search_check(run: TargetRun) -> Check:
    what = f"Target against host: {len(run.searched):,} searched steps"
    return Check("target_search", what, max(each.error for each in run.searched), TARGET_TOLERANCE)
