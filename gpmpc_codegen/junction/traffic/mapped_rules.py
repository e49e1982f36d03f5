"""The stop lines and priorities of one route, as the site's map has them.

A campaign is judged by these, so nothing here reads the project's [rules], or anything that is derived from them.
"""

from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass
from functools import cached_property

import numpy as np

from gpmpc_codegen.arrays import Array, dot, norm
from gpmpc_codegen.junction.maps.matching import lanes_of
from gpmpc_codegen.junction.maps.road_map import Lane, RoadMap
from gpmpc_codegen.junction.recordings.curves import Curve, resampled
from gpmpc_codegen.junction.recordings.movements import Movement
from gpmpc_codegen.junction.recordings.tracks import Track
from gpmpc_codegen.junction.rule_settings import Control
from gpmpc_codegen.junction.traffic.world import StopLine

_SIGNALS = frozenset([None, "red", "amber", "green", "protected", "off"])
_LETS_GO = frozenset(["green", "amber", "protected"])
_STRICTNESS: tuple[Control, ...] = "yield", "stop", "all-way stop", "signal"

_BESIDE_LINE = 2.0  # m by which a path may miss the end of a line that is drawn for its lane
_SAME_LINE = 4.0  # m along a path: the lines of neighbouring lanes, or a signal and the sign that backs it up
_PATHS_MEET = 2.5  # m
_REACH = 35.0  # m from a line or a lane to a conflict that its rule governs
_ONCOMING = np.cos(np.radians(135))
_TURNING = np.cos(np.radians(40))


@dataclass(frozen=True, eq=False)
class MappedRules:
    lines: tuple[StopLine, ...]  # those of stop signs and signals, in the route's order
    owing: Mapping[str, frozenset[str | None]]  # by movement: the ego's signals under which it must give way to the ego
    ego_gives_way: bool = False  # at a sign, or to some movement; waiting for a green light does not count


@dataclass(frozen=True, eq=False)
class MappedPath:
    """A path in the recordings' frame, and the map's lanes that it takes."""

    road_map: RoadMap
    curve: Curve
    lanes: Sequence[Lane]

    @cached_property
    def links(self) -> set[str]:
        return {lane.link for lane in self.lanes}

    @cached_property
    def lines(self) -> list[tuple[float, Control]]:
        """The stations at which it crosses a line that makes it stop or yield. The strictest at one place counts."""
        found: list[tuple[float, Control]] = []
        for line in self.road_map.lines:
            if line.control in _STRICTNESS and (line.links & self.links or not line.links):
                stations, offsets = self.curve.project(resampled(line.points, 0.1)[0])
                nearest = int(np.argmin(np.abs(offsets)))
                if line.links:
                    holds = abs(offsets[nearest]) < _BESIDE_LINE
                else:  # it may span the whole road, and those who leave the site over it need not stop
                    holds = offsets.min() < 0 < offsets.max() and 0 < stations[nearest] < self._middle
                found += [(float(stations[nearest]), line.control)] * bool(holds)
        kept: list[tuple[float, Control]] = []
        for station, control in sorted(found, key=lambda each: (-_STRICTNESS.index(each[1]), each[0])):
            kept += [(station, control)] * all(abs(station - other) > _SAME_LINE for other, _ in kept)
        return sorted(kept)

    @cached_property
    def _middle(self) -> float:
        """The station that is nearest to the middle of the map's junctions, where lanes divide."""
        forks = [lane.centre[-1] for lane in self.road_map.lanes if len(lane.successors) > 1]
        return float(self.curve.project(np.mean(forks or self.curve.points, axis=0))[0])

    def line_before(self, station: float) -> tuple[float, Control] | None:
        return next((each for each in self.lines[::-1] if -_SAME_LINE < station - each[0] < _REACH), None)

    def distance(self, link: str, place: Array) -> float:
        return min(float(norm(lane.trail.points - place).min()) for lane in self.lanes if lane.link == link)

    def facing(self, station: float) -> Array:
        return self.curve.frame(station).tangent


