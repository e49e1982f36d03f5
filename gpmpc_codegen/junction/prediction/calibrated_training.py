"""Training the calibrated predictor: fit the exact GPs, compress them, calibrate what was compressed."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from gpmpc_codegen.arrays import evenly_chosen
from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.junction.prediction import calibrated_fitting as fitting
from gpmpc_codegen.junction.prediction.arrival_training import constant_speed_arrivals, train_arrivals
from gpmpc_codegen.junction.prediction.calibrated import (
    CalibratedPredictor,
    Driver,
    Dynamics,
    Features,
    Trajectory,
    follow,
)
from gpmpc_codegen.junction.prediction.calibration import calibrate
from gpmpc_codegen.junction.prediction.classifier import measure_corridor
from gpmpc_codegen.junction.prediction.compression import MOST_HORIZONS, Compression, Sparsifier, Tubes, smallest_size
from gpmpc_codegen.junction.prediction.conformal import least_radius_weights, tracks_needed
from gpmpc_codegen.junction.prediction.distilling import Distiller
from gpmpc_codegen.junction.prediction.horizons import futures
from gpmpc_codegen.junction.prediction.imports import ImportedField
from gpmpc_codegen.junction.prediction.packing import packed_posterior
from gpmpc_codegen.junction.prediction.samples import Samples, take_samples
from gpmpc_codegen.junction.recordings.survey import Survey, from_approaches, tracks_of
from gpmpc_codegen.junction.recordings.tracks import Track
from gpmpc_codegen.junction.settings import Settings
from gpmpc_codegen.progress import log

SHARED = "all movements"

_SAMPLE_EVERY = 0.2  # s
_MOST_TRACKS = 1500
_MOST_PASSES = 4
_SHARED_BUDGET = 0.4  # the part of the error budget that the shared GP may use


def as_measured(tracks: Sequence[Track], settings: Settings) -> list[Track]:
    """The tracks with the noise of the vehicle's own sensors added."""
    random = np.random.default_rng([settings.recordings.seed, len(tracks)])
    return [
        track.with_noise(settings.predictor.position_noise, settings.predictor.velocity_noise, random)
        for track in tracks
    ]


def train_calibrated(
    survey: Survey, settings: Settings, fields: Mapping[str, ImportedField]
) -> tuple[CalibratedPredictor, tuple[Compression, ...]]:
    tracks = _training_tracks(survey, settings)
    samples = _samples(tracks, survey, settings)
    lessons = fitting.draw_lessons(samples, survey.modelled, settings.controller.period)
    for index, movement in enumerate(survey.modelled):
        if len(np.unique(lessons.track[lessons.label == index])) < 2:
            raise GpmpcError(
                f"Fewer than two training tracks of '{movement.name}' last as long as the horizon. "
                "Shorten controller.horizon, or raise recordings.min_tracks to leave the movement out."
            )
    log.info("Fitting GPs to %d tracks", len(tracks))
    exact = _fit_exact(tracks, lessons, survey, settings)
    distillers = {
        index: Distiller(fields[movement.name], movement, lessons.where(lessons.label == index).seen, settings)
        for index, movement in enumerate(survey.modelled)
        if movement.name in fields
    }
    drivers = (
        distillers[index].driver(driver.corridor) if index in distillers else driver
        for index, driver in enumerate(exact.drivers)
    )
    arrivals = train_arrivals(survey.modelled, tracks, as_measured(tracks, settings), settings)
    exact = replace(exact, drivers=tuple(drivers), arrivals=arrivals)
    compressor = _Compressor(
        exact,
        _samples(_at_most(survey.held_out, _MOST_TRACKS, survey), survey, settings),
        lessons,
        distillers,
        settings,
    )
    # The budget covers the radii, and they are calibrated after compression. So repeat until the sizes suffice.
    log.info("Compressing and calibrating")
    predictor, results = compressor.compress(exact)
    for _ in range(_MOST_PASSES):
        predictor = calibrate(predictor, tracks, samples, lessons, distillers, settings)
        larger, needed = compressor.compress(predictor, results)
        if [result.inducing_points for result in needed] == [result.inducing_points for result in results]:
            return predictor, needed
        predictor, results = larger, needed
    return calibrate(predictor, tracks, samples, lessons, distillers, settings), results


def without_gps(predictor: CalibratedPredictor, survey: Survey, settings: Settings) -> CalibratedPredictor:
    """A baseline whose arrival bounds are those of constant speed along each movement, calibrated to the same omega."""
    tracks = _training_tracks(survey, settings)
    arrivals = constant_speed_arrivals(predictor.movements, tracks, as_measured(tracks, settings), settings)
    return replace(predictor, arrivals=arrivals)


def _training_tracks(survey: Survey, settings: Settings) -> list[Track]:
    tracks = from_approaches(survey.training, settings.recordings.approaches)
    return _at_most(tracks, max(_MOST_TRACKS, 5 * tracks_needed(settings.predictor.omega)), survey)


def _at_most(tracks: Sequence[Track], count: int, survey: Survey) -> list[Track]:
    """An even share of the tracks, but never so few of a rare movement that it could not be learnt."""
    chosen = {tracks[index] for index in evenly_chosen(len(tracks), count)}
    chosen.update(track for movement in survey.modelled for track in tracks_of(movement, tracks)[:20])
    return [track for track in tracks if track in chosen]


