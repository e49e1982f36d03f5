"""The calibrated predictor: where a vehicle will be on a movement's path, and within what radius.

It predicts a whole horizon at once, so no error is fed back into the model. The outputs are the distance travelled
along the path and the change of offset, each at four evenly spaced times, joined by a cubic. They are the sum of

    constant speed + a linear trend + the shared GP of braking and starting + this movement's manoeuvre GP.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from gpmpc_codegen.arrays import Array, cross, dot, norm, require, require_shape
from gpmpc_codegen.junction.prediction.arrivals import Arrivals
from gpmpc_codegen.junction.prediction.classifier import Corridor
from gpmpc_codegen.junction.prediction.compression import Tubes
from gpmpc_codegen.junction.prediction.gp import Posterior, Regression
from gpmpc_codegen.junction.prediction.motion import Motion
from gpmpc_codegen.junction.recordings.curves import Curve
from gpmpc_codegen.junction.recordings.movements import Movement

KNOTS = np.linspace(0.0, 1.0, 4)  # as shares of the horizon
OUTPUTS = 2 * len(KNOTS)
TREND_FEATURES = 15
RADIUS_FEATURES = 11
ROUGHNESS_FEATURE = 6  # its place among them
RADIUS_POWERS = 3  # the radius is a parabola in time
PREVIEW = 0.8  # s: how far ahead the path's curvature is read

# The tube of a vehicle that fits no model: constant velocity, widened by what any driver could do.
UNKNOWN_RADIUS = 0.5  # m
UNKNOWN_DRIFT = 0.5  # m/s
UNKNOWN_ACCELERATION = 4.0  # m/s^2


@dataclass(frozen=True, eq=False)
class Imported:
    """What a movement has in place of the shared models, if its manoeuvre GP is distilled from the user's GPs."""

    trend: Array
    scales: Array
    radius_weights: Array  # calibrated apart, since the user's GPs may be much better or worse than the trained ones

    def __post_init__(self) -> None:
        require_shape("trend", self.trend, TREND_FEATURES, OUTPUTS)
        require_shape("scales", self.scales, OUTPUTS)
        require_shape("radius_weights", self.radius_weights, RADIUS_FEATURES, RADIUS_POWERS)


@dataclass(frozen=True, eq=False)
class Driver:
    """One intention's model."""

    movement: Movement
    corridor: Corridor
    manoeuvre_gp: Posterior = field(metadata={"stored_as": "habits"})
    regression: Regression
    imported: Imported | None = None

    def dynamics_from(self, shared: "Dynamics") -> "Dynamics":
        """The shared models as this driver uses them. An imported driver gives the shared GP no weight."""
        if self.imported is None:
            return shared
        silent = replace(shared.gp, weights=np.zeros_like(shared.gp.weights))
        return replace(shared, trend=self.imported.trend, scales=self.imported.scales, gp=silent)

    def __post_init__(self) -> None:
        require_shape("corridor", self.corridor.left, len(self.movement.path.points))
        require_shape("manoeuvre_gp", self.manoeuvre_gp.weights, len(self.manoeuvre_gp), OUTPUTS)
        require_shape("manoeuvre_gp", self.manoeuvre_gp.inducing_points, len(self.manoeuvre_gp), 4)


@dataclass(frozen=True, eq=False)
class Dynamics:
    """What all movements share."""

    trend: Array  # (TREND_FEATURES, OUTPUTS)
    gp: Posterior
    regression: Regression
    scales: Array  # (OUTPUTS,): metres for each unit of a GP's output

    def __post_init__(self) -> None:
        require_shape("trend", self.trend, TREND_FEATURES, OUTPUTS)
        require_shape("scales", self.scales, OUTPUTS)
        require_shape("gp", self.gp.weights, len(self.gp), OUTPUTS)
        require_shape("gp", self.gp.inducing_points, len(self.gp), 3)


@dataclass(frozen=True, eq=False)
class CalibratedPredictor:
    drivers: tuple[Driver, ...]  # sorted by approach
    dynamics: Dynamics
    radius_weights: Array  # (RADIUS_FEATURES, RADIUS_POWERS), never negative
    sharpness: float  # the classifier's
    calibration_tracks: int
    arrivals: Arrivals | None = None  # A model file of version 1 or 2 has none, and worst cases then decide its gaps.

    def __post_init__(self) -> None:
        require(not self.arrivals or len(self.arrivals.gps) == len(self.drivers), "a movement has no arrival GP")
        require_shape("radius_weights", self.radius_weights, RADIUS_FEATURES, RADIUS_POWERS)

    @property
    def movements(self) -> tuple[Movement, ...]:
        return tuple(driver.movement for driver in self.drivers)

    @property
    def has_imports(self) -> bool:
        return any(driver.imported for driver in self.drivers)

    def radius_weights_of(self, driver: Driver) -> Array:
        return (driver.imported or self).radius_weights


