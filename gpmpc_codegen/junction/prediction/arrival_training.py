"""Training the arrival bounds: quantile regression with sparse GPs, and then cross-conformal calibration.

A driver at a line may go or wait, so the distances are far from Gaussian. Each output is therefore the posterior mode
of a GP under the asymmetric Laplace likelihood, which is a quantile of the data and not their mean.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from gpmpc_codegen.arrays import Array, evenly_chosen
from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.junction.prediction.arrivals import (
    INPUTS,
    KNOTS,
    TIMES,
    TREND_TERMS,
    Arrivals,
    Band,
    gp_inputs,
    trend_terms,
)
from gpmpc_codegen.junction.prediction.conformal import conformal_factor
from gpmpc_codegen.junction.prediction.gp import JITTER, Kernel, Posterior, Regression
from gpmpc_codegen.junction.prediction.packing import packed_posterior, rounded
from gpmpc_codegen.junction.prediction.passages import Passages, passages_on
from gpmpc_codegen.junction.recordings.movements import Movement
from gpmpc_codegen.junction.recordings.survey import assign_folds
from gpmpc_codegen.junction.recordings.tracks import Track
from gpmpc_codegen.junction.settings import Settings

_FOLDS = 5
_LEVELS = np.repeat([0.98, 0.05], KNOTS)  # the quantiles of the fast driver and of the slow one
_KERNEL = Kernel(np.array([2.0]), 1 / np.array([[18.0, 1.6, 1.5]]))  # in (m/s)^2, and in the units of the inputs
_NOISE = 2.0  # (m/s)^2 of one moment. It is large, since the moments of one track say much the same.
_LIKELIHOOD_SCALE = 0.6  # m/s, likewise
_SOFTNESS = 0.05  # m/s: rounds the corner of the likelihood
_ITERATIONS = 20
_INDUCING_POINTS = 20  # at most. The bounds are calibrated on the sparse GPs, so fewer would only widen them.
_MOST_MOMENTS = 600, 3000  # for a movement's GP, and for the trend

Fit = Callable[[Sequence[Passages]], Arrivals]


def train_arrivals(
    movements: Sequence[Movement], truth: Sequence[Track], measured: Sequence[Track], settings: Settings
) -> Arrivals:
    data = _passages(movements, truth, measured, settings)
    points = [_inducing_points(each) for each in data]
    return _calibrated(lambda known: _fit(known, points, settings.compression.error), data, truth, settings)


def constant_speed_arrivals(
    movements: Sequence[Movement], truth: Sequence[Track], measured: Sequence[Track], settings: Settings
) -> Arrivals:
    """A baseline: every driver keeps their speed, within a band that is the same for all and calibrated alike."""
    return _calibrated(_fit_constant_speed, _passages(movements, truth, measured, settings), truth, settings)


def _passages(
    movements: Sequence[Movement], truth: Sequence[Track], measured: Sequence[Track], settings: Settings
) -> list[Passages]:
    found = {each.name: passages_on(each, movements, truth, measured, settings.controller.period) for each in movements}
    if missing := next((name for name, each in found.items() if each is None), None):
        raise GpmpcError(f"The recordings have no track of the model's movement '{missing}'. Train the model on them.")
    return [each for each in found.values() if each is not None]


def _calibrated(fit: Fit, data: Sequence[Passages], tracks: Sequence[Track], settings: Settings) -> Arrivals:
    """Every track is scored by a model that was fitted without it."""
    fold_of = assign_folds(tracks, _FOLDS, settings.recordings.seed)
    scores, owners = [], []
    for fold in range(_FOLDS):
        blind = fit([each.where(fold_of[each.track] != fold) for each in data])
        for movement, unseen in enumerate(each.where(fold_of[each.track] == fold) for each in data):
            if len(unseen):
                scores.append(_least_factors(blind.band(movement, unseen.motion, unseen.station), unseen))
                owners.append(np.broadcast_to(unseen.track[:, None], unseen.counts.shape[:2]).ravel())
    track, factors = np.concatenate(owners), []
    for side in np.concatenate(scores).T:
        counted = ~np.isnan(side)
        factors.append(
            conformal_factor(side[counted], track[counted], settings.predictor.omega) if counted.any() else 1
        )
    return replace(fit(data), factors=np.array(factors, dtype=np.float64))


def _least_factors(band: Band, seen: Passages) -> Array:
    """For each moment and conflict, the factors under which the two bounds just hold; NaN where it does not count."""
    time = np.clip(seen.seconds, 0.0, TIMES[-1])
    shares = np.stack([np.interp(time, TIMES, knot) for knot in np.eye(len(TIMES))], axis=-1)
    middle, spread = (np.einsum("mcsk,mk->mcs", shares, each) for each in band)
    excess = (seen.distance - middle) / spread * [1, -1]
    excess[..., 0] = np.where(np.isfinite(seen.seconds[..., 0]), excess[..., 0], 0.0)  # no one who is late is too early
    return np.where(seen.counts, np.maximum(excess, 0.0), np.nan).reshape(-1, 2)


def _targets(seen: Passages) -> Array:
    return np.tile(seen.travelled[:, 1:] / TIMES[1:] - seen.motion.speed[:, None], 2)


def _thinned(seen: Passages, most: int) -> Passages:
    """One in eight moments of a driver who stands and stays is kept, or queues would outvote all driving."""
    moving = seen.where((seen.travelled[:, 3] > 0.5) | (np.arange(len(seen)) % 8 == 0))
    return moving.where(evenly_chosen(len(moving), most))


def _regression(seen: Passages, targets: Array) -> Regression:
    inputs = gp_inputs(seen.motion, seen.station)
    return Regression(_KERNEL, inputs, targets, np.zeros(2 * KNOTS), _NOISE, np.zeros(len(inputs)))


def _inducing_points(seen: Passages) -> Array:
    few = _thinned(seen, _MOST_MOMENTS[0] // 2)
    regression = _regression(few, _targets(few))
    return regression.inputs[list(islice(regression.inducing_order(), _INDUCING_POINTS))]


def _fit(data: Sequence[Passages], points: Sequence[Array], budget: float) -> Arrivals:
    shares = [_thinned(each, _MOST_MOMENTS[1] // len(data)) for each in data]
    trend = _quantiles(np.vstack([trend_terms(each.motion) for each in shares]), np.vstack([*map(_targets, shares)]))
    gps = (_fit_gp(_thinned(each, _MOST_MOMENTS[0]), trend, at, budget) for each, at in zip(data, points, strict=True))
    return Arrivals(trend, tuple(gps), np.ones(2))


def _fit_gp(seen: Passages, trend: Array, points: Array, budget: float) -> Posterior:
    """The variance is that of ordinary regression on the same points: it says where drivers were recorded."""
    regression = _regression(seen, _targets(seen) - trend_terms(seen.motion) @ trend)
    gp = packed_posterior(regression, points, budget)
    gram = _KERNEL(gp.inducing_points, gp.inducing_points) + JITTER * np.eye(len(gp))
    whitening = solve_triangular(cholesky(gram, lower=True), np.eye(len(gp)), lower=True).T
    weights = whitening @ _quantiles(_KERNEL(regression.inputs, gp.inducing_points) @ whitening, regression.targets)
    return replace(gp, weights=rounded(weights))


def _fit_constant_speed(data: Sequence[Passages]) -> Arrivals:
    targets = np.vstack([_targets(_thinned(each, _MOST_MOMENTS[1] // len(data))) for each in data])
    fast, slow = np.split(_quantiles(np.ones((len(targets), 1)), targets)[0], 2)
    trend = np.zeros((TREND_TERMS, 2 * KNOTS))
    trend[0] = np.concatenate([fast - slow, slow - fast]) / 2
    silent, outputs = replace(_KERNEL, variances=np.array([JITTER])), np.zeros(2 * KNOTS)
    gp = Posterior(silent, np.zeros((1, INPUTS)), outputs[None], np.zeros((1, 1)), outputs, 0.0)
    return Arrivals(trend, (gp,) * len(data), np.ones(2))


def _quantiles(features: Array, targets: Array) -> Array:
    """The weights of each output's quantile under a standard normal prior, by iteratively reweighted least squares."""
    sizes = np.ones_like(targets)
    for _ in range(_ITERATIONS):
        precisions = 1 / (2 * _LIKELIHOOD_SCALE * sizes)
        systems = (features.T * precisions.T[:, None]) @ features + np.eye(features.shape[1])
        pulls = features.T @ (precisions * targets + (_LEVELS - 0.5) / _LIKELIHOOD_SCALE)
        weights = np.linalg.solve(systems, pulls.T[..., None])[..., 0].T
        sizes = np.hypot(targets - features @ weights, _SOFTNESS)
    return np.asarray(weights, dtype=np.float64)
