"""What is remembered of a vehicle's recent past: a bank of first-order filters over its measurements.

The differences between the filters carry the acceleration and its trend. How to weigh them against the sensor's noise
is left to the regression, which sees that noise in training.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpmpc_codegen.arrays import Array, Indices, norm

# Time constants in seconds.
TIME_CONSTANTS = {
    "velocity": 0.1,
    "late_velocity": 0.5,
    "late_speed": 0.3,
    "old_speed": 0.9,
    "position": 0.2,
    "late_position": 0.8,
    "roughness": 0.6,
    "youth": 0.4,
}


class Motion(NamedTuple):
    """One row for each sample. Vectors are (samples, 2)."""

    measured_position: Array
    measured_velocity: Array
    velocity: Array
    late_velocity: Array
    late_speed: Array
    old_speed: Array
    position: Array  # dead reckoning, drawn towards the measurement
    late_position: Array
    roughness: Array  # of the measured velocity: the sensor's noise
    youth: Array  # 1 at first sight, and then decaying: it says that the filters have not settled

    @property
    def speed(self) -> Array:
        return norm(self.velocity)

    def rows(self, chosen: Indices | slice) -> "Motion":
        return Motion(*(column[chosen] for column in self))

    @staticmethod
    def joined(parts: Sequence["Motion"]) -> "Motion":
        return Motion(*(np.concatenate(columns) for columns in zip(*parts, strict=True)))


def gains(period: float) -> dict[str, float]:
    return {name: float(1 - np.exp(-period / constant)) for name, constant in TIME_CONSTANTS.items()}


def filter_motion(positions: Array, velocities: Array, period: float) -> Motion:
    """The filters' states after each of one vehicle's measurements. No row depends on a later one."""
    from scipy.signal import lfilter  # which takes a second to import

    gain = gains(period)

    def lag(name: str, signal: Array) -> Array:
        return signal[0] + lfilter([gain[name]], [1, gain[name] - 1], signal - signal[0], axis=0)

    velocity = lag("velocity", velocities)
    steps = 0.5 * period * (velocities[1:] + velocities[:-1])
    travelled = np.vstack([np.zeros(2), np.cumsum(steps, axis=0)])
    bend = np.diff(velocities, n=2, axis=0, prepend=velocities[[0, 0]])
    return Motion(
        measured_position=positions,
        measured_velocity=velocities,
        velocity=velocity,
        late_velocity=lag("late_velocity", velocities),
        late_speed=lag("late_speed", norm(velocity)),
        old_speed=lag("old_speed", norm(velocity)),
        position=travelled + lag("position", positions - travelled),
        late_position=travelled + lag("late_position", positions - travelled),
        roughness=lag("roughness", norm(bend)),
        youth=(1 - gain["youth"]) ** np.arange(len(positions), dtype=np.float64),
    )