def _samples(tracks: Sequence[Track], survey: Survey, settings: Settings) -> Samples:
    horizon, period = settings.controller.horizon, settings.controller.period
    truth = [futures(track, horizon) for track in tracks]
    return take_samples(
        as_measured(tracks, settings), truth, survey.modelled, period, max(round(_SAMPLE_EVERY / period), 1)
    )


def _fit_exact(
    tracks: Sequence[Track], lessons: fitting.Lessons, survey: Survey, settings: Settings
) -> CalibratedPredictor:
    dynamics = fitting.fit_dynamics(lessons, settings.predictor.training_points)
    data = [fitting.manoeuvre_data(lessons, index, dynamics) for index in range(len(survey.modelled))]
    prior = fitting.tune_manoeuvre_gps(data, settings.predictor.training_points)
    total = sum(movement.track_count for movement in survey.modelled)
    drivers = []
    for movement, (inputs, targets) in zip(survey.modelled, data, strict=True):
        corridor = measure_corridor(movement.path, tracks_of(movement, tracks), movement.track_count / total)
        regression = fitting.with_data(prior, inputs, targets)
        drivers.append(Driver(movement, corridor, regression.exact(), regression))
    return CalibratedPredictor(tuple(drivers), dynamics, least_radius_weights(), 1.0, 0)


class _Compressor:
    """Sizes the shared GP and then each movement's, against the exact predictor on held-out horizons.

    An imported movement is held to the rollout of the user's own GPs.
    """

    def __init__(
        self,
        exact: CalibratedPredictor,
        held_out: Samples,
        lessons: fitting.Lessons,
        distillers: Mapping[int, Distiller],
        settings: Settings,
    ) -> None:
        self._exact, self._settings = exact, settings
        packed = partial(packed_posterior, budget=settings.compression.error)
        self._shared = Sparsifier(exact.dynamics.regression, packed)
        self._manoeuvre_gps = [
            Sparsifier(driver.regression, distillers[index].sparse if index in distillers else packed)
            for index, driver in enumerate(exact.drivers)
        ]
        unseen = fitting.draw_lessons(held_out, exact.movements, settings.controller.period)
        self._seen: list[Features] = []
        for index in range(len(exact.drivers)):
            source = unseen if (unseen.label == index).any() else lessons
            self._seen.append(source.where(source.label == index).at_most(MOST_HORIZONS).seen)
        # An exact GP is slow, and every size of the shared GP is tried with the same ones.
        self._predicted = {
            driver: driver.manoeuvre_gp.predict(seen.manoeuvre)
            for driver, seen in zip(exact.drivers, self._seen, strict=True)
        }
        self._trajectories = [self._follow(index, driver, exact.dynamics) for index, driver in enumerate(exact.drivers)]
        self._means = [
            distillers[index].places(seen) if index in distillers else trajectory.mean
            for index, (seen, trajectory) in enumerate(zip(self._seen, self._trajectories, strict=True))
        ]

    def compress(
        self, radii: CalibratedPredictor, at_least: Sequence[Compression] = ()
    ) -> tuple[CalibratedPredictor, tuple[Compression, ...]]:
        """The tubes are compared under the radius weights of `radii`."""
        exact, budget = self._exact, self._settings.compression
        weights = [radii.radius_weights_of(driver) for driver in radii.drivers]
        truth = [
            trajectory.tubes(radius_weights)
            for trajectory, radius_weights in zip(self._trajectories, weights, strict=True)
        ]
        earlier = {result.name: result for result in at_least}

        def dynamics_at(size: int) -> Dynamics:
            return replace(exact.dynamics, gp=self._shared(size))

        def all_tubes(size: int) -> Tubes:
            dynamics = dynamics_at(size)
            drivers = enumerate(exact.drivers)
            return _joined([self._follow(index, driver, dynamics).tubes(weights[index]) for index, driver in drivers])

        tighter = budget.model_copy(update={"error": _SHARED_BUDGET * budget.error})
        results = [
            smallest_size(SHARED, all_tubes, _joined(truth), len(exact.dynamics.gp), tighter, earlier.get(SHARED))
        ]
        dynamics = dynamics_at(results[0].inducing_points)
        drivers = []
        for index, driver in enumerate(exact.drivers):

            def tubes(size: int, index: int = index) -> Tubes:
                return self._follow(index, self._driver_at(index, size), dynamics).tubes(weights[index])

            name, wanted = driver.movement.name, truth[index]._replace(mean=self._means[index])
            results.append(smallest_size(name, tubes, wanted, len(driver.manoeuvre_gp), budget, earlier.get(name)))
            drivers.append(self._driver_at(index, results[-1].inducing_points))
        return replace(exact, drivers=tuple(drivers), dynamics=dynamics), tuple(results)

    def _driver_at(self, index: int, size: int) -> Driver:
        return replace(self._exact.drivers[index], manoeuvre_gp=self._manoeuvre_gps[index](size))

    def _follow(self, index: int, driver: Driver, dynamics: Dynamics) -> Trajectory:
        timing = self._settings.controller
        return follow(driver, dynamics, self._seen[index], timing.horizon, timing.period, self._predicted.get(driver))


def _joined(parts: Sequence[Tubes]) -> Tubes:
    return Tubes(*(np.concatenate(columns) for columns in zip(*parts, strict=True)))
