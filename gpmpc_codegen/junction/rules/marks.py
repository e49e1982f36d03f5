"""The map's lines as each movement meets them: the part of each line that lies across the movement's lanes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import get_args

import numpy as np
from scipy.spatial import cKDTree

from gpmpc_codegen.arrays import Array, Mask, norm, wrapped
from gpmpc_codegen.junction.maps.road_map import Lane, MapLine, RoadMap
from gpmpc_codegen.junction.recordings.curves import resampled
from gpmpc_codegen.junction.rule_settings import Control
from gpmpc_codegen.junction.rules.crossings import BEFORE_PATH, SQUARELY, STAGGER, crossing
from gpmpc_codegen.junction.rules.streams import Stream

HALF_LANE = 1.6  # m
REACH = 35.0  # m from a rule's lane or line to the conflict that it governs
STOPPING = "stop", "all-way stop", "signal"  # the controls at which a driver may have to stop on an empty road

_STRENGTH = None, *get_args(Control)
_SPACING = 0.25  # m between the points at which a line is looked at
_ACROSS = 0.5  # m across a path for each metre along it, from which a piece of a line lies across that path
_SAME_DIRECTION = np.radians(50)
_SHORTEST = 1.5  # m
_SAME_JUNCTION = 15.0  # m after a stop sign or a signal, within which a weaker rule belongs to the same junction


@dataclass(frozen=True, eq=False)
class Mark:
    """One line of the map, on one movement."""

    line: MapLine
    station: float
    ends: Array  # (2, 2), from the driver's left to their right
    miss: float  # m by which the movement's busiest lane passes the line's end

    @property
    def strength(self) -> int:
        return _STRENGTH.index(self.line.control)


def marks_on(stream: Stream, lanes: Sequence[Lane], lines: Sequence[MapLine], road_map: RoadMap) -> list[Mark]:
    """In the movement's order. `lanes` are those that it drives through."""
    found, crossed, links = list[Mark](), list[Mark](), {lane.link for lane in lanes}
    for line in lines:
        governed = [lane for lane in road_map.lanes if lane.link in line.links] if line.links else []
        if line.links & links:
            found += _if_reached(stream, line, [lane for lane in governed if lane.link in links])
        elif not line.links or (line.control in STOPPING and not road_map.is_complete):
            crossed += _if_crossed(stream, line, governed)  # traffic from a driveway joins a lane at its very end
    binding = [each.station for each in found if each.line.control != "priority"]
    found += [each for each in crossed if all(abs(each.station - station) > STAGGER for station in binding)]
    in_view = [each for each in found if -REACH < each.station < stream.path.length]
    kept = in_view if road_map.is_complete else [each for each in in_view if not _is_displaced(each, in_view)]
    return sorted(kept, key=lambda each: each.station)


def _is_displaced(mark: Mark, others: Sequence[Mark]) -> bool:
    """By a stronger rule at the same place. So a marking that no rule refers to never moves a rule's line."""
    reach = STAGGER if mark.line.control in STOPPING else _SAME_JUNCTION
    return any(each.strength > mark.strength and -STAGGER < mark.station - each.station < reach for each in others)


class _Seen:
    """A line's points, in a movement's coordinates."""

    def __init__(self, stream: Stream, line: MapLine) -> None:
        self.points = resampled(line.points, _SPACING)[0]
        self.stations, self.offsets = stream.path.project(self.points)
        right, left = (np.interp(self.stations, stream.stations, edge) for edge in (stream.right, stream.left))
        self.aside = np.maximum(right - self.offsets, self.offsets - left)  # m from the strip that the drivers keep to
        self.is_across = np.abs(np.gradient(self.offsets)) > _ACROSS * np.abs(np.gradient(self.stations))

    def run_around(self, index: int, inside: Mask) -> Array:
        """The ends of the unbroken piece around that point which is `inside`, and lies across the path."""
        breaks = np.flatnonzero(~(inside & self.is_across))
        first = max(breaks[breaks < index], default=-1) + 1
        last = min(breaks[breaks > index], default=len(inside)) - 1
        first, last = max(min(first, index - 1), 0), min(max(last, index + 1), len(inside) - 1)
        ends = self.points[[first, last] if self.offsets[first] > self.offsets[last] else [last, first]]
        # The chord of a bent piece is moved to the place where the movement crosses it.
        along = (ends[1] - ends[0]) / max(float(norm(ends[1] - ends[0])), 1e-9)
        reach = (ends - self.points[index]) @ along
        reach += np.array([-0.5, 0.5]) * max(_SHORTEST - np.ptp(reach), 0.0)
        return np.asarray(self.points[index] + reach[:, None] * along)


