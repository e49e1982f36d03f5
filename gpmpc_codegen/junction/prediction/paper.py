"""The predictor of Bethge et al.: velocity fields, their rollout, the Chebyshev bound and the classifier."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpmpc_codegen.arrays import Array, Mask, dot, norm, require_shape
from gpmpc_codegen.junction.prediction.compression import Tubes
from gpmpc_codegen.junction.prediction.gp import Posterior, Regression
from gpmpc_codegen.junction.recordings.movements import Movement
from gpmpc_codegen.junction.recordings.tracks import MOVING_SPEED

CLASSIFIER_WINDOW = 0.8  # s
SMALLEST_DISTANCE = 1e-3  # m: keeps the inverse distance finite
WRONG_WAY_DISTANCE = 10.0  # m: what driving against a path adds to the distance from it, when an approach is chosen


@dataclass(frozen=True, eq=False)
class VelocityField:
    """One intention's two GPs, from position to vx and to vy."""

    movement: Movement
    sparse: tuple[Posterior, Posterior]
    regressions: tuple[Regression, Regression]

    def __post_init__(self) -> None:
        for gp in self.sparse:
            require_shape("inducing_points", gp.inducing_points, len(gp), 2)
            require_shape("offset", gp.offset, 1)

    def exact(self) -> tuple[Posterior, Posterior]:
        return self.regressions[0].exact(), self.regressions[1].exact()


@dataclass(frozen=True, eq=False)
class PaperPredictor:
    fields: tuple[VelocityField, ...]  # sorted by approach

    @property
    def movements(self) -> tuple[Movement, ...]:
        return tuple(field.movement for field in self.fields)


def roll_out(gps: Sequence[Posterior], starts: Array, horizon: int, period: float) -> tuple[Array, Array]:
    """The mean and the variance of the position on each axis, both (starts, horizon + 1, 2)."""
    mean = np.zeros((len(starts), horizon + 1, 2))
    variance = np.zeros_like(mean)
    mean[:, 0] = starts
    for stage in range(horizon):
        here, spread = mean[:, stage], variance[:, stage]
        for axis, gp in enumerate(gps):
            velocity, velocity_variance = gp.predict(here)
            inherited = dot(gp.gradient(here) ** 2, spread)
            mean[:, stage + 1, axis] = here[:, axis] + period * velocity[:, 0]
            variance[:, stage + 1, axis] = spread[:, axis] + period**2 * (velocity_variance + inherited)
    return mean, variance


def paper_tubes(gps: Sequence[Posterior], starts: Array, horizon: int, period: float, omega: float) -> Tubes:
    """By Markov's inequality, a disc of radius sqrt((var_x + var_y) / omega) has probability 1 - omega."""
    mean, variance = roll_out(gps, starts, horizon, period)
    return Tubes(mean, np.sqrt(variance.sum(axis=2) / omega))


def window_steps(period: float) -> int:
    return max(round(CLASSIFIER_WINDOW / period), 1)


def nearest_approach(movements: Sequence[Movement], position: Array, velocity: Array) -> list[int]:
    """The movements of the approach that a new vehicle is on. The paper has one approach, and so no rule for this."""
    distances = []
    for movement in movements:
        station, _ = movement.path.project(position)
        frame = movement.path.frame(np.clip(station, 0.0, movement.path.length))
        against = 1 - dot(frame.tangent, velocity) / max(float(norm(velocity)), MOVING_SPEED)
        distances.append(norm(position - frame.position) + WRONG_WAY_DISTANCE * against)
    approach = movements[int(np.argmin(distances))].approach
    return [index for index, movement in enumerate(movements) if movement.approach == approach]


def classify(recent_distances: Array, remaining: Mask, threshold: float) -> tuple[Array, Mask]:
    """Probabilities from the distances (steps, intentions) to each path, and the intentions that still remain.

    An intention under the threshold is dropped for good, but the likeliest remaining one never is.
    """
    weights = 1 / (recent_distances.mean(axis=0) + SMALLEST_DISTANCE)
    probabilities = weights / weights.sum()
    return probabilities, remaining & (probabilities >= min(threshold, probabilities[remaining].max()))
