"""How the ego really moved in a run: how far from its route, and how roughly."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpmpc_codegen.arrays import cross, norm
from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.runtime.interface import Ego


@dataclass(frozen=True)
class Ride:
    """The largest of each, for the footprint's centre."""

    route_distance: float  # m
    jerk: float  # m/s^3, along its way
    lateral_acceleration: float  # m/s^2


def measure_ride(design: Design, egos: Sequence[Ego]) -> Ride:
    """From the true state at each step, by differences over one period."""
    positions, speeds = np.array([[ego.x, ego.y] for ego in egos]), np.array([ego.speed for ego in egos])
    _, offsets = design.route.curve.project(positions - design.model.origin)

    jerks = np.diff([speeds[0], *speeds], 2) / design.period**2  # a run starts without acceleration
    # As the wheels stop, any braking that is left ends at once. That is the plant's doing, so it is left out.
    stops = np.flatnonzero((speeds[:-1] > 0) & (speeds[1:] == 0))
    jerks = jerks[~np.isin(np.arange(len(jerks)), [*stops, *(stops + 1)])]

    velocities = np.diff(positions, axis=0) / design.period
    before, after = velocities[:-1], velocities[1:]
    sideways = cross(before, after) / (np.maximum(norm(before + after) / 2, 1e-3) * design.period)
    return Ride(*(float(np.abs(values).max(initial=0.0)) for values in (offsets, jerks, sideways)))
