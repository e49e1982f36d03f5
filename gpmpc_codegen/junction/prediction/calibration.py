"""Cross-conformal calibration: every track is scored by a compressed model that was fitted without it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import log_softmax

from gpmpc_codegen.arrays import Array, Indices, Mask
from gpmpc_codegen.junction.prediction import conformal
from gpmpc_codegen.junction.prediction.calibrated import CalibratedPredictor, time_powers
from gpmpc_codegen.junction.prediction.calibrated_fitting import Lessons, fit_dynamics, manoeuvre_data, with_data
from gpmpc_codegen.junction.prediction.classifier import UNKNOWN, Fits, logits, measure_corridor
from gpmpc_codegen.junction.prediction.distilling import Distiller
from gpmpc_codegen.junction.prediction.forecast import active_pairs, assess, forecast, shortlist
from gpmpc_codegen.junction.prediction.packing import packed_posterior
from gpmpc_codegen.junction.prediction.samples import Samples
from gpmpc_codegen.junction.recordings.survey import assign_folds, tracks_of
from gpmpc_codegen.junction.recordings.tracks import Track
from gpmpc_codegen.junction.settings import Settings

_FOLDS = 5


class _Fold(NamedTuple):
    predictor: CalibratedPredictor
    samples: Samples
    fits: Fits
    possible: Mask


class _Misses(NamedTuple):
    """One fold's modelled predictions, a row for each active one."""

    sample: Indices
    features: Array
    errors: Array
    nearest: Mask  # of its sample's predictions
    track: Indices
    caught: Mask  # for each sample: the fallback's tube held it
    counted: Mask  # for each sample: it is one of those that these predictions answer for


def calibrate(
    predictor: CalibratedPredictor,
    tracks: Sequence[Track],
    samples: Samples,
    lessons: Lessons,
    distillers: Mapping[int, Distiller],
    settings: Settings,
) -> CalibratedPredictor:
    """The predictor with its radii and its classifier's sharpness set. `distillers` are by the drivers' numbers."""
    fold_of = assign_folds(tracks, _FOLDS, settings.recordings.seed)
    folds = []
    for fold in np.unique(fold_of[samples.track]):
        held_out = frozenset(track for track, number in zip(tracks, fold_of, strict=True) if number == fold)
        known = lessons.where(fold_of[lessons.track] != fold)
        blind = _refitted(predictor, tracks, held_out, known, distillers, settings.compression.error)
        unseen = samples.where(fold_of[samples.track] == fold)
        folds.append(
            _Fold(blind, unseen, *assess(blind, unseen.motion, (unseen.station, unseen.offset), unseen.first_sight))
        )
    sharpness = _fit_sharpness(folds)
    by_fold = [_misses(fold, sharpness, settings) for fold in folds]
    radii = {
        kind: _radii(folds, [misses[kind] for misses in by_fold], settings.predictor.omega, kind) for kind in by_fold[0]
    }
    drivers = tuple(
        replace(driver, imported=replace(driver.imported, radius_weights=radii[True][0])) if driver.imported else driver
        for driver in predictor.drivers
    )
    shared, count = radii[min(radii)][0], min(count for _, count in radii.values())
    return replace(predictor, drivers=drivers, radius_weights=shared, sharpness=sharpness, calibration_tracks=count)


def _radii(folds: Sequence[_Fold], misses: Sequence[_Misses], omega: float, imported: bool) -> tuple[Array, int]:
    """Their weights, and the number of tracks that they rest on."""
    # A radius shape that was fitted on a fold would make that fold's scores look too good.
    others = [[other for other in misses if other is not of_fold and other.nearest.any()] for of_fold in misses]
    shapes = [_shape(each or misses, omega, imported) for each in others]
    scores = np.concatenate(
        [_scores(of_fold, shape)[of_fold.counted] for of_fold, shape in zip(misses, shapes, strict=True)]
    )
    # No factor on the radii covers a horizon that had only the tube for UNKNOWN, and left it. It gets the worst score.
    scores = np.minimum(scores, scores[np.isfinite(scores)].max())
    track = np.concatenate([fold.samples.track[of_fold.counted] for fold, of_fold in zip(folds, misses, strict=True)])
    return conformal.conformal_factor(scores, track, omega) * np.mean(shapes, axis=0), len(set(track))


