"""A model whose GPs have seen no data. It has the site's geometry, which is all that an empty road needs."""

import numpy as np

from gpmpc_codegen.junction.prediction.calibrated import OUTPUTS, TREND_FEATURES, CalibratedPredictor, Driver, Dynamics
from gpmpc_codegen.junction.prediction.classifier import measure_corridor
from gpmpc_codegen.junction.prediction.conformal import least_radius_weights
from gpmpc_codegen.junction.prediction.gp import Kernel, Regression
from gpmpc_codegen.junction.prediction.model import DriverModel
from gpmpc_codegen.junction.prediction.packing import packed_posterior
from gpmpc_codegen.junction.prediction.training import origin_of
from gpmpc_codegen.junction.recordings.survey import Survey, tracks_of
from gpmpc_codegen.junction.settings import Settings


def untrained_model(survey: Survey, settings: Settings) -> DriverModel:
    origin = origin_of(survey)
    survey, total = survey.shifted(-origin), sum(each.track_count for each in survey.modelled)
    shared, manoeuvre_gp = _prior(inputs=3), _prior(inputs=4)
    sparse = {each: packed_posterior(each, each.inputs, settings.compression.error) for each in (shared, manoeuvre_gp)}
    corridors = (
        measure_corridor(each.path, tracks_of(each, survey.training), each.track_count / total)
        for each in survey.modelled
    )
    drivers = tuple(
        Driver(*each, sparse[manoeuvre_gp], manoeuvre_gp) for each in zip(survey.modelled, corridors, strict=True)
    )
    dynamics = Dynamics(np.zeros((TREND_FEATURES, OUTPUTS)), sparse[shared], shared, np.ones(OUTPUTS))
    predictor = CalibratedPredictor(drivers, dynamics, least_radius_weights(), sharpness=1.0, calibration_tracks=0)
    timing = settings.controller.period, settings.controller.horizon
    return DriverModel(origin, *timing, settings.predictor.omega, survey.movements, predictor, (), "no training")


def _prior(inputs: int) -> Regression:
    kernel = Kernel(np.ones(1), np.ones((1, inputs)))
    return Regression(kernel, np.zeros((1, inputs)), np.zeros((1, OUTPUTS)), np.zeros(OUTPUTS), 1.0, np.zeros(1))
