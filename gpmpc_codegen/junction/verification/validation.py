"""Judging predictions against what held-out vehicles really did, horizon by horizon."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gpmpc_codegen.arrays import Array, Indices, Mask, norm
from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.prediction import forecast
from gpmpc_codegen.junction.prediction.calibrated import CalibratedPredictor
from gpmpc_codegen.junction.prediction.classifier import UNKNOWN
from gpmpc_codegen.junction.prediction.horizons import futures
from gpmpc_codegen.junction.prediction.paper import PaperPredictor, roll_out
from gpmpc_codegen.junction.prediction.samples import movement_index, take_samples
from gpmpc_codegen.junction.recordings.tracks import MOVING_SPEED, Track
from gpmpc_codegen.junction.runtime.controller import Probe
from gpmpc_codegen.junction.runtime.interface import Vehicle
from gpmpc_codegen.junction.traffic.closed_loop import ego_on_route
from gpmpc_codegen.junction.verification.arrival_coverage import ArrivalCoverage

_PROBABILITY_BINS = (0.0, 0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99, 1.0)


class Listed(NamedTuple):
    """The predictions listed for one track's horizons, a row for each. `mean` and `bound` cover the active rows."""

    sample: Indices
    movement: Indices
    probability: Array
    active: Mask
    mean: Array  # (active rows, stages, 2)
    radius: Array  # (active rows, stages)
    box: Array | None = None  # (active rows, stages, 2): the paper's bound on each axis


Predict = Callable[[Track, int], Listed]  # a track as measured, and how many of its samples to predict from


@dataclass(frozen=True, eq=False)
class Judged:
    """One track. A horizon `lasts` for so many steps inside the best of its tubes."""

    lasts: Indices
    lasts_by_axis: Indices | None  # (horizons, 2)
    end_radii: Array
    moving_end_radii: Array
    end_errors: Array  # of moving vehicles, for the true intention
    constant_velocity_errors: Array  # on the same horizons
    probabilities: Array
    was_true: Mask


@dataclass(frozen=True)
class Confidence:
    """For horizons of so many steps. Only the paper's bound has a figure for each axis."""

    steps: int
    coverage: float
    tracks_x: float | None
    tracks_y: float | None
    tracks_both: float


@dataclass(frozen=True)
class Reliability:
    """One bin of the intentions' probabilities."""

    stated: float
    observed: float
    predictions: int


@dataclass(frozen=True)
class Accuracy:
    """Errors and radii are in metres, at the horizon's end."""

    tracks: int
    horizons: int
    coverage: float
    whole_tracks: float
    end_error_mean: float | None
    end_error_p99: float | None
    constant_velocity_error_mean: float | None
    end_radius_median: float | None
    moving_end_radius_median: float | None
    by_horizon: list[Confidence]
    reliability: list[Reliability]


@dataclass(frozen=True)
class Validation(Accuracy):
    """The fields' names are the keys of validation.json."""

    kind: str
    omega: float
    cross_validated: bool
    compiled: bool
    warnings: list[str]
    plot: str
    made_from: str
    arrivals: ArrivalCoverage | None = None  # None if the model has no arrival bounds. They are judged in Python.


def judge(design: Design, truth: Track, measured: Track, predict: Predict) -> Judged | None:
    """None for a track that is shorter than the horizon, or that the predictor has nothing to say about."""
    future = futures(truth, design.horizon)
    listed = predict(measured, len(future)) if len(future) else None
    if listed is None or not listed.active.any():
        return None
    label, sample = movement_index(truth, design.model.predictor.movements), listed.sample[listed.active]
    apart = np.abs(listed.mean - future[sample])

    def lasts(inside: Mask) -> Indices:
        longest = np.zeros(len(future), dtype=np.intp)
        np.maximum.at(longest, sample, np.cumprod(inside[:, 1:], axis=1).sum(axis=1))
        return longest

    moving = norm(truth.velocities[sample]) > MOVING_SPEED
    on_its_movement = moving & (listed.movement[listed.active] == label) & (label != UNKNOWN)
    straight_on = (
        measured.positions[sample[on_its_movement]]
        + design.horizon * design.period * measured.velocities[sample[on_its_movement]]
    )
    known = np.full(len(listed.sample), label != UNKNOWN)
    return Judged(
        lasts=lasts(norm(apart) <= listed.radius),
        lasts_by_axis=None
        if listed.box is None
        else np.column_stack([lasts(apart[..., axis] <= listed.box[..., axis]) for axis in range(2)]),
        end_radii=listed.radius[:, -1],
        moving_end_radii=listed.radius[moving, -1],
        end_errors=norm(apart[on_its_movement, -1]),
        constant_velocity_errors=norm(straight_on - future[sample[on_its_movement], -1]),
        probabilities=listed.probability[known],
        was_true=listed.movement[known] == label,
    )


