"""Fitting the calibrated predictor's means to a set of samples."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gpmpc_codegen.arrays import Array, Indices, Mask, evenly_chosen
from gpmpc_codegen.junction.prediction.calibrated import KNOTS, OUTPUTS, Dynamics, Features, features, knot_basis
from gpmpc_codegen.junction.prediction.gp import Regression
from gpmpc_codegen.junction.prediction.packing import packed_posterior
from gpmpc_codegen.junction.prediction.regressors import fit_regressor, from_regressor
from gpmpc_codegen.junction.prediction.samples import Samples
from gpmpc_codegen.junction.recordings.movements import Movement

DYNAMICS_POINTS = 2000
MANOEUVRE_POINTS = 800

_SHORTEST_DYNAMICS = np.array([0.4, 0.3, 0.8])  # the shortest length scales, in the units of the features
_SHORTEST_MANOEUVRE_LENGTHS = np.array([8.0, 1.5, 0.8, 0.5])
_END_OUTPUTS = [len(KNOTS) - 1, OUTPUTS - 1]
_OVERLAP = 4  # This many neighbouring horizons of a track carry no more information than one.
_RIDGE = 0.02  # the noise assumed on each feature, so that clean recordings do not give a trend that amplifies noise


@dataclass(frozen=True, eq=False)
class Lessons:
    """Labelled samples, each on its own movement, with the outputs that would have been right."""

    track: Indices
    label: Indices
    seen: Features
    targets: Array  # (samples, OUTPUTS)

    def where(self, chosen: Mask | Indices) -> "Lessons":
        seen = Features(*(column[chosen] for column in self.seen))
        return Lessons(self.track[chosen], self.label[chosen], seen, self.targets[chosen])

    def at_most(self, count: int) -> "Lessons":
        return self.where(evenly_chosen(len(self.track), count))


def features_on(index: int, movement: Movement, samples: Samples) -> Features:
    return features(movement.path, samples.motion, samples.station[:, index], samples.offset[:, index])


def draw_lessons(samples: Samples, movements: Sequence[Movement], period: float) -> Lessons:
    horizon = samples.future.shape[1] - 1
    stages = evenly_chosen(horizon + 1, 9)
    to_knots = np.linalg.pinv(knot_basis(horizon)[stages]).T
    # Keep one in eight samples of a vehicle that stands and stays, or queues would outvote all driving.
    idle = (samples.motion.speed < 0.5) & (np.abs(samples.future[:, -1] - samples.future[:, 0]).max(axis=1) < 0.5)
    kept = ~idle | (np.arange(len(samples)) % 8 == 0)
    parts = []
    for index, movement in enumerate(movements):
        chosen = samples.where(kept & (samples.label == index))
        seen = features_on(index, movement, chosen)
        station, offset = movement.path.project(chosen.future[:, stages])
        along = station - seen.station[:, None] - seen.speed[:, None] * period * stages
        parts.append(
            Lessons(
                chosen.track,
                chosen.label,
                seen,
                np.hstack([along @ to_knots, (offset - seen.offset[:, None]) @ to_knots]),
            )
        )
    return Lessons(
        np.concatenate([part.track for part in parts]),
        np.concatenate([part.label for part in parts]),
        Features(*(np.concatenate(columns) for columns in zip(*(part.seen for part in parts), strict=True))),
        np.vstack([part.targets for part in parts]),
    )


def fit_dynamics(lessons: Lessons, tuning_points: int, like: Dynamics | None = None, budget: float = 0.0) -> Dynamics:
    """The trend and the shared GP: exact, or else with the hyperparameters and inducing points of `like`.

    The latter is packed for the compression's `budget`.
    """
    design = lessons.seen.trend
    ridge = len(design) * _RIDGE**2 * np.eye(design.shape[1])
    trend = np.linalg.solve(design.T @ design + ridge, design.T @ lessons.targets).astype(np.float64)
    scales = like.scales if like else np.std(lessons.targets - design @ trend, axis=0) + 1e-3
    few = lessons.at_most(DYNAMICS_POINTS)
    inputs, targets = few.seen.dynamics, (few.targets - few.seen.trend @ trend) / scales
    prior = like.regression if like else _tuned(inputs, targets[:, _END_OUTPUTS[:1]], _SHORTEST_DYNAMICS, tuning_points)
    regression = with_data(prior, inputs, targets)
    gp = packed_posterior(regression, like.gp.inducing_points, budget) if like else regression.exact()
    return Dynamics(trend, gp, regression, scales)


def manoeuvre_data(lessons: Lessons, index: int, dynamics: Dynamics) -> tuple[Array, Array]:
    """The inputs of one movement's GP, and what the shared models leave for it to explain."""
    chosen = lessons.where(lessons.label == index).at_most(MANOEUVRE_POINTS)
    shared = dynamics.gp.mean(chosen.seen.dynamics)
    return chosen.seen.manoeuvre, (chosen.targets - chosen.seen.trend @ dynamics.trend) / dynamics.scales - shared


def tune_manoeuvre_gps(data: Sequence[tuple[Array, Array]], tuning_points: int) -> Regression:
    """One prior for all manoeuvre GPs, from the busiest few movements.

    A rare one has too few drivers to tune its own.
    """
    busiest = sorted(data, key=lambda pair: -len(pair[0]))[:4]
    priors = [
        _tuned(inputs, targets[:, _END_OUTPUTS], _SHORTEST_MANOEUVRE_LENGTHS, tuning_points)
        for inputs, targets in busiest
    ]
    kernel = replace(
        priors[0].kernel,
        variances=np.median([prior.kernel.variances for prior in priors], axis=0),
        inverse_lengths=np.median([prior.kernel.inverse_lengths for prior in priors], axis=0),
    )
    return replace(priors[0], kernel=kernel, noise=float(np.median([prior.noise for prior in priors])))


def with_data(prior: Regression, inputs: Array, targets: Array) -> Regression:
    nugget = np.full(len(inputs), prior.noise * (_OVERLAP - 1))
    return Regression(prior.kernel, inputs, targets, np.zeros(targets.shape[1]), prior.noise, nugget)


def _tuned(inputs: Array, targets: Array, shortest_lengths: Array, points: int) -> Regression:
    rows = evenly_chosen(len(inputs), points)
    return from_regressor(fit_regressor(inputs[rows], targets[rows], shortest_lengths))
