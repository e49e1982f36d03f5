"""`gpmpc validate`."""

from contextlib import ExitStack

from threadpoolctl import threadpool_limits

from gpmpc_codegen.commands.junction.opening import open_junction
from gpmpc_codegen.commands.public import command
from gpmpc_codegen.commands.results import save_result
from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.junction.pipeline import JunctionPipeline
from gpmpc_codegen.junction.prediction.calibrated_training import as_measured
from gpmpc_codegen.junction.prediction.training import shortcomings
from gpmpc_codegen.junction.recordings.survey import from_approaches
from gpmpc_codegen.junction.report.data_plots import coverage_figure
from gpmpc_codegen.junction.runtime.controller import Probe
from gpmpc_codegen.junction.verification import validation
from gpmpc_codegen.junction.verification.validation import Validation
from gpmpc_codegen.progress import counted
from gpmpc_codegen.project.folder import Location
from gpmpc_codegen.report.figures import save_figure


@command
def validate(project: Location = ".", *, cross_validate: bool = False, compiled: bool = False) -> Validation:
    """Prediction error and coverage on held-out tracks, in Python or else through the compiled controller."""
    return validate_model(open_junction(project), cross_validate, compiled)


def validate_model(base: JunctionPipeline, cross_validate: bool, compiled: bool) -> Validation:
    judged = [track for fold in base.folds(cross_validate) for track in _judge_fold(fold, compiled)]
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
    )
    return save_result(base, "validation", result)


def _judge_fold(pipeline: JunctionPipeline, compiled: bool) -> list[validation.Judged]:
    design, chosen = pipeline.design_without_problem, pipeline.settings.recordings.approaches
    tracks = [track.shifted(-design.model.origin) for track in from_approaches(pipeline.survey.held_out, chosen)]
    with ExitStack() as stack:
        stack.enter_context(threadpool_limits(1))
        if compiled:
            predict = validation.compiled_predictor(design, stack.enter_context(Probe(pipeline.build())))
        else:
            predict = validation.python_predictor(design)
        pairs = counted(
            zip(tracks, as_measured(tracks, pipeline.settings), strict=True), "Predicting held-out tracks", len(tracks)
        )
        return [found for truth, measured in pairs if (found := validation.judge(design, truth, measured, predict))]
