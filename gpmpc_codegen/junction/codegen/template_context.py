"""The constants of the junction's modules, as the templates are given them. Each is explained where it is defined."""

from dataclasses import dataclass

from gpmpc_codegen.arrays import Array
from gpmpc_codegen.junction.planning import margins, projected_paths, route
from gpmpc_codegen.junction.prediction import calibrated, classifier, paper
from gpmpc_codegen.junction.recordings import curves, tracks


@dataclass(frozen=True)
class RouteContext:
    heading_weight: float = route.HEADING_WEIGHT  # m^2
    farthest_from_origin: float = route.FARTHEST_FROM_ORIGIN  # m
    speed_change: float = route.SPEED_CHANGE  # m/s^2
    projection_iterations: int = curves.PROJECTION_ITERATIONS


@dataclass(frozen=True)
class SizeContext:
    """A road user's size if none is reported, and the sizes that tell the kinds of road user apart."""

    default_length: float = tracks.DEFAULT_LENGTH  # m
    default_width: float = tracks.DEFAULT_WIDTH  # m
    largest_pedestrian: float = margins.LARGEST_PEDESTRIAN  # m
    fastest_pedestrian: float = margins.FASTEST_PEDESTRIAN  # m/s
    widest_cyclist: float = margins.WIDEST_CYCLIST  # m
    longest_cyclist: float = margins.LONGEST_CYCLIST  # m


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
