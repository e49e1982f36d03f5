"""A road user's predicted path, and what it may block of the ego's route. Many cells are computed at once."""

import math
from dataclasses import dataclass

import numpy as np

from gpmpc_codegen.arrays import Array, Indices, angle_of, cross, direction, dot, norm
from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.planning.junctions import NOWHERE
from gpmpc_codegen.junction.planning.limits import LIMITS
from gpmpc_codegen.junction.planning.projected_paths import Blocks, Cells, ProjectedPath, blocks, cells_along
from gpmpc_codegen.junction.planning.road_users import Kind
from gpmpc_codegen.junction.reference.speed_profiles import Progress, moved


@dataclass(frozen=True, eq=False)
class Footprint:
    position: Array
    velocity: Array
    direction: Array  # zero if it is not known
    length: float
    width: float
    kind: Kind
    unseen: float  # s since it was last measured

    @property
    def speed(self) -> float:
        return float(norm(self.velocity))

    @property
    def stands(self) -> bool:
        return self.speed <= LIMITS.standing_speed


@dataclass(frozen=True, eq=False)
class OnMovement:
    probability: float
    movement: int
    station: float
    offset: float
    upstream: bool = False  # it has not reached the movement's recorded start


@dataclass(frozen=True, eq=False)
class OffModel:
    probability: float
    lane: Array  # the tangent to assume if it stands and its direction is not known; or zero
    curvature: float | None = None  # if it may be turning round
    stays: bool = False  # Only its standing body counts.


Candidate = OnMovement | OffModel


