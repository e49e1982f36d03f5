"""From a survey of the recordings to a model."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from gpmpc_codegen.arrays import Array
from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.gp.reading import noise_advice
from gpmpc_codegen.junction.prediction.calibrated import CalibratedPredictor
from gpmpc_codegen.junction.prediction.calibrated_training import train_calibrated
from gpmpc_codegen.junction.prediction.compression import Compression
from gpmpc_codegen.junction.prediction.conformal import tracks_needed
from gpmpc_codegen.junction.prediction.gp import Regression
from gpmpc_codegen.junction.prediction.imports import ImportedField, read_fields
from gpmpc_codegen.junction.prediction.model import DriverModel
from gpmpc_codegen.junction.prediction.paper import PaperPredictor
from gpmpc_codegen.junction.prediction.paper_training import compress_velocity_field, fit_velocity_field
from gpmpc_codegen.junction.prediction.regressors import as_regression
from gpmpc_codegen.junction.recordings.survey import Survey, tracks_of
from gpmpc_codegen.junction.settings import Settings
from gpmpc_codegen.progress import counted

_USELESS = 5.0  # m: the paper's radii do not allow for the compression's error, so an import beyond this is refused


def train_model(survey: Survey, settings: Settings, made_from: str) -> DriverModel:
    origin = origin_of(survey)
    return _trained(survey.shifted(-origin), origin, settings, settings.predictor.kind, {}, made_from)


def import_model(survey: Survey, settings: Settings, regressors: Any) -> DriverModel:
    """`regressors` maps movements to the user's own fitted GPs. The other movements are trained.

    GPs that the paper's predictor can take always get it, since programs that import them may count on that. In a
    calibrated project, the calibrated predictor then stands beside it.
    """
    origin, kind = origin_of(survey), settings.predictor.kind
    survey = survey.shifted(-origin)
    fields = read_fields(regressors, survey, origin)
    model = _trained(survey, origin, settings, kind, fields, "imported regressors")
    if kind == "paper":
        return model
    try:
        return replace(_trained(survey, origin, settings, "paper", fields, model.made_from), calibrated=model)
    except GpmpcError:
        return model


def origin_of(survey: Survey) -> Array:
    return np.array([movement.path.points.mean(axis=0) for movement in survey.movements]).mean(axis=0).round()


def _trained(
    survey: Survey, origin: Array, settings: Settings, kind: str, fields: Mapping[str, ImportedField], made_from: str
) -> DriverModel:
    # One thread is faster on matrices this small, and gives the same bits on any number of cores.
    with threadpool_limits(1):
        predictor, compression = (_train_paper if kind == "paper" else train_calibrated)(survey, settings, fields)
    timing = settings.controller.period, settings.controller.horizon
    return DriverModel(origin, *timing, settings.predictor.omega, survey.movements, predictor, compression, made_from)


def shortcomings(model: DriverModel) -> list[str]:
    """What a user must be told about a model."""
    notes = [_over_budget(result) for result in model.compression if not result.within_budget]
    needed = tracks_needed(model.omega)
    if isinstance(model.predictor, CalibratedPredictor) and (count := model.predictor.calibration_tracks) < needed:
        notes.append(
            f"Too few tracks for omega = {model.omega:g}: calibration has {count} and needs {needed}. The radii cover "
            f"every horizon seen, which supports only omega = {1 / (count + 1):.3f}. "
            "Record more, or raise predictor.omega."
        )
    if isinstance(model.predictor, CalibratedPredictor) and model.predictor.arrivals is None:
        notes.append("This model has no arrival bounds, so worst cases decide every gap. Train it again to go sooner.")
    return notes


def _over_budget(result: Compression) -> str:
    if result.inducing_points < result.training_points:
        cause = f"the cap of {result.inducing_points} inducing points was hit"
        cure = "Raise compression.max_inducing_points or compression.error."
    else:
        cause = f"all {result.training_points} training points are inducing points"
        cure = (
            "The GP has too little noise, or is too rough, for a sparse form to follow it. If it is your own, add a "
            "WhiteKernel, raise alpha or lengthen its scales. Or raise compression.error."
        )
    return f"{result.name}: {cause}, and the error is {result.error:.2f} m, which is over budget. {cure}"


def _train_paper(
    survey: Survey, settings: Settings, fields: Mapping[str, ImportedField]
) -> tuple[PaperPredictor, tuple[Compression, ...]]:
    given = {name: _as_papers(name, field) for name, field in fields.items()}
    results = []
    for movement in counted(survey.modelled, "Fitting and compressing GPs"):
        regressions = given.get(movement.name) or fit_velocity_field(tracks_of(movement, survey.training), settings)
        results.append(compress_velocity_field(movement, regressions, survey, settings))
        if movement.name in given and not (result := results[-1][1]).within_budget:
            if advice := next(filter(None, map(noise_advice, fields[movement.name].parts)), ""):
                raise GpmpcError(
                    f"The regressor of '{movement.name}' is out by {result.error:.2g} m when sparse.{advice}"
                )
            if result.error > _USELESS:
                raise GpmpcError(_over_budget(result))
    found, compression = zip(*results, strict=True)
    return PaperPredictor(found), compression


def _as_papers(name: str, field: ImportedField) -> tuple[Regression, Regression]:
    if field.takes_speed:
        raise GpmpcError(
            f"The regressors of '{name}' take a speed, which the paper's predictor does not know. Import them into a "
            'project with predictor.kind = "calibrated".'
        )
    vx, vy = (as_regression(gp, f"A regressor of '{name}'") for part in field.parts for gp in part.each_output())
    return vx, vy
