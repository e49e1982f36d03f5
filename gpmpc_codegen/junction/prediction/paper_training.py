"""Fitting and compressing the paper's velocity fields."""

from collections.abc import Sequence

import numpy as np

from gpmpc_codegen.junction.prediction.compression import MOST_HORIZONS, Compression, Sparsifier, Tubes, smallest_size
from gpmpc_codegen.junction.prediction.gp import Posterior, Regression
from gpmpc_codegen.junction.prediction.horizons import spread_starts
from gpmpc_codegen.junction.prediction.paper import VelocityField, paper_tubes
from gpmpc_codegen.junction.prediction.regressors import fit_regressor, from_regressor
from gpmpc_codegen.junction.recordings.movements import Movement
from gpmpc_codegen.junction.recordings.survey import Survey, tracks_of
from gpmpc_codegen.junction.recordings.tracks import Track
from gpmpc_codegen.junction.settings import Settings

_SHORTEST_LENGTHS = np.array([2.0, 2.0])  # m: anything finer would fit single tracks


def fit_velocity_field(tracks: Sequence[Track], settings: Settings) -> tuple[Regression, Regression]:
    """The training points are drawn uniformly by distance. Uniformly by time, queues would supply most of them."""
    positions = np.vstack([track.trail for track in tracks])
    velocities = np.vstack([track.velocities[track.trail_samples] for track in tracks])
    random = np.random.default_rng(settings.recordings.seed)
    chosen = random.permutation(len(positions))[: settings.predictor.training_points]
    vx, vy = (
        from_regressor(fit_regressor(positions[chosen], axis, _SHORTEST_LENGTHS)) for axis in velocities[chosen].T
    )
    return vx, vy


def compress_velocity_field(
    movement: Movement, regressions: tuple[Regression, Regression], survey: Survey, settings: Settings
) -> tuple[VelocityField, Compression]:
    horizon, period = settings.controller.horizon, settings.controller.period
    tracks = tracks_of(movement, survey.held_out) or tracks_of(movement, survey.training)
    starts = spread_starts(tracks, horizon, MOST_HORIZONS)
    vx, vy = map(Sparsifier, regressions)

    def tubes(gps: Sequence[Posterior]) -> Tubes:
        return paper_tubes(gps, starts, horizon, period, settings.predictor.omega)

    exact = tubes([regression.exact() for regression in regressions])
    points = max(len(regression.inputs) for regression in regressions)
    result = smallest_size(movement.name, lambda size: tubes([vx(size), vy(size)]), exact, points, settings.compression)
    return VelocityField(movement, (vx(result.inducing_points), vy(result.inducing_points)), regressions), result
