"""An imported velocity field as one of the calibrated predictor's drivers.

A rollout takes dozens of predictions, and a step has time for one. So the field is rolled out here, from recorded
states, and the movement's GP learns where that ends. The shared models are left out.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gpmpc_codegen.arrays import Array, evenly_chosen
from gpmpc_codegen.junction.prediction.calibrated import KNOTS, TREND_FEATURES, Driver, Features, Imported
from gpmpc_codegen.junction.prediction.classifier import Corridor
from gpmpc_codegen.junction.prediction.conformal import least_radius_weights
from gpmpc_codegen.junction.prediction.gp import Posterior, Regression
from gpmpc_codegen.junction.prediction.imports import ImportedField
from gpmpc_codegen.junction.prediction.packing import packed_posterior
from gpmpc_codegen.junction.prediction.regressors import fit_regressor, from_regressor
from gpmpc_codegen.junction.recordings.movements import Movement
from gpmpc_codegen.junction.recordings.tracks import Track
from gpmpc_codegen.junction.settings import Settings

_STARTS = 600
_STEPS = 9  # of a rollout, which ends at a knot after every third
_SHORTEST_LENGTHS = np.array([2.0, 0.7, 0.4])  # of the station, the offset and the pace
_ONE, _SPEED, _OFFSET = 0, 1, 4  # among the trend's features


class Distiller:
    def __init__(self, field: ImportedField, movement: Movement, seen: Features, settings: Settings) -> None:
        self._field, self._movement, self._settings = field, movement, settings
        self._seconds = settings.controller.horizon * settings.controller.period
        # The starts are spread evenly along the path, and not in time.
        order = np.argsort(seen.station, kind="stable")
        wanted = np.linspace(seen.station.min(), seen.station.max(), _STARTS // 2)
        by_place = order[np.minimum(np.searchsorted(seen.station[order], wanted), len(order) - 1)]
        rows = np.union1d(by_place, evenly_chosen(len(order), _STARTS // 2))
        self._seen = Features(*(column[rows] for column in seen))
        self._without: dict[frozenset[Track], Array] = {}

    def places(self, seen: Features) -> Array:
        """Where the user's GPs put each vehicle at each stage, except that no one reverses."""
        return self._movement.path.place(*self._rolled_out(self._field, seen, self._settings.controller.horizon))

    def sparse(self, regression: Regression, points: Array) -> Posterior:
        """Its variance is never used, so it gets no table for that."""
        gp = packed_posterior(regression, points, self._settings.compression.error)
        return replace(gp, factor=np.zeros_like(gp.factor))

    def driver(self, corridor: Corridor) -> Driver:
        """With the exact GP."""
        seen, targets = self._seen, self._targets(self._field)
        # A field that takes no speed must not depend on it, so the trend cancels the constant-speed term.
        trend, used = np.zeros((TREND_FEATURES, targets.shape[1])), [_ONE, _OFFSET, *[_SPEED] * self._field.takes_speed]
        trend[_SPEED, : len(KNOTS)] = 0.0 if self._field.takes_speed else -self._seconds * KNOTS
        trend[used] = np.linalg.lstsq(seen.trend[:, used], targets - seen.trend @ trend)[0]
        left = targets - seen.trend @ trend
        scale = float(np.std(left[:, len(KNOTS) - 1])) + 1e-3
        inputs, rows = 2 + self._field.takes_speed, evenly_chosen(len(left), self._settings.predictor.training_points)
        ends = left[rows][:, [len(KNOTS) - 1, -1]] / scale
        prior = from_regressor(fit_regressor(seen.manoeuvre[rows, :inputs], ends, _SHORTEST_LENGTHS[:inputs]))
        lengths = np.pad(prior.kernel.inverse_lengths, ((0, 0), (0, seen.manoeuvre.shape[1] - inputs)))
        kernel, zeros = replace(prior.kernel, inverse_lengths=lengths), np.zeros(left.shape[1])
        # A closer fit than the budget asks for would only bring large weights, which 16 bits hold badly.
        slack = np.full(len(left), (self._settings.compression.error / scale) ** 2)
        regression = Regression(kernel, seen.manoeuvre, left / scale, zeros, prior.noise, slack)
        imported = Imported(trend, zeros + scale, least_radius_weights(imported=True))
        return Driver(self._movement, corridor, regression.exact(), regression, imported)

    def regression_without(self, driver: Driver, held_out: frozenset[Track], tracks: Sequence[Track]) -> Regression:
        """As if the user's GPs had been fitted without those of their points that may be from these tracks."""
        assert driver.imported
        if held_out not in self._without:
            is_kept = np.array([track not in held_out for track in tracks])
            blind = self._field.given_only([is_kept[owners] for owners in self._field.owners(tracks)])
            self._without[held_out] = self._targets(blind)
        left = self._without[held_out] - self._seen.trend @ driver.imported.trend
        return replace(driver.regression, targets=left / driver.imported.scales)

    def _rolled_out(self, field: ImportedField, seen: Features, steps: int) -> tuple[Array, Array]:
        path = self._movement.path
        station, offset = path.project(
            field.roll_out(path.place(seen.station, seen.offset), seen.speed, self._seconds, steps)
        )
        return np.maximum.accumulate(station, axis=1), offset

    def _targets(self, field: ImportedField) -> Array:
        seen = self._seen
        station, offset = (each[:, :: _STEPS // 3] for each in self._rolled_out(field, seen, _STEPS))
        along = station - seen.station[:, None] - seen.speed[:, None] * self._seconds * KNOTS
        return np.hstack([along, offset - seen.offset[:, None]])