class MappedSite:
    """`movements` and `tracks` are in the recordings' frame, as is the map."""

    def __init__(self, road_map: RoadMap, movements: Sequence[Movement], tracks: Sequence[Track]) -> None:
        self._road_map, self._paths = road_map, dict[str, MappedPath]()
        for each in movements:
            on_movement = [
                track for track in tracks if (track.approach, track.intention) == (each.approach, each.intention)
            ]
            self._paths[each.name] = MappedPath(
                road_map, each.lane, lanes_of(road_map, on_movement) if on_movement else []
            )

    @property
    def has_rules(self) -> bool:
        """A map may draw the lanes alone, and then settles nothing."""
        links = set().union(*(each.links for each in self._paths.values()))
        ruled = any({each.first, each.second} <= links for each in self._road_map.priorities)
        return self._road_map.is_complete or ruled or any(each.lines for each in self._paths.values())

    def rules_on(self, route: Curve, movement: str | None) -> MappedRules:
        """`movement` is None for a path of the user's own."""
        if movement in self._paths:
            lanes = self._paths[movement].lanes
        else:
            lanes = lanes_of(self._road_map, [Track("the ego", 0, 0, route.points, route.tangents)])
        ego = MappedPath(self._road_map, route, lanes)
        lines = tuple(StopLine(station, control == "signal") for station, control in ego.lines if control != "yield")
        meetings = {name: _meetings(ego, other) for name, other in self._paths.items()}
        has_sign = any(control != "signal" for _, control in ego.lines)
        gives_way = has_sign or any(each.ego_gives_way for found in meetings.values() for each in found)
        return MappedRules(lines, {name: _owing(found) for name, found in meetings.items()}, gives_way)


@dataclass(frozen=True)
class _Meeting:
    """What the map says of a place where another movement meets the ego's route."""

    ego_control: Control | None
    its_control: Control | None
    oncoming: bool
    ego_first: bool | None  # by a stated priority, or by a turn across oncoming traffic

    @property
    def ego_gives_way(self) -> bool:
        """Signals keep crossing roads apart, whichever has priority while they are off."""
        return self.ego_first is False and (self.oncoming or not self.ego_control == self.its_control == "signal")


def _meetings(ego: MappedPath, other: MappedPath) -> list[_Meeting]:
    stations, offsets = ego.curve.project(other.curve.points)
    near = (stations > 0) & (stations < ego.curve.length) & (np.abs(offsets) < _PATHS_MEET)
    begins = np.flatnonzero(near & ~np.roll(near, 1)).tolist()
    if near[0] or not begins:  # they set out together, or never meet
        return []
    return [_meeting_at(ego, other, float(stations[each]), float(other.curve.stations[each])) for each in begins]


def _meeting_at(ego: MappedPath, other: MappedPath, ego_station: float, its: float) -> _Meeting:
    """`ego_station` and `its` are the stations of a conflict."""
    ego_line, its_line = ego.line_before(ego_station), other.line_before(its)
    ego_control, its_control = (line[1] if line else None for line in (ego_line, its_line))
    ego_entry, its_entry = (
        line[0] if line else at - _REACH / 2 for line, at in ((ego_line, ego_station), (its_line, its))
    )
    oncoming = dot(ego.facing(ego_entry), other.facing(its_entry)) < _ONCOMING
    ego_first = _ego_has_priority(ego, other, ego.curve.frame(ego_station).position)
    if ego_first is None and oncoming and ego_control == its_control != "all-way stop":
        # Maps seldom state that a turn across oncoming traffic gives way to it.
        ego_turns = dot(ego.facing(ego_entry), ego.facing(ego_station + _REACH / 2)) < _TURNING
        other_turns = dot(other.facing(its_entry), other.facing(its + _REACH / 2)) < _TURNING
        ego_first = None if ego_turns == other_turns else bool(other_turns)
    return _Meeting(ego_control, its_control, bool(oncoming), ego_first)


def _owing(meetings: Sequence[_Meeting]) -> frozenset[str | None]:
    """Where the two meet twice, as on a roundabout, the other must give way at both places."""
    return frozenset.intersection(*map(_owing_at, meetings)) if meetings else frozenset()


def _owing_at(meeting: _Meeting) -> frozenset[str | None]:
    ego_control, its_control, oncoming, ego_first = astuple(meeting)
    if ego_control == "signal":
        if ego_first or (its_control == "signal" and ego_first is None and not oncoming):
            return _LETS_GO
        return frozenset(["protected"] * (its_control == "signal"))
    if ego_first is None:
        in_turn = ego_control == its_control == "all-way stop"
        ego_first = in_turn or (ego_control is None and its_control in ("yield", "stop"))
    return _SIGNALS if ego_first else frozenset()


def _ego_has_priority(ego: MappedPath, other: MappedPath, place: Array) -> bool | None:
    """By the map's nearest rule between the two. None if it has none there."""
    rules = []
    for each in ego.road_map.priorities:
        for first, second in ((ego, other), (other, ego)):
            if each.first in first.links and each.second in second.links:
                gaps = first.distance(each.first, place), second.distance(each.second, place)
                rules += [(sum(gaps), first is ego)] * (max(gaps) < _REACH)
    return min(rules)[1] if rules else None
