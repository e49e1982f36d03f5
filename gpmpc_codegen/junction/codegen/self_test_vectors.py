"""The steps that a target repeats when it starts, to show that it computes what the host does."""

from dataclasses import dataclass

# The same sources on another processor. Only the libraries differ, such as BLASFEO's kernels.
TARGET_TOLERANCE = 1e-6


@dataclass(frozen=True)
class SelfTestVector:
    ego: tuple[float, ...]  # x, y, speed, heading, steering
    vehicle: tuple[float, ...]  # x, y, vx, vy
    status: str
    command: tuple[float, ...]  # acceleration, steering rate
    tube_ends: tuple[float, ...]  # the last x, y and radius, summed over the active predictions
