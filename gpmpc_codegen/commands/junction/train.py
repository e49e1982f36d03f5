"""`gpmpc train`, and taking over a user's own GPs."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from gpmpc_codegen.commands.junction.opening import open_junction
from gpmpc_codegen.commands.public import command
from gpmpc_codegen.junction.pipeline import JunctionPipeline
from gpmpc_codegen.junction.prediction.model import DriverModel
from gpmpc_codegen.junction.prediction.model_file import save_model
from gpmpc_codegen.junction.prediction.training import import_model, shortcomings
from gpmpc_codegen.junction.recordings.doubts import doubts
from gpmpc_codegen.junction.recordings.movements import common_movements
from gpmpc_codegen.junction.report.data_plots import compression_figure
from gpmpc_codegen.junction.report.evidence import ModelSummary
from gpmpc_codegen.progress import log
from gpmpc_codegen.project.folder import Location
from gpmpc_codegen.report.figures import save_figure


@command
def train(project: Location = ".") -> ModelSummary:
    """Fit and compress the driver models, unless they are up to date."""
    return describe_model(open_junction(project))


def describe_model(pipeline: JunctionPipeline) -> ModelSummary:
    model, budget, plot = pipeline.model, pipeline.settings.compression, pipeline.project.results / "compression.png"
    save_figure(compression_figure(model.compression, budget.error, budget.share), plot)
    tracks = () if pipeline.settings.predictor.model else pipeline.recordings.tracks
    return ModelSummary(
        model=str(pipeline.model_file),
        kind=model.kind,
        budget=budget.error,
        share=budget.share,
        compression=list(model.compression),
        warnings=[*(doubts(pipeline.recordings, common_movements(tracks)) if tracks else ()), *shortcomings(model)],
        plot=str(plot),
    )


def import_regressors(project: Location, regressors: Mapping[str, Any], output: Location) -> DriverModel:
    """Write the model file `output`, with the user's own fitted GPs for some movements. The others are trained.

    The keys name movements, such as "south:left". The GPs map (x, y) or (x, y, speed) to vx and vy. The project's
    recordings check them, and calibrate their radii. To build with the file, set predictor.model.
    """
    pipeline = open_junction(project)
    model = import_model(pipeline.survey, pipeline.settings, regressors)
    for note in shortcomings(model.of_kind(pipeline.settings.predictor.kind)):
        log.warning(note)
    save_model(model, Path(output))
    return model
