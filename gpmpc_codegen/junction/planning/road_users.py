"""The kinds of road user, and the tube of one that follows no recorded movement."""

from dataclasses import dataclass
from enum import IntEnum

from gpmpc_codegen.junction.prediction.calibrated import UNKNOWN_ACCELERATION, UNKNOWN_DRIFT, UNKNOWN_RADIUS

# A road user's kind follows from its size, in metres.
LARGEST_PEDESTRIAN = 1.2
WIDEST_CYCLIST = 1.2
LONGEST_CYCLIST = 3.0
FASTEST_PEDESTRIAN = 3.0  # m/s: trackers give some motorcycles, and even cars, a pedestrian's size


class Kind(IntEnum):
    VEHICLE = 0
    CYCLIST = 1
    PEDESTRIAN = 2

    @staticmethod
    def of(length: float, width: float, speed: float) -> "Kind":
        shorter, longer = sorted((length, width))
        if longer <= LARGEST_PEDESTRIAN and speed <= FASTEST_PEDESTRIAN:
            return Kind.PEDESTRIAN
        return Kind.CYCLIST if shorter <= WIDEST_CYCLIST and longer <= LONGEST_CYCLIST else Kind.VEHICLE


@dataclass(frozen=True)
class OffModelTube:
    """Its radius is: radius + drift * t + spread * t^2 / 2."""

    least_probability: float  # that this kind follows no recorded path
    radius: float  # m
    drift: float  # m/s
    spread: float  # m/s^2


OFF_MODEL_TUBES = (
    OffModelTube(0.0, UNKNOWN_RADIUS, UNKNOWN_DRIFT, UNKNOWN_ACCELERATION),
    OffModelTube(0.15, 0.5, 0.5, 2.5),
    OffModelTube(1.0, 0.3, 0.3, 1.5),
)