def _refitted(
    predictor: CalibratedPredictor,
    tracks: Sequence[Track],
    held_out: frozenset[Track],
    lessons: Lessons,
    distillers: Mapping[int, Distiller],
    budget: float,
) -> CalibratedPredictor:
    """The same hyperparameters, inducing points and average paths, conditioned on fewer tracks."""
    dynamics = fit_dynamics(lessons, 0, like=predictor.dynamics, budget=budget)
    drivers = []
    for index, driver in enumerate(predictor.drivers):
        on_movement = tracks_of(driver.movement, tracks)
        if index in distillers:
            regression = distillers[index].regression_without(driver, held_out, on_movement)
        else:
            regression = with_data(driver.regression, *manoeuvre_data(lessons, index, dynamics))
        known = [track for track in on_movement if track not in held_out]
        corridor = measure_corridor(driver.movement.path, known, driver.corridor.share)
        manoeuvre_gp = packed_posterior(regression, driver.manoeuvre_gp.inducing_points, budget)
        drivers.append(replace(driver, corridor=corridor, manoeuvre_gp=manoeuvre_gp))
    return replace(predictor, drivers=tuple(drivers), dynamics=dynamics)


def _fit_sharpness(folds: Sequence[_Fold]) -> float:
    """The value under which the true movements were likeliest."""

    def log_loss(sharpness: float) -> float:
        total = 0.0
        for _, samples, fits, possible in folds:
            rows = np.flatnonzero(samples.label != UNKNOWN)
            truth = log_softmax(logits(fits, possible, sharpness), axis=1)[rows, samples.label[rows]]
            total -= conformal.track_weights(samples.track[rows]) @ np.maximum(truth, -20.0)
        return total

    return float(minimize_scalar(log_loss, bounds=(0.3, 3.0), method="bounded", options={"xatol": 0.05}).x)


def _misses(fold: _Fold, sharpness: float, settings: Settings) -> dict[bool, _Misses]:
    """The prediction errors of the trained drivers (False) and of the imported ones (True).

    A sample counts for the kind of its own movement. If it has no movement, it counts for that of its nearest
    prediction.
    """
    predictor, samples = replace(fold.predictor, sharpness=sharpness), fold.samples
    pairs = active_pairs(shortlist(predictor, fold.fits, fold.possible, settings.predictor.drop_below))
    located = samples.station, samples.offset
    found = forecast(predictor, samples.motion, located, pairs, settings.controller.horizon, settings.controller.period)
    errors, modelled = found.errors(samples.future), found.movement != UNKNOWN
    caught = np.zeros(len(samples), dtype=bool)
    caught[found.sample[~modelled & (errors <= found.tubes.radius).all(axis=1)]] = True
    sample, errors = found.sample[modelled], errors[modelled]
    worst = errors.max(axis=1)
    kinds = np.array([driver.imported is not None for driver in predictor.drivers])
    row_kinds, features = kinds[found.movement[modelled]], found.trajectory.radius_features[modelled]
    least = {
        kind: _smallest(worst[row_kinds == kind], sample[row_kinds == kind], len(samples)) for kind in (False, True)
    }
    by_label = (samples.label != UNKNOWN) & np.isfinite(np.where(kinds[samples.label], least[True], least[False]))
    sample_kinds = np.where(by_label, kinds[samples.label], (least[True] < least[False]) | kinds.all())
    misses = {}
    for kind in set(kinds.tolist()):
        rows = (row_kinds == kind) & (sample_kinds[sample] == kind)
        chosen = sample[rows]
        nearest = ~caught[chosen] & (worst[rows] == least[kind][chosen])
        misses[kind] = _Misses(
            chosen, features[rows], errors[rows], nearest, samples.track[chosen], caught, sample_kinds == kind
        )
    return misses


def _shape(misses: Sequence[_Misses], omega: float, imported: bool) -> Array:
    features = np.vstack([of_fold.features[of_fold.nearest] for of_fold in misses])
    errors = np.vstack([of_fold.errors[of_fold.nearest] for of_fold in misses])
    by_track = conformal.track_weights(np.concatenate([of_fold.track[of_fold.nearest] for of_fold in misses]))
    return conformal.fit_radius_shape(features, errors, by_track + by_track.mean(), omega, imported)


def _scores(misses: _Misses, shape: Array) -> Array:
    """For each sample, the least factor on the radii under which some tube holds the whole horizon."""
    radii = misses.features @ shape @ time_powers(misses.errors.shape[1] - 1)
    return np.where(
        misses.caught, 0.0, _smallest((misses.errors / radii).max(axis=1), misses.sample, len(misses.caught))
    )


def _smallest(values: Array, groups: Indices, count: int) -> Array:
    smallest = np.full(count, np.inf)
    np.minimum.at(smallest, groups, values)
    return smallest
