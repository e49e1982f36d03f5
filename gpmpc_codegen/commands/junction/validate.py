"""`gpmpc validate`."""

from contextlib import ExitStack

from threadpoolctl import threadpool_limits

from gpmpc_codegen.commands.junction.opening import open_junction
from gpmpc_codegen.commands.public import command
from gpmpc_codegen.commands.results import save_result
from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.junction.pipeline import JunctionPipeline
from gpmpc_codegen.junction.prediction.calibrated import CalibratedPredictor
from gpmpc_codegen.junction.prediction.calibrated_training import as_measured
from gpmpc_codegen.junction.prediction.training import shortcomings
from gpmpc_codegen.junction.recordings.survey import from_approaches
from gpmpc_codegen.junction.report.data_plots import coverage_figure
from gpmpc_codegen.junction.runtime.controller import Probe
from gpmpc_codegen.junction.verification import validation
from gpmpc_codegen.junction.verification.arrival_coverage import Timing, arrival_coverage, timings
from gpmpc_codegen.junction.verification.validation import Validation
from gpmpc_codegen.progress import counted
from gpmpc_codegen.project.folder import Location
from gpmpc_codegen.report.figures import save_figure


@command
def validate(project: Location = ".", *, cross_validate: bool = False, compiled: bool = False) -> Validation:
    """Prediction error and coverage on held-out tracks, in Python or else through the compiled controller."""
    return validate_model(open_junction(project), cross_validate, compiled)


def validate_model(base: JunctionPipeline, cross_validate: bool, compiled: bool) -> Validation:
    folds = [_judge_fold(fold, compiled) for fold in base.folds(cross_validate)]
    judged = [track for tracks, _ in folds for track in tracks]
    if not judged:
        raise GpmpcError(
            f"{base.project.settings_file}: no held-out track lasts as long as the horizon. Shorten controller.horizon."
        )
    timing, omega = base.settings.controller, base.settings.predictor.omega
    accuracy = validation.summarise(judged, timing.horizon, omega)
    plot = base.project.results / "coverage.png"
    save_figure(coverage_figure(accuracy.by_horizon, timing.period, omega), plot)
    result = Validation(
        **vars(accuracy),
        kind=base.model.kind,
        omega=omega,
        cross_validated=cross_validate,
        compiled=compiled,
        warnings=shortcomings(base.model),
        plot=str(plot),
        made_from=base.results_key,
        arrivals=arrival_coverage([each for _, timed in folds for each in timed]),
    )
    return save_result(base, "validation", result)


def _judge_fold(pipeline: JunctionPipeline, compiled: bool) -> tuple[list[validation.Judged], list[Timing]]:
    design, chosen = pipeline.design_without_problem, pipeline.settings.recordings.approaches
    tracks = [track.shifted(-design.model.origin) for track in from_approaches(pipeline.survey.held_out, chosen)]
    with ExitStack() as stack:
        stack.enter_context(threadpool_limits(1))
        if compiled:
            predict = validation.compiled_predictor(design, stack.enter_context(Probe(pipeline.build())))
        else:
            predict = validation.python_predictor(design)
        measured, predictor = as_measured(tracks, pipeline.settings), design.model.predictor
        pairs = counted(zip(tracks, measured, strict=True), "Predicting held-out tracks", len(tracks))
        judged = [found for pair in pairs if (found := validation.judge(design, *pair, predict))]
        timed = (
            timings(predictor, tracks, measured, design.period) if isinstance(predictor, CalibratedPredictor) else ()
        )
        return judged, list(timed)
