"""What a map says about the recorded movements."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.spatial import cKDTree

from gpmpc_codegen.arrays import Array, norm
from gpmpc_codegen.junction.maps.matching import IN_LANE, lanes_of, misfit
from gpmpc_codegen.junction.maps.road_map import Lane, RoadMap
from gpmpc_codegen.junction.rules.crossings import BEFORE_PATH
from gpmpc_codegen.junction.rules.marks import REACH, Mark, marks_on
from gpmpc_codegen.junction.rules.streams import Stream

_AT_START = 5.0  # m of a movement, in which too few of its tracks are seen to tell their lane


@dataclass(frozen=True, eq=False)
class Ruled:
    """The map gives one movement priority over another, from these stretches of their paths on."""

    first: Stream
    second: Stream
    stretches: tuple[tuple[float, float], tuple[float, float]]
    origin: str

    def distance(self, first: float, second: float) -> float:
        """To a conflict at those stations; infinite if it is none that this rule governs."""
        gaps = [max(low - at, at - high, 0.0) for at, (low, high) in zip((first, second), self.stretches, strict=True)]
        return sum(gaps) if max(gaps) < REACH else np.inf

    @property
    def position(self) -> Array:
        """Where the two come nearest."""
        points, other = (
            each.path.frame(np.linspace(*stretch, 40)).position
            for each, stretch in zip((self.first, self.second), self.stretches, strict=True)
        )
        return points[np.argmin(norm(points[:, None] - other).min(axis=1))]


class Mapped:
    def __init__(self, road_map: RoadMap, streams: Sequence[Stream]) -> None:
        self.road_map = road_map
        self.lanes = {each: _with_lanes_before(each, lanes_of(road_map, each.tracks), road_map) for each in streams}
        users: dict[str, dict[Stream, tuple[float, float]]] = defaultdict(dict)
        for stream, lanes in self.lanes.items():
            for lane in lanes:
                users[lane.link][stream] = _stretch(stream, lane)
        self.ruled: list[Ruled] = []
        in_force = set()
        for each in road_map.priorities:
            for (first, station), (second, other) in product(users[each.first].items(), users[each.second].items()):
                if first.movement.approach != second.movement.approach:
                    self.ruled.append(Ruled(first, second, (station, other), each.origin))
                    in_force |= {each.first, each.second}
        lines = [each for each in road_map.lines if each.control != "priority" or each.links & in_force]
        marks = {each: marks_on(each, self.lanes[each], lines, road_map) for each in streams}
        self.marks = {
            each: [mark for mark in on_stream if mark.station > -BEFORE_PATH] for each, on_stream in marks.items()
        }
        self.begins_beyond = {  # a line that is too far before its tracks for the ego to obey it
            stream: each
            for stream, on_stream in marks.items()
            if on_stream and self.covers(stream, 0.0) and not any(each.line.control for each in self.marks[stream])
            for each in on_stream
            if each.line.control not in (None, "priority")
        }
        self.has_signs = any(each.line.control for on_stream in self.marks.values() for each in on_stream)

    def last_rule(self, stream: Stream, station: float) -> Mark | None:
        """The last line with a control that the movement has passed, if that is near enough to hold at the station."""
        passed = [each for each in self.marks[stream] if each.line.control and 0 < station - each.station < REACH]
        return passed[-1] if passed else None

    def covers(self, stream: Stream, station: float) -> bool:
        """Whether the movement is in one of the map's lanes there. A driveway is often not drawn."""
        station = float(np.clip(station, 0.0, stream.path.length))
        pose = np.array([[*stream.movement.path.frame(station).position, stream.heading(station)]])
        return any(misfit(lane, cKDTree(lane.trail.points), pose)[0] < IN_LANE for lane in self.lanes[stream])

    def is_unsigned(self, stream: Stream, station: float) -> bool:
        """Whether the map has signs, but none for the movement's lane near that station."""
        near = (each for each in self.marks[stream] if abs(each.station - station) < REACH)
        return self.has_signs and all(each.line.control == "priority" for each in near)

    def lanes_at(self, stream: Stream, station: float, having: Callable[[Lane], object]) -> list[Lane]:
        """Of those that have something, the nearest to the station."""
        gaps = {}
        for lane in self.lanes[stream]:
            if having(lane):
                low, high = _stretch(stream, lane)
                gaps[lane] = max(low - station, station - high, 0.0)
        return [lane for lane, gap in gaps.items() if gap <= min(min(gaps.values()) + 1.0, REACH)]


def _stretch(stream: Stream, lane: Lane) -> tuple[float, float]:
    stations, offsets = stream.path.project(lane.trail.points)
    near = stations[np.abs(offsets) <= np.abs(offsets).min() + 6]
    return float(near.min()), float(near.max())


def _with_lanes_before(stream: Stream, lanes: list[Lane], road_map: RoadMap) -> list[Lane]:
    """A view may begin at a line, or beyond it. The lanes before the first are the movement's, back to any merge."""
    before = defaultdict(list)
    for lane in road_map.lanes:
        for name in lane.successors:
            before[name].append(lane)
    lanes = list(lanes)
    for lane in lanes:  # which grows
        if (
            len(only := before[lane.name]) == 1
            and only[0] not in lanes
            and -REACH < _stretch(stream, lane)[0] < _AT_START
        ):
            lanes += only
    return lanes
