"""A road user's predicted path, and what it may block of the ego's route. All cells are computed at once."""

import math
from dataclasses import dataclass

import numpy as np

from gpmpc_codegen.arrays import Array, Indices, Mask, angle_of, cross, direction, dot, norm
from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.planning.junctions import NOWHERE
from gpmpc_codegen.junction.planning.limits import LIMITS
from gpmpc_codegen.junction.planning.margins import Kind
from gpmpc_codegen.junction.planning.projected_paths import (
    SLOWEST_PACE,
    Blocks,
    Cells,
    ProjectedPath,
    blocks,
    cells_along,
)
from gpmpc_codegen.junction.reference.speed_profiles import Progress


@dataclass(frozen=True, eq=False)
class Footprint:
    position: Array
    velocity: Array
    direction: Array  # zero if it is not known
    length: float
    width: float
    kind: Kind
    unseen: float  # s since it was last measured


@dataclass(frozen=True, eq=False)
class OnMovement:
    movement: int
    station: float
    offset: float
    upstream: bool = False  # it has not reached the movement's recorded start


@dataclass(frozen=True, eq=False)
class OffModel:
    lane: Array  # the tangent to assume if it stands and its direction is not known; or zero
    curvature: float | None = None  # if it may be turning round
    stays: bool = False  # It is assumed to stay in place, even if it crawls.