class PredictedPath:
    """One candidate's path: its movement's path or, if it fits no model, a straight line or an arc."""

    def __init__(self, ego: Progress, body: Footprint, candidate: Candidate, bare: bool = False) -> None:
        """A `bare` path has the least margins."""
        self._ego, self._design, self._body, self.speed = ego, ego.design, body, body.speed
        self.station, self._offset, self._skew, self._keeps_beyond = 0.0, 0.0, np.zeros(2), NOWHERE
        self.laid_out = self._overtakes = self.ahead = False
        safety = ego.design.safety
        if isinstance(candidate, OnMovement):
            reduced, sideways = self._follow(candidate, bare)
            swerve, turns = safety.lane_change, False
        else:
            reduced, sideways = self._lay_out(candidate, bare), 0.0
            swerve, turns = safety.kinds[body.kind].swerve, candidate.curvature is not None
        self.first = int(np.clip(self._cell_at(np.array(self.station)), -LIMITS.extra_cells, self.last))
        cell, knot = self.projected.at(np.array(self.first))
        cosine = cell.cosine if isinstance(candidate, OnMovement) else abs(cell.cosine)
        keeps_lane = bool(cosine > LIMITS.parallel) and not turns
        drift = safety.drift_time * sideways * (keeps_lane and not reduced and not body.stands)
        self._spread = 0.0 if keeps_lane or reduced or self.laid_out else swerve
        self._offsets = self._offset + min(drift, 0.0), self._offset + max(drift, 0.0)
        self._outside = np.maximum(cell.right - self._offset, 0.0), np.maximum(self._offset - cell.left, 0.0)
        if isinstance(candidate, OnMovement) and candidate.upstream:
            self.first = 0
        else:
            self._place(cell, float(self.station - knot), keeps_lane, isinstance(candidate, OnMovement))

    @property
    def stays(self) -> bool:
        """It stands off the recorded paths."""
        return self.laid_out or len(self.projected) == 1

    def spans(self, index: Indices) -> tuple[Array, Array]:
        """The stations of its own path that it has yet to pass in these cells."""
        end = np.minimum(self.projected.spacing * (index + 0.5), self._end)
        return np.minimum(np.maximum(self.projected.spacing * (index - 0.5), self.station), end), end

    def blocks(self, index: Indices, start: Array, end: Array) -> Blocks:
        """What it blocks while its centre is between these stations of each cell."""
        cells, knots = self.projected.at(index)
        strayed, (low, high) = self._spread * (end - self.station), self._offsets
        right = np.maximum(low - strayed, cells.right - np.maximum(self._outside[0] - strayed, 0.0))
        left = np.minimum(high + strayed, cells.left + np.maximum(self._outside[1] - strayed, 0.0))
        misalignment = np.maximum(1 - (start - self.station) / (2 * self._half_length), 0.0)
        half_length = self._half_length + misalignment * self._skew[0]
        half_width = self._half_width + misalignment * self._skew[1]
        along = start - knots - half_length, end - knots + half_length
        across = np.minimum(right, left) - half_width, np.maximum(right, left) + half_width
        found = self._rectangles(cells, along, across)
        found = self._kept_to_its_side(found, index, along) if self._keeps_beyond > NOWHERE else found
        return found._replace(hit=found.hit & ~(self._overtakes & (cells.cosine > LIMITS.parallel)))

    def body_blocks(self, acceleration: float, times: Array) -> Blocks:
        """What it blocks at each time, if it keeps this acceleration. One who stands stays as at the first."""
        if self.laid_out:
            cells = np.arange(self.last + 1)
            whole = self.blocks(cells, *self.spans(cells))
            ends = whole.entry[whole.hit].min(initial=np.inf), whole.exit[whole.hit].max(initial=-np.inf)
            return Blocks(np.full(len(times), whole.hit.any()), *(np.full(len(times), each) for each in ends))
        times = np.full_like(times, times[0]) if self._body.stands else times
        stations = np.minimum(moved(self.station, self.speed, acceleration, times)[0], self._end)
        found = self.blocks(index := self._cell_at(stations), stations, stations)
        return found._replace(hit=found.hit & ((self.last >= self.first) | (index <= self.last)))

    def _set_margins(self, reduced: bool, clearance: float) -> None:
        safety, body = self._design.safety, self._body
        wander = safety.standing_wander if body.stands else safety.kinds[body.kind].wander
        self._wander, self._clearance = (0.0, clearance) if reduced else (wander, safety.clearance)
        self._half_length = (body.length + safety.unseen_acceleration * body.unseen**2) / 2
        self._half_width = body.width / 2 + self._wander

    def _follow(self, candidate: OnMovement, bare: bool) -> tuple[bool, float]:
        """Returns whether its margins are reduced, and its speed across the movement's path."""
        design, self.station, self._offset = self._design, candidate.station, candidate.offset
        self.projected, passes = design.projected_paths[candidate.movement], False
        if design.has_rules:
            rule = design.precedences[candidate.movement]
            self._keeps_beyond, passes = rule.keeps_beyond, rule.passes and self._body.kind == Kind.VEHICLE
        if passes:
            cell, _ = self.projected.at(np.minimum(self._cell_at(np.array(self.station)), len(self.projected) - 2))
            self._offset = float(np.clip(self._offset, cell.right, cell.left))
        self._set_margins(bare or passes, design.safety.close_clearance)
        self.last = len(self.projected) - 1 + LIMITS.extra_cells
        self._end = self.projected.spacing * (self.last + 0.5)
        self._lean(tangent := design.model.predictor.movements[candidate.movement].path.frame(self.station).tangent)
        return bare or passes, float(cross(tangent, self._body.velocity))

    def _lay_out(self, candidate: OffModel, bare: bool) -> bool:
        """Returns whether its margins are reduced."""
        clearance = 0.0 if bare and candidate.stays else self._design.safety.close_clearance
        self._set_margins(bare or candidate.stays, clearance)
        stands = self._body.stands or candidate.stays
        self._end, self.projected = self._stand(candidate.lane) if stands else self._move_on(candidate.curvature or 0.0)
        self.last = len(self.projected) - 1
        return bare or candidate.stays

    def _lean(self, tangent: Array) -> None:
        body = self._body
        cosine, sine = abs(dot(tangent, body.direction)), abs(cross(tangent, body.direction))
        spans = np.array([[cosine, sine], [sine, cosine]]) @ [body.length, body.width] / 2
        self._skew = np.maximum(spans - [self._half_length, self._half_width], 0.0)

    def _move_on(self, curvature: float) -> tuple[float, ProjectedPath]:
        end = min(math.pi / max(abs(curvature), 1e-3), LIMITS.line_spacing * (LIMITS.line_cells - 1))
        self._lean(tangent := self._body.velocity / self.speed)
        cruising = self._design.safety.kinds[self._body.kind].cruising_speed
        return end, _arc(self._design, self._body.position, tangent, curvature, end, cruising)

    def _stand(self, lane: Array) -> tuple[float, ProjectedPath]:
        body, end = self._body, 0.0
        tangent = body.direction if body.direction.any() else lane
        if not tangent.any():
            radius = math.hypot(body.length, body.width) / 2
            self._half_length += radius - body.length / 2
            self._half_width = max(self._half_width, radius)
            self._wander = self._half_width - min(body.length, body.width) / 2
        elif body.length > LIMITS.long_vehicle:
            self.laid_out, end = True, body.length - LIMITS.line_spacing
            self._half_length -= end / 2
        return end, _arc(self._design, body.position - end / 2 * tangent, tangent, 0.0, end, 0.0)

    def _place(self, cell: Cells, forward: float, keeps_lane: bool, is_modelled: bool) -> None:
        """Finds whether it is on the route ahead of the ego. One that follows the ego gets no cells."""
        car, sides = self._design.settings.ego, np.array([-1.0, 1.0])
        half_length, half_width = np.add(self._skew, [self._half_length, self._half_width])
        now = self._rectangles(cell, tuple(forward + sides * half_length), tuple(self._offset + sides * half_width))
        self.ahead = bool(now.hit and now.entry + now.exit > 2 * self._ego.station)
        lead = cell.station + forward * cell.cosine - self._ego.station
        aside = abs(cell.offset + forward * cell.sine + self._offset * cell.cosine)
        if lead < 0 and cell.cosine > LIMITS.following and not self.ahead and not self.laid_out:
            directly = aside < car.width / 2 + self._half_width - self._wander
            on_egos_road = keeps_lane and aside < LIMITS.beside and self._keeps_beyond <= NOWHERE
            beside = on_egos_road and lead < -(half_length + car.length / 2)
            self._overtakes = bool(beside and not directly and not is_modelled)
            self.last = self.first - 1 if (directly or beside) and not self._overtakes else self.last

    def _cell_at(self, station: Array) -> Indices:
        return np.floor(station / self.projected.spacing + 0.5).astype(np.intp)

    def _kept_to_its_side(self, found: Blocks, index: Indices, along: tuple[Array, Array]) -> Blocks:
        """A driver from another road keeps to their own side, and out of the ego's lane before its line."""
        cells, present = self.projected.at(index)[0], index == self.first
        side = self._half_width - self._wander - max(self._clearance - self._design.safety.close_clearance, 0.0)
        middle = np.where(present, self._offset, np.clip(self._offset, cells.right, cells.left))
        body = self._rectangles(cells, along, (middle - side, middle + side))
        oncoming = (cells.cosine < -LIMITS.following) & (np.abs(cells.offset) > LIMITS.passing_distance)
        entry, leaving = np.where(oncoming & body.hit, body[1:], found[1:])
        entry = np.maximum(entry, np.minimum(np.where(body.hit & present, body.entry, np.inf), self._keeps_beyond))
        return Blocks(found.hit & (body.hit | ~oncoming) & (entry < leaving), entry, leaving)

    def _rectangles(self, cells: Cells, along: tuple[Array, ...], across: tuple[Array, ...]) -> Blocks:
        ego, design = self._ego, self._design
        still = np.clip(1 - (cells.station - ego.station) / LIMITS.rejoining_distance, 0, 1) / 2
        towards = np.maximum(np.where(cells.offset > 0, 1, -1) * cells.curvature, 0)
        sag, shaved = towards * (self._half_length * cells.cosine) ** 2 / 2, design.safety.clearance - self._clearance
        strip = cells._replace(
            offset=cells.offset + still * (ego.right - ego.left),
            reach=cells.reach + sag - shaved + still * (ego.right + ego.left),
        )
        half_length = design.settings.ego.length / 2 + self._clearance
        return blocks(strip, (along[0], along[1]), (across[0], across[1]), half_length)


def _arc(
    design: Design, start: Array, tangent: Array, curvature: float, length: float, cruising: float
) -> ProjectedPath:
    """The cells along an arc. If the tangent is zero, the single cell is aligned with the route."""
    curve, count = design.route.curve, math.floor(length / LIMITS.line_spacing + 0.5) + 1
    headings = angle_of(tangent) + LIMITS.line_spacing * curvature * np.arange(count)
    chords = LIMITS.line_spacing * direction(headings[:-1] + LIMITS.line_spacing * curvature / 2)
    station, places = curve.project(start)[0], []
    for point in start + np.cumsum([np.zeros(2), *chords], axis=0):
        station, offset = curve.refine(point, station)
        places.append((station, offset))
    stations, offsets = np.array(places).T
    tangents = direction(headings) if tangent.any() else curve.frame(stations).tangent
    widest = np.full(count, design.safety.widest_swerve)
    corridor = widest, -widest, np.full(count, cruising)
    cells = cells_along(design.route, design.settings.ego, design.safety, (stations, offsets), tangents, corridor)
    return ProjectedPath(LIMITS.line_spacing, cells)
