"""Radii from errors on held-out tracks: a shape that follows the errors, then a conformal factor that sets its size."""

import math

import numpy as np
from scipy.optimize import Bounds, minimize
from scipy.special import expit

from gpmpc_codegen.arrays import Array, Indices, evenly_chosen
from gpmpc_codegen.junction.prediction.calibrated import RADIUS_FEATURES, RADIUS_POWERS, ROUGHNESS_FEATURE, time_powers

_SOFTNESS = 0.03  # m: rounds the corner of the loss
# In smoothed recordings roughness measures jerk and would get a huge weight, which any real noise would then multiply.
_MOST_PER_ROUGHNESS = 2.0
_MOST_SAMPLES = 20_000
_RAREST_SHAPED_MISS = 0.01  # a shape fitted to rarer misses would rest on a handful of tracks


def least_radius_weights(imported: bool = False) -> Array:
    """Whatever the recordings say, a tube has some width, and grows with the sensor's noise and the GPs' deviations."""
    least = np.zeros((RADIUS_FEATURES, RADIUS_POWERS))
    least[0] = 0.05
    least[ROUGHNESS_FEATURE, 1] = 1.0
    least[-2:, -1] = 0.0 if imported else 1.0  # there they would say nothing of the drivers
    return least


def fit_radius_shape(features: Array, errors: Array, weights: Array, omega: float, imported: bool) -> Array:
    """The narrowest tubes that a share omega of horizons leave: quantile regression on a horizon's worst excess.

    features: (horizons, RADIUS_FEATURES); errors: (horizons, stages); weights: (horizons,).
    """
    rows, stages = evenly_chosen(len(errors), _MOST_SAMPLES), evenly_chosen(errors.shape[1], 9)
    powers = time_powers(errors.shape[1] - 1)[:, stages]
    units = features.mean(axis=0) + 1e-3
    features, errors, weights = features[rows] / units, errors[rows][:, stages], weights[rows] / weights[rows].sum()
    width = max(omega, _RAREST_SHAPED_MISS) * np.outer(weights @ features, powers.mean(axis=1))

    def loss(flat: Array) -> tuple[float, Array]:
        shape = flat.reshape(width.shape)
        excess = errors - features @ shape @ powers
        worst = excess.argmax(axis=1)
        scaled = excess[np.arange(len(excess)), worst] / _SOFTNESS
        value = np.sum(width * shape) + _SOFTNESS * weights @ np.logaddexp(0.0, scaled)
        slope = width - (features.T * (weights * expit(scaled))) @ powers.T[worst]
        return 100 * value, 100 * slope.ravel()

    least = (least_radius_weights(imported) * units[:, None]).ravel()
    most = np.full(width.shape, np.inf)
    most[ROUGHNESS_FEATURE] = _MOST_PER_ROUGHNESS * units[ROUGHNESS_FEATURE]
    most[-2:] = 0.0 if imported else np.inf
    bounds = Bounds(least, most.ravel())
    found = minimize(
        loss, np.minimum(least + 0.05, bounds.ub), jac=True, method="L-BFGS-B", bounds=bounds, options={"maxiter": 80}
    )
    return found.x.reshape(width.shape) / units[:, None]


def tracks_needed(omega: float) -> int:
    return math.ceil(1 / omega - 1 - 1e-9)


def track_weights(tracks: Indices) -> Array:
    """Weights for horizons, under which every track counts once."""
    _, index, counts = np.unique(tracks, return_inverse=True, return_counts=True)
    return 1.0 / counts[index]


def conformal_factor(scores: Array, tracks: Indices, omega: float) -> float:
    """The score that a new track's horizons exceed with probability omega at most.

    Tracks are exchangeable and their horizons are not, so each track has one vote, and the unseen one votes for
    infinity. With too few tracks that vote would decide; the largest score then stands in for it. The same level is
    also applied with all horizons weighed alike, and the larger answer wins.
    """
    count = len(np.unique(tracks))
    level = min((1 - omega) * (count + 1) / count, 1.0)
    by_track = np.quantile(scores, level, weights=track_weights(tracks), method="inverted_cdf")
    return float(max(by_track, np.quantile(scores, level, method="inverted_cdf")))
