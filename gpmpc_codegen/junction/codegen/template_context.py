"""The constants of the junction's modules, as the templates are given them. Each is explained where it is defined."""

from dataclasses import dataclass

from gpmpc_codegen.arrays import Array
from gpmpc_codegen.junction.planning import projected_paths, road_users, route
from gpmpc_codegen.junction.prediction import arrivals, calibrated, classifier, paper
from gpmpc_codegen.junction.recordings import curves, tracks


@dataclass(frozen=True)
class RouteContext:
    heading_weight: float = route.HEADING_WEIGHT  # m^2
    farthest_from_origin: float = route.FARTHEST_FROM_ORIGIN  # m
    speed_change: float = route.SPEED_CHANGE  # m/s^2
    overload: float = route.OVERLOAD
    projection_iterations: int = curves.PROJECTION_ITERATIONS


@dataclass(frozen=True)
class SizeContext:
    """A road user's size if none is reported, and the sizes that tell the kinds of road user apart."""

    default_length: float = tracks.DEFAULT_LENGTH  # m
    default_width: float = tracks.DEFAULT_WIDTH  # m
    largest_pedestrian: float = road_users.LARGEST_PEDESTRIAN  # m
    fastest_pedestrian: float = road_users.FASTEST_PEDESTRIAN  # m/s
    widest_cyclist: float = road_users.WIDEST_CYCLIST  # m
    longest_cyclist: float = road_users.LONGEST_CYCLIST  # m


@dataclass(frozen=True)
class FootprintContext:
    """The first two are the results of `swept_strip`, in metres for each 1/m of the route's curvature."""

    widening: float
    shift: float
    least_lean: float = projected_paths.LEAST_LEAN
    slowest_pace: float = projected_paths.SLOWEST_PACE  # m/s


@dataclass(frozen=True)
class ClassifierContext:
    corridor_unit: float = classifier.CORRIDOR_UNIT  # m
    offset_tolerance: float = classifier.OFFSET_TOLERANCE  # m
    end_tolerance: float = classifier.END_TOLERANCE  # m
    drift_tolerance: float = classifier.DRIFT_TOLERANCE  # m/s
    drift_per_speed: float = classifier.DRIFT_PER_SPEED
    overspeed_tolerance: float = classifier.OVERSPEED_TOLERANCE  # m/s
    misfit_gate: float = classifier.MISFIT_GATE
    misfit_range: float = classifier.MISFIT_RANGE
    least_unknown: float = classifier.LEAST_UNKNOWN
    lane_slack: float = classifier.LANE_SLACK  # m
    faster_floor: float = classifier.FASTER_FLOOR  # s/m
    slower_floor: float = classifier.SLOWER_FLOOR  # s/m
    heading_floor: float = classifier.HEADING_FLOOR  # 1/rad
    heading_speed: float = classifier.HEADING_SPEED  # m/s


@dataclass(frozen=True)
class ArrivalContext:
    times: tuple[float, ...] = tuple(arrivals.TIMES.tolist())  # s
    position_slack: float = arrivals.POSITION_SLACK  # m
    least_spread: float = arrivals.LEAST_SPREAD  # m/s
    deviation_share: float = arrivals.DEVIATION_SHARE


@dataclass(frozen=True, eq=False)
class CalibratedContext:
    knot_basis: Array  # (stages, knots)
    knots: int = len(calibrated.KNOTS)
    outputs: int = calibrated.OUTPUTS
    trend_features: int = calibrated.TREND_FEATURES
    radius_features: int = calibrated.RADIUS_FEATURES
    radius_powers: int = calibrated.RADIUS_POWERS
    preview: float = calibrated.PREVIEW  # s


@dataclass(frozen=True)
class PaperContext:
    window: int  # the steps over which its classifier averages
    smallest_distance: float = paper.SMALLEST_DISTANCE  # m
    wrong_way_distance: float = paper.WRONG_WAY_DISTANCE  # m
    moving_speed: float = tracks.MOVING_SPEED  # m/s
