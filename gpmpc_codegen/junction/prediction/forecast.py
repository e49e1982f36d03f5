"""The calibrated predictor from end to end: classify each sample, then predict each active candidate."""

from typing import NamedTuple

import numpy as np

from gpmpc_codegen.arrays import Array, Indices, Mask, norm
from gpmpc_codegen.junction.prediction import classifier
from gpmpc_codegen.junction.prediction.calibrated import (
    RADIUS_FEATURES,
    CalibratedPredictor,
    Trajectory,
    features,
    follow,
    unknown_tubes,
)
from gpmpc_codegen.junction.prediction.classifier import UNKNOWN, Candidates, Fits
from gpmpc_codegen.junction.prediction.compression import Tubes
from gpmpc_codegen.junction.prediction.motion import Motion


class Forecast(NamedTuple):
    """One row for each pair of a sample and a movement."""

    sample: Indices
    movement: Indices
    trajectory: Trajectory
    tubes: Tubes

    def errors(self, futures: Array) -> Array:
        return norm(self.tubes.mean - futures[self.sample])


def assess(
    predictor: CalibratedPredictor, motion: Motion, located: tuple[Array, Array], first_sight: Mask
) -> tuple[Fits, Mask]:
    """How well consecutive samples fit each movement, and which movements their past allows."""
    corridors = [driver.corridor for driver in predictor.drivers]
    fits = classifier.measure_fits(predictor.movements, corridors, motion, located)
    return fits, classifier.possible_approaches(predictor.movements, fits.misfit, first_sight)


def shortlist(predictor: CalibratedPredictor, fits: Fits, possible: Mask, threshold: float) -> Candidates:
    return classifier.candidates(
        fits, possible, classifier.listed_count(predictor.movements), predictor.sharpness, threshold
    )


def active_pairs(candidates: Candidates) -> tuple[Indices, Indices]:
    return np.nonzero(candidates.active)[0], candidates.movement[candidates.active]


def forecast(
    predictor: CalibratedPredictor,
    motion: Motion,
    located: tuple[Array, Array],
    pairs: tuple[Indices, Indices],
    horizon: int,
    period: float,
) -> Forecast:
    sample, movement = pairs
    shape = len(sample), horizon + 1
    trajectory = Trajectory(np.zeros(shape), np.zeros((*shape, 2)), np.zeros((len(sample), RADIUS_FEATURES)))
    tubes = Tubes(trajectory.mean, np.zeros(shape))
    for index in np.unique(movement[movement != UNKNOWN]):
        driver, rows = predictor.drivers[index], movement == index
        station, offset = (column[sample[rows], index] for column in located)
        seen = features(driver.movement.path, motion.rows(sample[rows]), station, offset)
        found = follow(driver, predictor.dynamics, seen, horizon, period)
        for whole, part in zip(trajectory, found, strict=True):
            whole[rows] = part
        tubes.radius[rows] = found.tubes(predictor.radius_weights_of(driver)).radius
    unknown = movement == UNKNOWN
    tubes.mean[unknown], tubes.radius[unknown] = unknown_tubes(motion.rows(sample[unknown]), horizon, period)
    return Forecast(sample, movement, trajectory, tubes)