def _if_reached(stream: Stream, line: MapLine, lanes: Sequence[Lane]) -> Iterator[Mark]:
    """A line may span the whole road, or go round a corner. Its part at the rule's own lanes counts."""
    seen = _Seen(stream, line)
    if all(_turns_off(stream, lane, _pose_at(lane, seen.points)) for lane in lanes):
        return
    if line.control == "yield" and all(_is_in_next_lane(stream, lane, _pose_at(lane, seen.points)) for lane in lanes):
        return  # at a stop sign or a signal, it is likelier that the map has left a lane out
    beyond = np.min([cKDTree(lane.trail.points).query(seen.points)[0] - lane.width / 2 for lane in lanes], axis=0)
    at_lanes = np.abs(seen.stations - seen.stations[np.argmin(beyond)]) < STAGGER
    index = int(np.argmin(np.where(at_lanes, np.abs(seen.offsets), np.inf)))
    inside = (seen.aside < HALF_LANE) | (beyond < (_SPACING if beyond.min() < 0 else beyond.min() + 2 * HALF_LANE))
    yield _marked(stream, line, seen, index, inside)


def _pose_at(lane: Lane, points: Array) -> Array:
    """The lane's, where it comes nearest to those points."""
    return np.asarray(lane.trail.poses[np.argmin(cKDTree(points).query(lane.trail.points)[0])])


def _is_in_next_lane(stream: Stream, lane: Lane, pose: Array) -> bool:
    """Whether the movement's busiest lane, which the ego takes, runs beside this one at that pose."""
    station, offset = stream.movement.lane.project(pose[:2])
    return bool(station > 0 and abs(offset) > lane.width / 2 + HALF_LANE / 2)


def _turns_off(stream: Stream, lane: Lane, pose: Array) -> bool:
    """Whether the movement has left the lane before that pose, as into a driveway."""
    station, offset = map(float, stream.path.project(pose[:2]))
    if station < -BEFORE_PATH:  # so far before its tracks begin, its path says nothing
        return False
    index = stream.index(station)
    return bool(max(stream.right[index] - offset, offset - stream.left[index]) > lane.width / 2 + 2 * HALF_LANE)


def _if_crossed(stream: Stream, line: MapLine, lanes: Sequence[Lane]) -> Iterator[Mark]:
    """Wherever the movement's drivers cross the line, in the direction of its `lanes` if it has any."""
    seen = _Seen(stream, line)
    headings = stream.path.interpolate(stream.path.headings, seen.stations)
    crossed = seen.is_across & (seen.aside < SQUARELY)
    if line.links:
        lane_headings = [_pose_at(lane, seen.points)[2] for lane in lanes]
        crossed &= np.abs(seen.offsets) < SQUARELY
        crossed &= (np.abs(wrapped(headings[:, None] - np.array(lane_headings))) < _SAME_DIRECTION).any(axis=1)
    indices = np.flatnonzero(crossed)
    for run in np.split(indices, np.flatnonzero(np.diff(indices) > 1) + 1) if len(indices) else ():
        yield _marked(stream, line, seen, int(run[np.argmin(np.abs(seen.offsets[run]))]), seen.aside < HALF_LANE)


def _marked(stream: Stream, line: MapLine, seen: _Seen, index: int, inside: Mask) -> Mark:
    ends = seen.run_around(index, inside)
    return Mark(line, float(seen.stations[index]), ends, crossing(stream.movement.lane, ends).miss)
