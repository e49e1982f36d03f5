"""The ego's way: a smooth curve that it can steer, and the speed to hold along it."""

from dataclasses import dataclass

import numpy as np

from gpmpc_codegen.arrays import Array, direction, dot, norm
from gpmpc_codegen.drivers.model import DriverModel
from gpmpc_codegen.errors import GpmpcError, suggestion
from gpmpc_codegen.project.settings import EgoSettings
from gpmpc_codegen.recordings.curves import Curve, distances_along, smoothed

HEADING_WEIGHT = 4.0  # m^2: where a route passes close to itself, the branch that the ego faces along wins
FARTHEST_FROM_ORIGIN = 2000.0  # m

_SPACING = 1.0  # m
_LENGTHS = (2.0, 2000.0)  # m
_SPEED_CHANGE = 1.5  # m/s^2, into and out of a bend
_STEERING_IN_USE = 0.85  # of its range, so that some is left for corrections
_ROUNDINGS = (1.0, 1.5, 2.0, 3.0, 4.0, 5.0, 6.5)  # m


@dataclass(frozen=True, eq=False)
class Route:
    curve: Curve
    speeds: Array  # for each knot
    steering: Array  # for each knot: the angle that holds its curvature
    headings: Array  # for each knot: where the ego points as it passes

    def locate(self, position: Array, heading: float) -> tuple[float, float]:
        """The ego's station and offset."""
        away = self.curve.points - position
        cost = dot(away, away) - HEADING_WEIGHT * dot(self.curve.tangents, direction(heading))
        station, offset = self.curve.project(position, np.asarray(np.argmin(cost)))
        return float(station), float(offset)


def plan_route(model: DriverModel, ego: EgoSettings, source: str) -> Route:
    """`source` names the settings file, for messages."""
    points = _waypoints(model, ego, source)
    sharpest = np.tan(_STEERING_IN_USE * ego.max_steering) / ego.wheelbase
    for rounding in _ROUNDINGS:
        curve = Curve.through(smoothed(points, rounding), _SPACING)
        if np.abs(curve.curvatures).max() <= sharpest:
            steering = np.arctan(ego.wheelbase * curve.curvatures)
            return Route(curve, _speeds(curve, steering, ego), steering, curve.headings)
    x, y = curve.points[np.argmax(np.abs(curve.curvatures))] + model.origin
    raise GpmpcError(
        f"{source}: near ({x:.1f}, {y:.1f}) the ego's way bends more sharply than it can steer (a radius of "
        f"{1 / sharpest:.1f} m). Widen the bend, or correct ego.max_steering and ego.wheelbase."
    )


def _waypoints(model: DriverModel, ego: EgoSettings, source: str) -> Array:
    if ego.route is not None:
        lanes = {movement.name: movement.lane for movement in model.movements}
        if ego.route not in lanes:
            raise GpmpcError(f"{source}: ego.route: there is no movement '{ego.route}'. {suggestion(ego.route, lanes)}")
        lane = lanes[ego.route]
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


def _speeds(curve: Curve, steering: Array, ego: EgoSettings) -> Array:
    """The set speed, lowered for the lateral acceleration and the steering rate, and changing gently."""
    for_grip = np.sqrt(ego.max_lateral_acceleration / (np.abs(curve.curvatures) + 1e-9))
    for_steering = ego.max_steering_rate / (np.abs(np.gradient(steering, curve.spacing)) + 1e-9)
    limits = np.minimum(ego.speed, np.minimum(for_grip, for_steering))
    apart = np.abs(curve.stations[:, None] - curve.stations)
    return np.sqrt(np.min(limits**2 + 2 * _SPEED_CHANGE * apart, axis=1))