def python_predictor(design: Design) -> Predict:
    predictor, horizon, period = design.model.predictor, design.horizon, design.period

    def paper(predictor: PaperPredictor, track: Track, count: int) -> Listed:
        """As in the paper's own test, the true intention is given."""
        label = movement_index(track, predictor.movements)
        rows = np.arange(count if label != UNKNOWN else 0)
        mean, variance = roll_out(predictor.fields[label].sparse, track.positions[rows], horizon, period)
        spread = variance / design.settings.predictor.omega
        return Listed(
            rows,
            np.full_like(rows, label),
            np.ones(len(rows)),
            rows >= 0,
            mean,
            np.sqrt(spread.sum(axis=2)),
            np.sqrt(spread),
        )

    def calibrated(predictor: CalibratedPredictor, track: Track, count: int) -> Listed:
        samples = take_samples([track], [futures(track, horizon)[:count]], predictor.movements, period, 1)
        located = samples.station, samples.offset
        fits = forecast.assess(predictor, samples.motion, located, samples.first_sight)
        chosen = forecast.shortlist(predictor, *fits, design.settings.predictor.drop_below)
        found = forecast.forecast(predictor, samples.motion, located, forecast.active_pairs(chosen), horizon, period)
        rows = chosen.listed
        return Listed(
            np.nonzero(rows)[0], chosen.movement[rows], chosen.probability[rows], chosen.active[rows], *found.tubes
        )

    if isinstance(predictor, PaperPredictor):
        return lambda track, count: paper(predictor, track, count)
    return lambda track, count: calibrated(predictor, track, count)


def compiled_predictor(design: Design, controller: Probe) -> Predict:
    ego, origin = ego_on_route(design, 0.0), design.model.origin
    index = {(each.approach, each.intention): number for number, each in enumerate(design.model.predictor.movements)}

    def predict(track: Track, count: int) -> Listed:
        controller.reset()
        states = np.hstack([track.positions + origin, track.velocities])[:count].tolist()
        rows = [
            (sample, each)
            for sample, state in enumerate(states)
            for each in controller.predict(ego, [Vehicle(1, *state)])
        ]
        active = [each for _, each in rows if each.active]
        return Listed(
            np.array([sample for sample, _ in rows]),
            np.array([index.get((each.approach, each.intention), UNKNOWN) for _, each in rows]),
            np.array([each.probability for _, each in rows]),
            np.array([each.active for _, each in rows]),
            np.reshape([each.mean for each in active], (-1, design.horizon + 1, 2)) - origin,
            np.array([each.radius for each in active]),
        )

    return predict


def summarise(tracks: Sequence[Judged], horizon: int, omega: float) -> Accuracy:
    def pooled(field: str) -> Array:
        return np.concatenate([getattr(track, field) for track in tracks])

    def figure(statistic: Callable[[Array], Any], field: str) -> float | None:
        return float(statistic(pooled(field))) if len(pooled(field)) else None

    lengths = sorted({max(round(horizon * eighth / 8), 1) for eighth in range(1, 9)})
    return Accuracy(
        tracks=len(tracks),
        horizons=len(pooled("lasts")),
        coverage=float(np.mean(pooled("lasts") >= horizon)),
        whole_tracks=float(np.mean([track.lasts.min() >= horizon for track in tracks])),
        end_error_mean=figure(np.mean, "end_errors"),
        end_error_p99=figure(lambda errors: np.quantile(errors, 0.99), "end_errors"),
        constant_velocity_error_mean=figure(np.mean, "constant_velocity_errors"),
        end_radius_median=figure(np.median, "end_radii"),
        moving_end_radius_median=figure(np.median, "moving_end_radii"),
        by_horizon=[_confidence(tracks, steps, omega) for steps in lengths],
        reliability=list(_reliability(pooled("probabilities"), pooled("was_true"))),
    )


def _confidence(tracks: Sequence[Judged], steps: int, omega: float) -> Confidence:
    """The paper's Table 1: the share of tracks on which a share 1 - omega of horizons stays inside the bound."""

    def passing(lasts: Sequence[Indices]) -> float:
        return float(np.mean([np.mean(track_lasts >= steps) >= 1 - omega for track_lasts in lasts]))

    by_axis = [track.lasts_by_axis for track in tracks if track.lasts_by_axis is not None]
    return Confidence(
        steps=steps,
        coverage=float(np.mean(np.concatenate([track.lasts for track in tracks]) >= steps)),
        tracks_x=passing([track_lasts[:, 0] for track_lasts in by_axis]) if by_axis else None,
        tracks_y=passing([track_lasts[:, 1] for track_lasts in by_axis]) if by_axis else None,
        tracks_both=passing([track_lasts.min(axis=1) for track_lasts in by_axis] or [track.lasts for track in tracks]),
    )


def _reliability(probabilities: Array, was_true: Array) -> Iterator[Reliability]:
    bins = np.digitize(probabilities, _PROBABILITY_BINS[1:-1])
    for number in np.unique(bins):
        rows = bins == number
        yield Reliability(
            stated=float(probabilities[rows].mean()),
            observed=float(was_true[rows].mean()),
            predictions=int(rows.sum()),
        )
