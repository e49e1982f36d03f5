"""From a survey of the recordings to a model."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from gpmpc_codegen.arrays import Array
from gpmpc_codegen.drivers.calibrated import CalibratedPredictor
from gpmpc_codegen.drivers.calibrated_training import train_calibrated
from gpmpc_codegen.drivers.compression import Compression
from gpmpc_codegen.drivers.conformal import tracks_needed
from gpmpc_codegen.drivers.gp import Regression
from gpmpc_codegen.drivers.model import DriverModel
from gpmpc_codegen.drivers.paper import PaperPredictor
from gpmpc_codegen.drivers.paper_training import compress_velocity_field, fit_velocity_field
from gpmpc_codegen.drivers.regressors import from_regressor
from gpmpc_codegen.errors import GpmpcError, suggestion
from gpmpc_codegen.progress import counted
from gpmpc_codegen.project.settings import Settings
from gpmpc_codegen.recordings.survey import Survey, tracks_of


def train_model(
    survey: Survey, settings: Settings, made_from: str, regressors: Mapping[str, Sequence[Any]] | None = None
) -> DriverModel:
    """`regressors` maps a movement to the user's own fitted GPs for vx and vy, which then replace the fitting."""
    origin = np.array([movement.path.points.mean(axis=0) for movement in survey.movements]).mean(axis=0).round()
    survey = survey.shifted(-origin)
    predictor: PaperPredictor | CalibratedPredictor
    # One thread is faster on matrices this small, and gives the same bits on any number of cores.
    with threadpool_limits(1):
        if regressors is not None:
            predictor, compression = _train_paper(survey, settings, _imported(regressors, survey, origin))
        elif settings.predictor.kind == "paper":
            predictor, compression = _train_paper(survey, settings, {})
        else:
            predictor, compression = train_calibrated(survey, settings)
    timing = settings.controller.period, settings.controller.horizon
    return DriverModel(origin, *timing, settings.predictor.omega, survey.movements, predictor, compression, made_from)


def shortcomings(model: DriverModel) -> list[str]:
    """What a user must be told about a model."""
    notes = [
        f"{result.name}: the cap of {result.inducing_points} inducing points was hit, and the error is "
        f"{result.error:.2f} m, which is over budget. Raise compression.max_inducing_points or compression.error."
        for result in model.compression
        if not result.within_budget
    ]
    needed = tracks_needed(model.omega)
    if isinstance(model.predictor, CalibratedPredictor) and (count := model.predictor.calibration_tracks) < needed:
        notes.append(
            f"Too few tracks for omega = {model.omega:g}: calibration has {count} and needs {needed}. The radii cover "
            f"every horizon seen, which supports only omega = {1 / (count + 1):.3f}. "
            "Record more, or raise predictor.omega."
        )
    return notes


def _train_paper(
    survey: Survey, settings: Settings, given: Mapping[str, tuple[Regression, Regression]]
) -> tuple[PaperPredictor, tuple[Compression, ...]]:
    movements = [movement for movement in survey.modelled if not given or movement.name in given]
    results = []
    for movement in counted(movements, "Fitting and compressing GPs"):
        regressions = given.get(movement.name) or fit_velocity_field(tracks_of(movement, survey.training), settings)
        results.append(compress_velocity_field(movement, regressions, survey, settings))
    fields, compression = zip(*results, strict=True)
    return PaperPredictor(fields), compression


def _imported(
    regressors: Mapping[str, Sequence[Any]], survey: Survey, origin: Array
) -> dict[str, tuple[Regression, Regression]]:
    if not regressors:
        raise GpmpcError('No regressors were given. Pass {"approach:intention": (gp_vx, gp_vy), ...}.')
    names = {movement.name: movement.name for movement in survey.modelled}
    if len({movement.approach for movement in survey.modelled}) == 1:
        names |= {movement.intention: movement.name for movement in survey.modelled}
    imported = {}
    for key, pair in regressors.items():
        if key not in names:
            raise GpmpcError(f"The recordings have no movement '{key}'. {suggestion(key, names)}")
        if not isinstance(pair, Sequence) or len(pair) != 2:
            raise GpmpcError(f"'{key}' needs a pair of regressors: one for vx and one for vy.")
        vx, vy = (
            from_regressor(gp, f"The {axis} regressor of '{key}'") for gp, axis in zip(pair, ("vx", "vy"), strict=True)
        )
        if any((gp.inputs.shape[1], gp.targets.shape[1]) != (2, 1) for gp in (vx, vy)):
            raise GpmpcError(f"The regressors of '{key}' must each map a position (x, y) to one velocity component.")
        imported[names[key]] = replace(vx, inputs=vx.inputs - origin), replace(vy, inputs=vy.inputs - origin)
    return imported