class Features(NamedTuple):
    """Samples as the models of one movement see them."""

    station: Array
    offset: Array
    speed: Array
    trend: Array  # (samples, TREND_FEATURES)
    dynamics: Array  # (samples, 3)
    manoeuvre: Array  # (samples, 4)
    uncertainty: Array  # (samples, RADIUS_FEATURES - 3): signs that the next seconds are hard to predict


class Trajectory(NamedTuple):
    stations: Array  # (samples, stages)
    mean: Array  # (samples, stages, 2)
    radius_features: Array  # (samples, RADIUS_FEATURES)

    def tubes(self, radius_weights: Array) -> Tubes:
        return Tubes(self.mean, self.radius_features @ radius_weights @ time_powers(self.mean.shape[1] - 1))


def time_powers(horizon: int) -> Array:
    return np.vander(np.linspace(0.0, 1.0, horizon + 1), RADIUS_POWERS, increasing=True).T


def knot_basis(horizon: int) -> Array:
    """From the values at the knots to the cubic through them at every stage: (stages, knots)."""
    return np.vander(np.linspace(0.0, 1.0, horizon + 1), len(KNOTS)) @ np.linalg.inv(np.vander(KNOTS))


def features(path: Curve, motion: Motion, station: Array, offset: Array) -> Features:
    _, tangent, curvature = path.frame(station)
    speed = motion.speed
    bend_ahead = path.frame(station + PREVIEW * speed).curvature
    fresh = motion.measured_velocity - motion.velocity
    slip = motion.measured_position - motion.position
    drift = motion.position - motion.late_position
    gain, old_gain = speed - motion.late_speed, speed - motion.old_speed
    sideways = cross(tangent, motion.velocity)
    trend = (
        *(np.ones_like(speed), speed, gain, old_gain, offset, sideways),
        *(dot(tangent, vector) for vector in (fresh, slip, drift)),
        *(cross(tangent, vector) for vector in (fresh, slip, drift)),
        cross(tangent, motion.velocity - motion.late_velocity),
        curvature * speed**2,
        bend_ahead * speed * offset,
    )
    uncertainty = (
        np.ones_like(speed),
        speed / (1 + speed),
        np.abs(3 * gain - old_gain),  # zero at a steady acceleration
        np.abs(sideways),
        norm(drift),
        np.abs(bend_ahead) * speed,
        motion.roughness,
        motion.youth,
    )
    pace = np.sqrt(speed + 0.1)  # stretches the low speeds, where stopping and starting happen
    return Features(
        *(station, offset, speed),
        trend=np.stack(trend, axis=1),
        dynamics=np.stack([pace, gain, old_gain], axis=1),
        manoeuvre=np.stack([station, offset, pace, gain], axis=1),
        uncertainty=np.stack(uncertainty, axis=1),
    )


def follow(
    driver: Driver,
    of_all: Dynamics,
    seen: Features,
    horizon: int,
    period: float,
    predicted: tuple[Array, Array] | None = None,
) -> Trajectory:
    """`predicted` is what the manoeuvre GP gives for these samples, if the caller already has that."""
    path, manoeuvre_gp, dynamics = driver.movement.path, driver.manoeuvre_gp, driver.dynamics_from(of_all)
    shared, shared_variance = dynamics.gp.predict(seen.dynamics)
    specific, manoeuvre_variance = predicted or manoeuvre_gp.predict(seen.manoeuvre)
    surprise = seen.trend @ dynamics.trend + dynamics.scales * (shared + specific)
    along, across = (part @ knot_basis(horizon).T for part in np.split(surprise, 2, axis=1))
    travelled = seen.speed[:, None] * period * np.arange(horizon + 1) + along
    stations = seen.station[:, None] + np.maximum.accumulate(travelled, axis=1)  # no one reverses
    end_scale = dynamics.scales[len(KNOTS) - 1]
    radius_features = np.column_stack(
        [
            seen.uncertainty,
            np.abs(along[:, -1]),
            end_scale * np.sqrt(shared_variance - dynamics.gp.noise),
            end_scale * np.sqrt(manoeuvre_variance - manoeuvre_gp.noise),
        ]
    )
    return Trajectory(stations, path.place(stations, seen.offset[:, None] + across), radius_features)


def unknown_tubes(motion: Motion, horizon: int, period: float) -> Tubes:
    times = period * np.arange(horizon + 1)
    radius = UNKNOWN_RADIUS + UNKNOWN_DRIFT * times + 0.5 * UNKNOWN_ACCELERATION * times**2
    mean = motion.position[:, None] + times[:, None] * motion.velocity[:, None]
    return Tubes(mean, np.tile(radius, (len(mean), 1)))
