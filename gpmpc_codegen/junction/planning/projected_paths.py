"""Other movements' paths, projected onto the ego's route, and the stretch of it that a footprint on them blocks."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpmpc_codegen.arrays import Array, Indices, Mask, cross, dot
from gpmpc_codegen.junction.planning.limits import LIMITS
from gpmpc_codegen.junction.planning.route import Route
from gpmpc_codegen.junction.prediction.calibrated import Driver
from gpmpc_codegen.junction.recordings.tracks import DEFAULT_LENGTH, DEFAULT_WIDTH
from gpmpc_codegen.junction.safety_settings import Safety
from gpmpc_codegen.junction.settings import EgoSettings

LEAST_LEAN = 0.01  # the least cosine between an axis and the route for which that axis is tested
SLOWEST_PACE = 0.01  # m/s, which keeps the arrival time of a standing vehicle finite

_SAME_ROAD_COSINE = 0.7
_SAME_ROAD_OFFSET = 15.0  # m
_FEWEST_STOPS = 3
_FIRST_IN_QUEUE = 0.8  # the quantile of the places where vehicles stood


class Cells(NamedTuple):
    """A cell is the piece of a path around one of its knots. Each field has one value for each cell."""

    station: Array  # of the knot, on the ego's route
    offset: Array  # from the middle of the strip that the ego sweeps
    cosine: Array  # of the angle from the route to the path
    sine: Array
    reach: Array  # how far the ego and its margin extend to either side of the route there
    left: Array  # the sides of the path's corridor
    right: Array
    fastest: Array
    curvature: Array  # of the route


@dataclass(frozen=True, eq=False)
class ProjectedPath:
    spacing: float
    cells: Cells
    is_foreign: bool = False  # It is known to belong to another approach, even if that runs beside the ego's.

    def __len__(self) -> int:
        return len(self.cells.station)

    @property
    def shares_road(self) -> bool:
        """It comes down the ego's own road."""
        is_beside = self.cells.cosine[0] > _SAME_ROAD_COSINE and abs(self.cells.offset[0]) < _SAME_ROAD_OFFSET
        return bool(is_beside) and not self.is_foreign

    def at(self, index: Indices) -> tuple[Cells, Array]:
        """These cells, and their stations along the path itself. An index beyond an end gives the cell at that end."""
        inside = np.clip(index, 0, len(self) - 1)
        return Cells(*(column[inside] for column in self.cells)), self.spacing * inside.astype(np.float64)


class Blocks(NamedTuple):
    """Where `hit`, the ego's centre must not be between the stations `entry` and `exit`."""

    hit: Mask
    entry: Array
    exit: Array


def cells_along(
    route: Route,
    ego: EgoSettings,
    safety: Safety,
    located: tuple[Array, Array],
    tangents: Array,
    corridor: tuple[Array, Array, Array],
) -> Cells:
    station, offset = located
    frame = route.curve.frame(station)
    widening, shift = swept_strip(ego)
    reach = ego.width / 2 + safety.clearance + widening * np.abs(frame.curvature)
    angles = dot(frame.tangent, tangents), cross(frame.tangent, tangents)
    return Cells(station, offset + shift * frame.curvature, *angles, reach, *corridor, frame.curvature)


def swept_strip(ego: EgoSettings) -> tuple[float, float]:
    """For each unit of curvature: by how much the strip that the ego sweeps widens to either side, and moves outwards.

    In a bend its front corner swings out, and its rear axle cuts in.
    """
    outwards, inwards = ego.length * (ego.length + 2 * ego.wheelbase) / 8, ego.wheelbase**2 / 8
    return (outwards + inwards) / 2, (outwards - inwards) / 2


def project_path(driver: Driver, route: Route, approach: str | None, ego: EgoSettings, safety: Safety) -> ProjectedPath:
    """`approach` is the route's, if it follows a recorded movement."""
    path, corridor = driver.movement.path, driver.corridor
    located = route.curve.project(path.points)
    return ProjectedPath(
        path.spacing,
        cells_along(route, ego, safety, located, path.tangents, (corridor.left, corridor.right, corridor.fastest)),
        is_foreign=approach not in (None, driver.movement.approach),
    )


def blocks(cells: Cells, along: tuple[Array, Array], across: tuple[Array, Array], ego_half_length: float) -> Blocks:
    """What a rectangle blocks that spans `along` and `across` from each cell's knot, by separating axes.

    The route is taken as straight near the cell. The ego slides along it, and each axis leaves an interval of overlap.
    """
    cosine, sine = cells.cosine, cells.sine
    forward, half_length = (along[0] + along[1]) / 2, (along[1] - along[0]) / 2
    sideways, half_width = (across[0] + across[1]) / 2, (across[1] - across[0]) / 2
    station = cells.station + forward * cosine - sideways * sine
    offset = cells.offset + forward * sine + sideways * cosine
    hit = np.abs(offset) < cells.reach + half_length * np.abs(sine) + half_width * np.abs(cosine)
    high = ego_half_length + half_length * np.abs(cosine) + half_width * np.abs(sine)
    low = -high
    for lean, upright, half in ((cosine, sine, half_length), (-sine, cosine, half_width)):
        telling = np.abs(lean) > LEAST_LEAN  # Otherwise this axis is the route's normal, which has been tested.
        slope = np.where(telling, lean, 1.0)
        middle = offset * upright / slope
        spread = (half + ego_half_length * np.abs(lean) + cells.reach * np.abs(upright)) / np.abs(slope)
        low = np.where(telling, np.maximum(low, middle - spread), low)
        high = np.where(telling, np.minimum(high, middle + spread), high)
    return Blocks(hit & (low < high), station + low, station + high)


def car_blocks(projected: ProjectedPath, ego: EgoSettings, safety: Safety) -> Blocks:
    """What an ordinary car blocks from each cell, if it may be anywhere in the path's corridor."""
    half_length, side = (
        np.full(len(projected), (projected.spacing + DEFAULT_LENGTH) / 2),
        DEFAULT_WIDTH / 2 + safety.vehicle.wander,
    )
    across = projected.cells.right - side, projected.cells.left + side
    return blocks(projected.cells, (-half_length, half_length), across, ego.length / 2 + safety.clearance)


def side_conflicts(projected: ProjectedPath, ego: EgoSettings, safety: Safety) -> Blocks:
    """Where a car on this path could hit a waiting ego from the side.

    A car that has merged into the route comes from behind for as long as it stays on it, as on a roundabout's ring.
    """
    found, cells = car_blocks(projected, ego, safety), np.arange(len(projected))
    last_merge = np.maximum.accumulate(np.where(found.hit & (projected.cells.cosine > LIMITS.parallel), cells, -1))
    last_clear = np.maximum.accumulate(np.where(found.hit, -1, cells))
    is_across = np.abs(projected.cells.cosine) < LIMITS.parallel  # otherwise it at most grazes the route
    return found._replace(hit=found.hit & is_across & (last_merge <= last_clear) & (not projected.shares_road))


def hold_line(route: Route, stops: Array, area_entry: float) -> float:
    """The station at which to wait for a junction.

    That is where the recorded drivers did, since others leave it free.
    """
    stations, _ = route.curve.project(stops)
    before = stations[(stations > 0) & (stations < area_entry)]
    return float(np.quantile(before, _FIRST_IN_QUEUE)) if len(before) >= _FEWEST_STOPS else area_entry
