"""Smooth plane curves, parameterised by the distance along them (the station)."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.spatial import cKDTree

from gpmpc_codegen.arrays import Array, Indices, angle_of, cross, dot, left_of, norm, require, require_shape

PROJECTION_ITERATIONS = 3


class Frame(NamedTuple):
    position: Array
    tangent: Array
    curvature: Array


@dataclass(frozen=True, eq=False)
class Curve:
    """Evenly spaced knots, joined by arcs. Beyond its ends the curve runs straight on."""

    spacing: float
    points: Array  # (knots, 2)
    tangents: Array  # (knots, 2), unit length
    curvatures: Array  # (knots,), positive to the left

    def __post_init__(self) -> None:
        require_shape("points", self.points, max(len(self.curvatures), 2), 2)
        require_shape("tangents", self.tangents, *self.points.shape)
        require_shape("curvatures", self.curvatures, len(self.points))
        require(0 < self.spacing < 1e3, "a curve's spacing must be positive, and under a kilometre")

    @staticmethod
    def through(points: Array, spacing: float) -> "Curve":
        """The curve along a dense, smooth polyline, with knots about `spacing` apart."""
        knots, step = resampled(points, spacing)
        slopes = np.gradient(knots, axis=0)
        curvatures = np.gradient(np.unwrap(angle_of(slopes)), step)
        curvatures[[0, -1]] = 0.0
        return Curve(step, knots, slopes / np.maximum(norm(slopes), 1e-12)[:, None], curvatures)

    @property
    def length(self) -> float:
        return self.spacing * (len(self.points) - 1)

    @cached_property
    def stations(self) -> Array:
        return self.spacing * np.arange(len(self.points), dtype=np.float64)

    @cached_property
    def headings(self) -> Array:
        return np.unwrap(angle_of(self.tangents))

    def shifted(self, by: Array) -> "Curve":
        return Curve(self.spacing, self.points + by, self.tangents, self.curvatures)

    def interpolate(self, values: Array, station: Array | float) -> Array:
        """One value for each knot, read at any station."""
        return np.asarray(np.interp(station, self.stations, values))

    def frame(self, station: Array | float) -> Frame:
        inside = np.minimum(np.maximum(station, 0.0), self.length)
        position = inside / self.spacing
        knot = np.minimum(position.astype(np.intp), len(self.points) - 2)
        share = position - knot
        rest = 1 - share
        blend = rest[..., None] * self._rows.take(knot, axis=0) + share[..., None] * self._rows.take(knot + 1, axis=0)
        chord, tangent, curvature = blend[..., :2], blend[..., 2:4], blend[..., 4][()]  # a scalar for a scalar
        tangent = tangent / norm(tangent)[..., None]
        sag = 0.5 * curvature * share * rest * self.spacing**2
        beyond = np.asarray(station - inside)
        return Frame(chord + beyond[..., None] * tangent - sag[..., None] * left_of(tangent), tangent, curvature)

    def place(self, station: Array | float, offset: Array | float) -> Array:
        """The point that lies `offset` to the left of the curve at `station`."""
        frame = self.frame(station)
        return frame.position + np.asarray(offset)[..., None] * left_of(frame.tangent)

    def project(self, points: Array, knots: Indices | None = None) -> tuple[Array, Array]:
        """The station and the offset of each point, starting from `knots` (default: the nearest)."""
        return self.refine(points, self.stations[self._tree.query(points)[1] if knots is None else knots])

    def refine(self, points: Array, station: Array) -> tuple[Array, Array]:
        """Newton's method, held back near a bend's centre, where the nearest point is not unique."""
        for _ in range(PROJECTION_ITERATIONS):
            position, tangent, curvature = self.frame(station)
            offset = cross(tangent, points - position)
            station = station + dot(tangent, points - position) / np.maximum(1 - curvature * offset, 0.5)
        return station, offset

    @cached_property
    def _rows(self) -> Array:
        return np.column_stack([self.points, self.tangents, self.curvatures])

    @cached_property
    def _tree(self) -> cKDTree:
        return cKDTree(self.points)


def distances_along(points: Array) -> Array:
    return np.concatenate([[0.0], np.cumsum(norm(np.diff(points, axis=0)))])


def resampled(points: Array, spacing: float) -> tuple[Array, float]:
    """Evenly spaced points on a polyline, ends included, and their exact spacing."""
    distance = distances_along(points)
    stations = np.linspace(0.0, distance[-1], max(round(distance[-1] / spacing), 2) + 1)
    return np.stack([np.interp(stations, distance, axis) for axis in points.T], axis=1), float(stations[1])


def smoothed(points: Array, width: float) -> Array:
    """A dense polyline near `points`, without detail shorter than about `width` metres.

    A Gaussian filter alone would pull every bend inwards. Adding back the filtered remainder undoes that.
    """
    dense, step = resampled(points, 0.25)
    pad = int(8 * width / step) + 1
    padded = np.pad(dense, ((pad, pad), (0, 0)), mode="reflect", reflect_type="odd")
    once = gaussian_filter1d(padded, width / step, axis=0)
    return (once + gaussian_filter1d(padded - once, width / step, axis=0))[pad:-pad]
