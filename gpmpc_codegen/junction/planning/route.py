"""The ego's route: a smooth curve that it can steer, and the reference speed along it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from gpmpc_codegen.arrays import Array, direction, dot, norm
from gpmpc_codegen.errors import GpmpcError, suggestion
from gpmpc_codegen.junction.planning.widening import widened
from gpmpc_codegen.junction.prediction.model import DriverModel
from gpmpc_codegen.junction.recordings.curves import Curve, distances_along, smoothed
from gpmpc_codegen.junction.settings import EgoSettings

HEADING_WEIGHT = 4.0  # m^2. Where a route passes close to itself, this lets the ego's heading choose the branch.
FARTHEST_FROM_ORIGIN = 2000.0  # m
SPEED_CHANGE = 1.5  # m/s^2, before and after a place at which the ego must be slow, other than a bend

_SPACING = 1.0  # m
_LENGTHS = (2.0, 2000.0)  # m
_LIMITS_IN_USE = 0.8  # the share of the lateral acceleration and the steering rate that a bend may use
_SETTLING = 3.0  # m before and after a bend for which its speed holds, since the ego would smooth over a short dip
OVERLOAD = 1.5  # A bend taken at more than this multiple of the lateral acceleration's limit is an emergency.
_SLIP_STEPS = 20  # for each knot
_ROUNDINGS = (1.0, 1.5, 2.0, 3.0, 4.0, 5.0, 6.5)  # m


@dataclass(frozen=True, eq=False)
class Route:
    curve: Curve
    speeds: Array  # for each knot
    steering: Array  # for each knot: the angle that holds its curvature
    headings: Array  # for each knot: where the ego points as it passes
    fastest: Array  # for each knot: beyond this speed, ordinary braking comes too late for a bend

    def locate(self, position: Array, heading: float) -> tuple[float, float]:
        """The ego's station and offset."""
        away = self.curve.points - position
        cost = dot(away, away) - HEADING_WEIGHT * dot(self.curve.tangents, direction(heading))
        station, offset = self.curve.project(position, np.asarray(np.argmin(cost)))
        return float(station), float(offset)


def plan_route(
    curve: Curve,
    ego: EgoSettings,
    papers_car: bool,
    rates: tuple[float, float],
    speed_limits: Sequence[tuple[float, float]],
) -> Route:
    """The `rates` are the change of speed at a bend, and ordinary braking.

    Each of the `speed_limits` is a station and the speed that holds from there on.
    """
    change, braking = rates
    slip = np.zeros(len(curve.points)) if papers_car else _slip(curve, ego.wheelbase / 2)
    bend = curve.curvatures if papers_car else 2 * np.tan(slip) / ego.wheelbase
    steering = np.clip(np.arctan(ego.wheelbase * bend), -ego.max_steering, ego.max_steering)
    allowed = np.full(len(bend), ego.speed)
    for station, speed in speed_limits:
        allowed[curve.stations >= station] = min(speed, ego.speed)
    share, settling = (1.0, 0.0) if papers_car else (_LIMITS_IN_USE, _SETTLING)
    speeds = _gently(curve, np.minimum(allowed, _for_bends(curve, bend, steering, ego, share)), settling, change)
    return Route(curve, speeds, steering, curve.headings - slip, _fastest(curve, bend, ego, braking))


def steerable_curve(model: DriverModel, ego: EgoSettings, name: str, source: str) -> Curve:
    """Corners are rounded. If that is not enough, a recorded bend is widened too, but never a path of the user's.

    `source` names the settings file.
    """
    points, sharpest = _waypoints(model, ego, name, source), np.tan(ego.usable_steering) / ego.wheelbase
    for rounding in _ROUNDINGS:
        curve = Curve.through(smoothed(points, rounding), _SPACING)
        if np.abs(curve.curvatures).max() <= sharpest:
            return curve
    if ego.path is None and (wider := _with_wider_bend(tuple(map(tuple, points.tolist())), float(sharpest))):
        return wider
    x, y = curve.points[np.argmax(np.abs(curve.curvatures))] + model.origin
    raise GpmpcError(
        f"{source}: near ({x:.1f}, {y:.1f}) the ego's route bends more sharply than it can steer (a radius of "
        f"{1 / sharpest:.1f} m). Widen the bend, or correct ego.max_steering and ego.wheelbase."
    )


