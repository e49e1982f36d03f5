"""Plane vectors and curves as expressions."""

import casadi as ca

from gpmpc_codegen.arrays import Array
from gpmpc_codegen.junction.recordings.curves import PROJECTION_ITERATIONS, Curve


def cross(a: ca.SX, b: ca.SX) -> ca.SX:
    return a[0] * b[1] - a[1] * b[0]


def left_of(a: ca.SX) -> ca.SX:
    return ca.vertcat(-a[1], a[0])


def interpolate(curve: Curve, values: Array, station: ca.SX) -> ca.SX:
    """A table with a row for each knot, read at a station: its first row, plus each step that has been passed."""
    table = values.reshape(len(values), -1)
    passed = ca.fmin(ca.fmax((station - curve.stations[:-1]) / curve.spacing, 0), 1)
    return table[0] + ca.DM(table[1:] - table[:-1]).T @ passed


def frame(curve: Curve, station: ca.SX) -> tuple[ca.SX, ca.SX, ca.SX]:
    """Position, tangent and curvature."""
    inside = ca.fmin(ca.fmax(station, 0), curve.length)
    share = inside / curve.spacing - ca.floor(inside / curve.spacing)
    tangent = interpolate(curve, curve.tangents, station)
    tangent = tangent / ca.norm_2(tangent)
    curvature = interpolate(curve, curve.curvatures, station)
    sag = 0.5 * curvature * share * (1 - share) * curve.spacing**2
    position = interpolate(curve, curve.points, station) + (station - inside) * tangent - sag * left_of(tangent)
    return position, tangent, curvature


def project(curve: Curve, point: ca.SX) -> tuple[ca.SX, ca.SX]:
    """Station and offset."""
    station, nearest = ca.SX(0), ca.SX(ca.inf)
    for knot, knot_station in zip(curve.points, curve.stations, strict=True):
        square = ca.sumsqr(point - knot)
        station, nearest = ca.if_else(square < nearest, knot_station, station), ca.fmin(square, nearest)
    for _ in range(PROJECTION_ITERATIONS):
        position, tangent, curvature = frame(curve, station)
        offset = cross(tangent, point - position)
        station = station + ca.dot(tangent, point - position) / ca.fmax(1 - curvature * offset, 0.5)
    return station, offset
