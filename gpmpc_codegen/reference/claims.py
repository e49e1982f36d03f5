"""What a vehicle may block of the ego's route, all cells of its way at once."""

from dataclasses import dataclass

import numpy as np

from gpmpc_codegen.arrays import Array, Indices, cross, norm
from gpmpc_codegen.drivers.classifier import UNKNOWN
from gpmpc_codegen.planning.design import EXTRA_CELLS, LINE_CELLS, LINE_SPACING, STANDING_SPEED, Design
from gpmpc_codegen.planning.ways import SLOWEST_PACE, Blocks, Way, blocks, cells_along


@dataclass(frozen=True, eq=False)
class Footprint:
    position: Array
    velocity: Array
    direction: Array  # zero if it has never been seen to move
    length: float
    width: float


class Course:
    """One candidate's future, on its movement or else on a straight line."""

    def __init__(
        self, design: Design, vehicle: Footprint, movement: int, place: tuple[float, float], ego_station: float
    ) -> None:
        margins, modelled = design.margins, movement != UNKNOWN
        self._design, self._ego_station = design, ego_station
        self.station, offset = place if modelled else (0.0, 0.0)
        self.speed, self.head_start = float(norm(vehicle.velocity)), 0.0
        self._half_length, self._half_width = vehicle.length / 2, vehicle.width / 2 + margins.lane_wander
        self._way = way = design.ways[movement] if modelled else _line(design, vehicle)
        last = len(way) - 1 + (EXTRA_CELLS if modelled else 0)
        self._end = way.spacing * (last + 0.5 * modelled)
        first = int(np.clip(self._cell_at(np.array(self.station)), -EXTRA_CELLS, last))

        cell, knot = way.at(np.array(first))
        keeps_lane = (cell.cosine if modelled else abs(cell.cosine)) > margins.parallel
        self._spread = 0.0 if keeps_lane else margins.lane_change if modelled else margins.swerve
        drift = 0.0
        if modelled and keeps_lane and self.speed > STANDING_SPEED:
            tangent = design.model.predictor.movements[movement].path.frame(self.station).tangent
            drift = margins.drift_time * float(cross(tangent, vehicle.velocity))
        self._offsets = offset + min(drift, 0.0), offset + max(drift, 0.0)
        self._outside = np.maximum(cell.right - offset, 0.0), np.maximum(offset - cell.left, 0.0)

        forward, sides = self.station - knot, np.array([-1.0, 1.0])
        now = blocks(
            cell,
            tuple(forward + sides * self._half_length),
            tuple(offset + sides * self._half_width),
            self._ego_half_length,
        )
        self.ahead = bool(now.hit and now.entry + now.exit > 2 * ego_station)
        self.receding = float(self.speed * cell.cosine) if cell.cosine > margins.following else 0.0
        beside = keeps_lane and cell.cosine > 0 and abs(cell.offset) < margins.beside
        behind = cell.station + forward * cell.cosine < ego_station and not self.ahead
        follows = behind and (beside or (now.hit and cell.cosine > margins.following))
        self._cells = np.arange(first, first if follows else last + 1)
        self.blocks = self._blocks(self._cells, np.array(self.station))

    def arrivals(self, head_start: float = 0.0) -> Array:
        """The earliest time at which the vehicle can enter each cell."""
        margins, times = self._design.margins, []
        station, speed, time = self.station + head_start, self.speed, 0.0
        caps = np.maximum(self._way.at(self._cells)[0].fastest, self.speed) + margins.overspeed
        for start, cap in zip(self._way.spacing * (self._cells - 0.5), caps, strict=True):
            if (gap := start - station) > 0:
                reached = min((speed**2 + 2 * margins.acceleration * gap) ** 0.5, cap)
                station, speed, time = start, reached, time + 2 * gap / max(speed + reached, SLOWEST_PACE)
            times.append(time)
        return np.array(times)

    def follow_tube(self, stations: Array, radius: Array) -> Array:
        """For each stage, the first station that the vehicle can block from then on. Also sets the head start."""
        times = self._design.period * np.arange(len(stations))
        assumed = self.station + self.speed * times + self._design.margins.acceleration * times**2 / 2
        self.head_start = max(float((stations + radius - assumed).max()), 0.0)
        if len(self._cells) == 0:
            return np.full(len(stations), np.inf)
        rear = np.minimum(np.maximum.accumulate(np.maximum(stations - radius, self.station)), self._end)
        own = np.clip(self._cell_at(rear), self._cells[0], self._cells[-1])
        partly = self._blocks(own, rear)
        later = np.where(self.blocks.hit & (self._cells > own[:, None]), self.blocks.entry, np.inf).min(axis=1)
        return np.minimum(later, np.where(partly.hit, partly.entry, np.inf))

    def deadlines(self, gap: float) -> tuple[Array, Array]:
        """The stations that the ego must have left, and by when, to cross ahead of the vehicle."""
        counts = self.blocks.hit & (self._cells < len(self._way))
        in_line = self._way.at(self._cells)[0].cosine > self._design.margins.parallel
        times = self.arrivals(self.head_start) - gap * np.where(in_line, self._design.margins.in_line_gap, 1.0)
        return self.blocks.exit[counts], times[counts]

    @property
    def _ego_half_length(self) -> float:
        return self._design.settings.ego.length / 2 + self._design.margins.clearance

    def _cell_at(self, station: Array) -> Indices:
        return np.floor(station / self._way.spacing + 0.5).astype(np.intp)

    def _blocks(self, index: Indices, passed: Array) -> Blocks:
        cells, knots = self._way.at(index)
        end = np.minimum(self._way.spacing * (index + 0.5), self._end)
        start = np.minimum(np.maximum(self._way.spacing * (index - 0.5), passed), end)
        strayed = self._spread * (end - self.station)
        right = np.maximum(self._offsets[0] - strayed, cells.right - np.maximum(self._outside[0] - strayed, 0.0))
        left = np.minimum(self._offsets[1] + strayed, cells.left + np.maximum(self._outside[1] - strayed, 0.0))
        along = start - knots - self._half_length, end - knots + self._half_length
        across = np.minimum(right, left) - self._half_width, np.maximum(right, left) + self._half_width
        found = blocks(cells, along, across, self._ego_half_length)
        return found._replace(hit=found.hit & (found.exit > self._ego_station))


def _line(design: Design, vehicle: Footprint) -> Way:
    curve, speed = design.route.curve, float(norm(vehicle.velocity))
    station, places = curve.project(vehicle.position)[0], []
    for index in range(LINE_CELLS if speed > STANDING_SPEED else 1):
        station, offset = curve.refine(vehicle.position + LINE_SPACING * index * vehicle.direction, station)
        places.append((station, offset))
    stations, offsets = np.array(places).T
    tangents = vehicle.direction if vehicle.direction.any() else curve.frame(stations).tangent
    widest = np.full(len(places), design.margins.widest_swerve)
    corridor = widest, -widest, np.full(len(places), speed)
    return Way(
        LINE_SPACING,
        cells_along(design.route, design.settings.ego, design.margins, (stations, offsets), tangents, corridor),
    )