@lru_cache(maxsize=64)
def _with_wider_bend(points: tuple[tuple[float, ...], ...], sharpest: float) -> Curve | None:
    """The search takes seconds, and a campaign has the same route in several variants of its project."""
    wider = widened(Curve.through(smoothed(np.array(points), _ROUNDINGS[0]), _SPACING), sharpest)
    return None if wider is None else Curve.through(wider, _SPACING)


def _waypoints(model: DriverModel, ego: EgoSettings, name: str, source: str) -> Array:
    if ego.path is None:
        lanes = {movement.name: movement.lane for movement in model.movements}
        if name not in lanes:
            key = "ego.routes" if ego.routes else "ego.route"
            raise GpmpcError(f"{source}: {key}: there is no movement '{name}'. {suggestion(name, lanes)}")
        lane = lanes[name]
        return lane.frame(np.linspace(0.0, lane.length, 4 * len(lane.points))).position
    points = np.array(ego.path) - model.origin
    if norm(points).max() > FARTHEST_FROM_ORIGIN:
        raise GpmpcError(
            f"{source}: ego.path reaches {norm(points).max():.0f} m from the recorded junction at "
            f"({model.origin[0]:.0f}, {model.origin[1]:.0f}). Give it in the recordings' own frame."
        )
    if not _LENGTHS[0] <= (length := distances_along(points)[-1]) <= _LENGTHS[1]:
        raise GpmpcError(f"{source}: ego.path is {length:.1f} m long. Make it {_LENGTHS[0]:g} to {_LENGTHS[1]:g} m.")
    return points


def _slip(curve: Curve, rear: float) -> Array:
    """The slip angle at each knot, from the ego's heading to its centre's path.

    The rear axle is `rear` metres behind the centre, and does not slide.
    """
    step, angles = curve.spacing / _SLIP_STEPS, [0.0]
    midpoints = step * (np.arange(_SLIP_STEPS * (len(curve.points) - 1)) + 0.5)
    for curvature in curve.interpolate(curve.curvatures, midpoints).tolist():
        # angle' = curvature - sin(angle) / rear, implicitly, since a short wheelbase makes it stiff.
        pull = math.sin(angles[-1]) / angles[-1] if angles[-1] else 1.0
        angles.append((angles[-1] + step * curvature) / (1 + step * pull / rear))
    return np.array(angles[::_SLIP_STEPS])


def _fastest(curve: Curve, bend: Array, ego: EgoSettings, braking: float) -> Array:
    squares = OVERLOAD * ego.max_lateral_acceleration / (np.abs(bend) + 1e-6) + 2 * braking * curve.stations
    return np.sqrt(np.minimum.accumulate(squares[::-1])[::-1] - 2 * braking * curve.stations)


def _for_bends(curve: Curve, bend: Array, steering: Array, ego: EgoSettings, share: float) -> Array:
    """The speeds that use this `share` of the lateral acceleration and of the steering rate."""
    for_grip = np.sqrt(share * ego.max_lateral_acceleration / (np.abs(bend) + 1e-9))
    return np.minimum(for_grip, share * ego.max_steering_rate / (np.abs(np.gradient(steering, curve.spacing)) + 1e-9))


def _gently(curve: Curve, limits: Array, settling: float, change: float) -> Array:
    apart = np.maximum(np.abs(curve.stations[:, None] - curve.stations) - settling, 0.0)
    return np.sqrt(np.min(limits**2 + 2 * change * apart, axis=1))
