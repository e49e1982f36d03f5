"""Widening a bend that the recorded drivers took more tightly than the ego can steer."""

import numpy as np
from scipy.optimize import least_squares

from gpmpc_codegen.arrays import Array, direction, norm
from gpmpc_codegen.junction.recordings.curves import Curve

_FARTHEST = 1.5  # m from the drivers' path: beyond this, the ego would be in another lane
_STEERING_WEIGHT = 10.0  # m of departure that weigh as much as a change of curvature by 1/m between two knots
_POINTS_PER_KNOT = 4
_MOST_STEPS = 30  # of the search, which would go on for minutes at a bend that is far too tight


def widened(driven: Curve, sharpest: float) -> Array | None:
    """A dense polyline that keeps as near to `driven` as a curvature of at most `sharpest` (in 1/m) allows.

    None if that is not near enough. The unknowns are the first offset and heading, the spacing, and each curvature.
    """
    count = len(driven.points)

    def polyline(unknowns: Array) -> Array:
        offset, heading, spacing = unknowns[:3]
        step = spacing / _POINTS_PER_KNOT
        curvatures = np.interp(
            np.arange((count - 1) * _POINTS_PER_KNOT), _POINTS_PER_KNOT * np.arange(count), unknowns[3:]
        )
        chords = step * direction(heading + step * np.cumsum(curvatures))
        return driven.place(0.0, offset) + np.cumsum(np.vstack([np.zeros(2), chords]), axis=0)

    def misfit(unknowns: Array) -> Array:
        knots = polyline(unknowns)[::_POINTS_PER_KNOT]
        stations, offsets = driven.refine(knots, driven.stations)
        return np.concatenate([offsets, [stations[-1] - driven.length], _STEERING_WEIGHT * np.diff(unknowns[3:])])

    limits = np.concatenate([[np.inf] * 3, np.full(count, sharpest)])
    start = np.concatenate([[0.0, driven.headings[0], driven.spacing], driven.curvatures])
    first = np.clip(start, -limits, limits)
    points = polyline(least_squares(misfit, first, bounds=(-limits, limits), x_scale="jac", max_nfev=_MOST_STEPS).x)
    nearest = driven.frame(np.clip(driven.project(points)[0], 0.0, driven.length)).position
    return points if norm(points - nearest).max() < _FARTHEST else None