class PredictedPath:
    """One candidate's path: its movement's path or, if it fits no model, a straight line or an arc."""

    def __init__(
        self,
        design: Design,
        vehicle: Footprint,
        basis: OnMovement | OffModel,
        probability: float,
        ego: Progress,
        close: bool = False,
    ) -> None:
        """With `close`, the smallest margins are used."""
        margins, user = design.margins, design.margins.kinds[vehicle.kind]
        self._design, self._vehicle, self._ego, self.probability, self.basis = design, vehicle, ego, probability, basis
        self.speed, self.head_start, self.laid_out = float(norm(vehicle.velocity)), 0.0, False
        self.fastest_now, self._acceleration = self.speed + user.acceleration * vehicle.unseen, user.acceleration
        moving, drift = self.speed > LIMITS.standing_speed, 0.0
        stays = isinstance(basis, OffModel) and basis.stays
        rule = design.precedences[basis.movement] if design.has_rules and isinstance(basis, OnMovement) else None
        passes = bool(rule and rule.passes and vehicle.kind == Kind.VEHICLE)
        close = close or passes
        self._wander = 0.0 if close else user.wander if moving else margins.lane_wander
        self._shaved = (margins.clearance - margins.close_clearance) * close
        self._half_length = (vehicle.length + margins.unseen_acceleration * vehicle.unseen**2) / 2
        self._half_width, self._skew = vehicle.width / 2 + self._wander, np.zeros(2)
        if isinstance(basis, OnMovement):
            self.station, self._offset, self.projected = (
                basis.station,
                basis.offset,
                design.projected_paths[basis.movement],
            )
            tangent = design.model.predictor.movements[basis.movement].path.frame(self.station).tangent
            self._lean(tangent)
            last, drift = (
                len(self.projected) - 1 + LIMITS.extra_cells,
                margins.drift_time * float(cross(tangent, vehicle.velocity)),
            )
            self._end, spread = self.projected.spacing * (last + 0.5), margins.lane_change
        else:
            self.station = self._offset = 0.0
            self._end, self.projected = (
                self._move_on(basis.curvature or 0.0) if moving and not stays else self._stand(basis.lane)
            )
            last, spread = len(self.projected) - 1, user.swerve
        first = int(np.clip(self._cell_at(np.array(self.station)), -LIMITS.extra_cells, last))
        cell, knot = self.projected.at(np.array(first))
        if isinstance(basis, OnMovement):
            keeps_lane = bool(cell.cosine > margins.parallel)
        else:
            keeps_lane = bool(abs(cell.cosine) > margins.parallel) and basis.curvature is None
        self._spread, drift = 0.0 if keeps_lane or self.laid_out else spread, drift * (keeps_lane and moving)
        if close and not stays:
            self._offset = float(np.clip(self._offset, cell.right, cell.left)) if passes else self._offset
            self._skew, self._spread, drift = np.zeros(2), 0.0, 0.0
        self._offsets = self._offset + min(drift, 0.0), self._offset + max(drift, 0.0)
        self._outside = np.maximum(cell.right - self._offset, 0.0), np.maximum(self._offset - cell.left, 0.0)
        self._first, self._keeps_beyond = first, rule.keeps_beyond if rule else NOWHERE
        self.receding = float(self.speed * cell.cosine) if cell.cosine > margins.following else 0.0
        self.ahead, behind, right_behind = self._place(cell, float(self.station - knot), keeps_lane)
        follows = behind and (right_behind or isinstance(basis, OnMovement))
        self.cells, self._overtakes = np.arange(first, first if follows else last + 1), behind and not follows
        if isinstance(basis, OnMovement) and basis.upstream:
            self._first, self.cells, self.ahead = 0, np.arange(last + 1), False
        elif rule and self.ahead and cell.cosine <= 0:
            self.ahead = bool(self._blocks(np.array(first), np.array(self.station)).hit)
        self.blocks = self._blocks(self.cells, np.array(self.station))

    @property
    def in_line(self) -> Mask:
        return self.projected.at(self.cells)[0].cosine > self._design.margins.parallel

    @property
    def merges(self) -> Mask:
        """The cells in which it would come up behind an ego that is in its way."""
        return (
            self.blocks.hit
            & (self.projected.at(self.cells)[0].cosine > self._design.margins.following)
            & (not self.ahead and not self.laid_out)
        )

    @property
    def sets_deadline(self) -> Mask:
        return self.blocks.hit & (self.ahead | (self.cells < len(self.projected)) | ~self.in_line)

    def arrivals(self, head_start: float, may_merge: Mask | bool = True) -> Array:
        """The reachability sweep: the earliest time at which it can enter each cell, from the end of the dead time.

        Under rules it brakes once it has merged, and the cells beyond the end of that braking are never reached.
        `may_merge` marks the cells in which it is assumed to do so.
        """
        margins, ruled = self._design.margins, self._design.has_rules
        station, times = self._end if self.laid_out else self.station + head_start, np.full(len(self.cells), np.inf)
        speed, time, merged = self.fastest_now, -self._design.settings.ego.dead_time, False
        share = margins.usual_speed if ruled and isinstance(self.basis, OnMovement) else 1.0
        caps = np.maximum(share * self.projected.at(self.cells)[0].fastest, self.speed) + margins.overspeed
        starts = self.projected.spacing * (self.cells - 0.5)
        for index, (start, cap, merges) in enumerate(
            zip(starts.tolist(), caps.tolist(), (self.merges & may_merge).tolist(), strict=True)
        ):
            if merged and speed < margins.merged_speed:
                break
            if (gap := start - station) > 0:
                reached = min((speed**2 + 2 * self._acceleration * gap) ** 0.5, cap)
                reached = max(speed**2 - 2 * margins.making_room * gap, 0.0) ** 0.5 if merged else reached
                station, speed, time = start, reached, time + 2 * gap / max(speed + reached, SLOWEST_PACE)
            times[index], merged = time, merged or (ruled and merges)
        return times

    def closely(self) -> "PredictedPath":
        return PredictedPath(self._design, self._vehicle, self.basis, self.probability, self._ego, close=True)

    def clear_until(self) -> float:
        """The station up to which it blocks nothing."""
        if not self.blocks.hit.any():
            return math.inf
        index, spacing = self.cells[np.argmax(self.blocks.hit)], self.projected.spacing
        clear, blocking = max(spacing * (index - 0.5), self.station), min(spacing * (index + 0.5), self._end)
        for _ in range(LIMITS.bisections):
            middle = (clear + blocking) / 2
            hit = self._blocks(index, np.array(self.station), until=middle).hit
            clear, blocking = (clear, middle) if hit else (middle, blocking)
        return float(clear)

    def follow_tube(self, stations: Array, radius: Array) -> Array:
        """For each stage, the first station that it can block from then on. Also sets the head start."""
        times = self._design.period * np.arange(len(stations))
        assumed = self.station + self.fastest_now * times + self._acceleration * times**2 / 2
        self.head_start = max(float((stations + radius - assumed).max()), 0.0)
        if len(self.cells) == 0:
            return np.full(len(stations), np.inf)
        rear = np.minimum(np.maximum.accumulate(np.maximum(stations - radius, self.station)), self._end)
        rear_cell = np.clip(self._cell_at(rear), self.cells[0], self.cells[-1])
        partly = self._blocks(rear_cell, rear)
        later = np.where(self.blocks.hit & (self.cells > rear_cell[:, None]), self.blocks.entry, np.inf).min(axis=1)
        return np.minimum(later, np.where(partly.hit, partly.entry, np.inf))

    def likely_blocks(self, bare: bool) -> Blocks:
        """What it blocks if it keeps its present offset. `bare` leaves out the margins too."""
        return self._blocks(self.cells, np.array(self.station), likely=True, bare=bare)

    def _lean(self, tangent: Array) -> None:
        vehicle = self._vehicle
        cosine, sine = abs(dot(tangent, vehicle.direction)), abs(cross(tangent, vehicle.direction))
        spans = np.array([[cosine, sine], [sine, cosine]]) @ [vehicle.length, vehicle.width] / 2
        self._skew = np.maximum(spans - [self._half_length, self._half_width], 0.0)

    def _move_on(self, curvature: float) -> tuple[float, ProjectedPath]:
        end = min(math.pi / max(abs(curvature), 1e-3), LIMITS.line_spacing * (LIMITS.line_cells - 1))
        self._lean(tangent := self._vehicle.velocity / self.speed)
        cruising = self._design.margins.kinds[self._vehicle.kind].cruising
        return end, _arc(self._design, self._vehicle.position, tangent, curvature, end, cruising)

    def _stand(self, lane: Array) -> tuple[float, ProjectedPath]:
        vehicle, end = self._vehicle, 0.0
        tangent = vehicle.direction if vehicle.direction.any() else lane
        if not tangent.any():
            radius = math.hypot(vehicle.length, vehicle.width) / 2
            self._half_length += radius - vehicle.length / 2
            self._half_width = max(self._half_width, radius)
            self._wander = self._half_width - min(vehicle.length, vehicle.width) / 2
        elif vehicle.length > LIMITS.long_vehicle:
            self.laid_out, end = True, vehicle.length - LIMITS.line_spacing
            self._half_length -= end / 2
        return end, _arc(self._design, vehicle.position - end / 2 * tangent, tangent, 0.0, end, 0.0)

    def _place(self, cell: Cells, forward: float, keeps_lane: bool) -> tuple[bool, bool, bool]:
        """Whether it is on the route ahead of the ego, behind the ego in any lane, and behind it in the same lane."""
        margins, sides = self._design.margins, np.array([-1.0, 1.0])
        along = forward + sides * (self._half_length + self._skew[0])
        now = self._rectangles(
            cell, tuple(along), tuple(self._offset + sides * (self._half_width + self._skew[1])), self._shaved
        )
        ahead = bool(now.hit and now.entry + now.exit > 2 * self._ego.station)
        lead, on_egos_road = cell.station + forward * cell.cosine - self._ego.station, self._keeps_beyond <= NOWHERE
        overlap = self._half_length + self._skew[0] + self._design.settings.ego.length / 2
        parallel = keeps_lane and on_egos_road and cell.cosine > 0
        self.is_level = bool(self._design.has_rules and parallel and abs(lead) < overlap)
        beside = parallel and not self.is_level and abs(cell.offset) < margins.beside
        behind = lead < 0 and not ahead and not self.laid_out
        in_lane = now.hit and cell.cosine > margins.following
        overlaps = abs(cell.offset) < self._design.settings.ego.width / 2 + self._half_width - self._wander
        right_behind = in_lane and (overlaps or self._vehicle.kind == Kind.VEHICLE)
        return ahead, bool(behind and (in_lane or beside)), bool(right_behind)

    def _cell_at(self, station: Array) -> Indices:
        return np.floor(station / self.projected.spacing + 0.5).astype(np.intp)

    def _blocks(
        self, index: Indices, passed: Array, likely: bool = False, bare: bool = False, until: float = math.inf
    ) -> Blocks:
        cells, knots = self.projected.at(index)
        end = np.minimum(self.projected.spacing * (index + 0.5), min(self._end, until))
        start = np.minimum(np.maximum(self.projected.spacing * (index - 0.5), passed), end)
        strayed = (0.0 if likely else self._spread) * (end - self.station)
        low, high = (self._offset, self._offset) if likely else self._offsets
        right = np.maximum(low - strayed, cells.right - np.maximum(self._outside[0] - strayed, 0.0))
        left = np.minimum(high + strayed, cells.left + np.maximum(self._outside[1] - strayed, 0.0))
        misalignment = np.maximum(1 - (start - self.station) / (2 * self._half_length), 0.0)
        half_length = self._half_length + misalignment * self._skew[0]
        half_width = self._half_width - bare * self._wander + misalignment * self._skew[1]
        along = start - knots - half_length, end - knots + half_length
        across = np.minimum(right, left) - half_width, np.maximum(right, left) + half_width
        margins = self._design.margins
        found = self._rectangles(cells, along, across, shaved := margins.clearance if bare else self._shaved)
        if self._keeps_beyond > NOWHERE:
            side = self._half_width - self._wander - (margins.clearance - shaved - margins.close_clearance)
            present = index == self._first
            middle = np.where(present, self._offset, np.clip(self._offset, cells.right, cells.left))
            body = self._rectangles(cells, along, (middle - side, middle + side), shaved)
            oncoming = (cells.cosine < -margins.following) & (np.abs(cells.offset) > LIMITS.passing_distance)
            entry, leaving = np.where(oncoming & body.hit, body[1:], found[1:])
            entry = np.maximum(entry, np.minimum(np.where(body.hit & present, body.entry, np.inf), self._keeps_beyond))
            found = Blocks(found.hit & (body.hit | ~oncoming) & (entry < leaving), entry, leaving)
        alongside = self._overtakes & (cells.cosine > self._design.margins.parallel)
        return found._replace(hit=found.hit & (found.exit > self._ego.station) & ~alongside)

    def _rectangles(self, cells: Cells, along: tuple[Array, ...], across: tuple[Array, ...], shaved: float) -> Blocks:
        ego, design = self._ego, self._design
        still = np.clip(1 - (cells.station - ego.station) / LIMITS.rejoining_distance, 0, 1) / 2
        sag = (
            np.maximum(np.where(cells.offset > 0, 1, -1) * cells.curvature, 0)
            * (self._half_length * cells.cosine) ** 2
            / 2
        )
        strip = cells._replace(
            offset=cells.offset + still * (ego.right - ego.left),
            reach=cells.reach + sag - shaved + still * (ego.right + ego.left),
        )
        half_length = design.settings.ego.length / 2 + design.margins.clearance - shaved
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
    widest = np.full(count, design.margins.widest_swerve)
    corridor = widest, -widest, np.full(count, cruising)
    cells = cells_along(design.route, design.settings.ego, design.margins, (stations, offsets), tangents, corridor)
    return ProjectedPath(LIMITS.line_spacing, cells)
