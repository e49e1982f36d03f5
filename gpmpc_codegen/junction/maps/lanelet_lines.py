"""Where a rule's line lies on each of its lanelets."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import shapely

from gpmpc_codegen.arrays import Array, cross, dot, left_of, norm
from gpmpc_codegen.junction.maps.lanelets import Lanelet

_REACH = 30.0  # m before and after a lanelet, within which a rule's line may lie
_COVERS = 0.35  # of a lane's width: how far from its centre line a line may end, and still be across it
_SHORT = 1.0  # m that a line may be drawn too short, where no other line is across the lane
_ACROSS = np.sin(np.radians(20))  # the least angle between a lane and a line across it
_STRAIGHT = np.cos(np.radians(35))  # the most that a line or a lane may bend, and still count as straight
_ONCOMING = np.cos(np.radians(135))
_MEETS = 1.5  # m between the centre lines of two lanes that cross or merge
_MOUTH = 15.0  # m from the edge of a junction to a lane's first conflict in it, at most
_CLEAR = 4.0  # m before two centre lines meet, where a vehicle is still clear of the other lane
_CHORD = 1.0  # m to each side of a point, over which a line's direction is taken


@dataclass(frozen=True, eq=False)
class _Crossing:
    mark: int
    points: Array  # from the driver's left to their right
    forward: Array
    gap: float  # m along the lane from where the junction begins


def placed(lanelets: Sequence[Lanelet], marks: Sequence[Array], others: Sequence[Lanelet]) -> dict[Lanelet, Array]:
    """Each lanelet's line: the mark that is across its lane, or else the place where the junction begins.

    `others` are the lanelets that the rule sets against these. A lanelet gets no line if it only continues another.
    """
    drawn, members = marked(lanelets, marks, others), set(lanelets)
    inside = {each for each in lanelets if is_inside(each, others)}

    def is_covered(lanelet: Lanelet) -> bool:
        if lanelet.predecessors and all(each in inside or each in drawn for each in lanelet.predecessors):
            return True
        return lanelet not in inside and bool(lanelet.successors) and members.issuperset(lanelet.successors)

    bare = [each for each in lanelets if each not in drawn]
    needed = [each for each in bare if not is_covered(each)] or ([] if drawn else bare)
    return drawn | {each: _across(each, _junction_begins(each, others)) for each in needed}


def marked(lanelets: Sequence[Lanelet], marks: Sequence[Array], others: Sequence[Lanelet]) -> dict[Lanelet, Array]:
    """The lanelets that have a mark across them, or across the lane that they are a part of."""
    if not marks:
        return {}
    expected = {each: _junction_begins(each, others) for each in lanelets}
    return _matched(expected, list(map(_lengthened, marks))) | _matched(expected, marks)


def _matched(expected: dict[Lanelet, float], marks: Sequence[Array]) -> dict[Lanelet, Array]:
    crossings = {each: _crossings(each, marks, station) for each, station in expected.items()}
    every = sorted((each for of_lanelet in crossings.values() for each in of_lanelet), key=lambda each: each.gap)

    def is_entering(crossing: _Crossing) -> bool:
        """A mark across a whole road is also crossed, the other way, by those who leave the junction there."""
        nearest = next(each for each in every if each.mark == crossing.mark)
        return crossing.gap < _CLEAR or dot(crossing.forward, nearest.forward) > _ONCOMING

    entering = {lanelet: list(filter(is_entering, of_lanelet)) for lanelet, of_lanelet in crossings.items()}
    return {
        lanelet: min(of_lanelet, key=lambda each: each.gap).points
        for lanelet, of_lanelet in entering.items()
        if of_lanelet
    }


def _lengthened(mark: Array) -> Array:
    line = shapely.LineString(mark)
    ends = mark[0] - _SHORT * _forward(line, 0.0), mark[-1] + _SHORT * _forward(line, line.length)
    return np.vstack([ends[0], mark, ends[1]])


def is_inside(lanelet: Lanelet, others: Sequence[Lanelet]) -> bool:
    """Whether it lies inside the junction, as Autoware's do. Lanelet2's manual names the lanelets before it."""
    return bool(lanelet.element.tag("turn_direction")) or first_conflict(lanelet, others) is not None


def first_conflict(lanelet: Lanelet, others: Sequence[Lanelet]) -> float | None:
    """The station at which it first crosses or joins one of the others, or the lanes that continue them."""
    stations = np.linspace(0, lanelet.line.length, int(lanelet.line.length) + 2)
    points = shapely.line_interpolate_point(lanelet.line, stations)
    related = {*_within_reach(lanelet, lambda each: each.predecessors)}
    related |= {sibling for each in lanelet.predecessors for sibling in each.successors}
    rivals = {each for other in others if other not in related for each in _within_reach(other, _successors)}
    rivals -= {*related, *_within_reach(lanelet, _successors)}
    rivals = {each for each in rivals if each.element is not lanelet.element and not _branches_off(lanelet, each)}
    near = stations[shapely.dwithin(points, shapely.MultiLineString([each.line for each in rivals]), _MEETS)]
    return float(near[0]) if len(near) else None


def _branches_off(lanelet: Lanelet, other: Lanelet) -> bool:
    """As a turning pocket does, which begins on its neighbour without sharing a predecessor with it."""
    start, end = shapely.points(lanelet.centre[[0, -1]])
    if not other.line.distance(start) < _MEETS < other.line.distance(end):
        return False
    return bool(dot(_forward(lanelet.line, 0.0), _forward(other.line, other.line.project(start))) > _STRAIGHT)


def is_oncoming(lanelet: Lanelet, other: Lanelet) -> bool:
    return bool(dot(_forward(lanelet.line, 0.0), _forward(other.line, 0.0)) < _ONCOMING)


def only_turns_across(lanelet: Lanelet, others: Sequence[Lanelet]) -> bool:
    """Whether all that it gives way to is oncoming traffic, as a turn off a main road does."""
    met = [each for each in others if first_conflict(lanelet, [each]) is not None] or others
    before, after = _forward(lanelet.line, 0.0), _forward(lanelet.line, lanelet.line.length)
    # An entry to a roundabout may face the ring too, but it bends away from where the ring's traffic comes.
    towards = any(cross(before, after) * cross(before, each.centre[0] - lanelet.centre[0]) > 0 for each in met)
    turns = is_inside(lanelet, others) and dot(before, after) < _STRAIGHT
    return bool(turns and towards) and all(is_oncoming(lanelet, each) for each in met)


def continues(lanelet: Lanelet, others: Sequence[Lanelet]) -> bool:
    """Whether it is only a later piece of one of the others' lanes, and meets none of the rest."""
    before = _within_reach(lanelet, lambda each: each.predecessors)
    return any(each in before for each in others) and not is_inside(lanelet, others)


def _successors(lanelet: Lanelet) -> list[Lanelet]:
    return lanelet.successors


def _within_reach(lanelet: Lanelet, step: Callable[[Lanelet], Iterable[Lanelet]]) -> dict[Lanelet, float]:
    """The lanelet, and those that `step` leads to, with the length of road that lies between."""
    gaps, waiting = {lanelet: 0.0}, [(each, 0.0) for each in step(lanelet)]
    while waiting:
        each, gap = waiting.pop()
        if gap < gaps.get(each, _REACH):
            gaps[each] = gap
            waiting += [(further, gap + each.line.length) for further in step(each)]
    return gaps


def _forward(line: shapely.LineString, station: float) -> Array:
    ends = np.clip([station - _CHORD, station + _CHORD], 0, line.length)
    chord = np.diff(shapely.get_coordinates(shapely.line_interpolate_point(line, ends)), axis=0)[0]
    return chord / max(float(norm(chord)), 1e-9)


def _junction_begins(lanelet: Lanelet, others: Sequence[Lanelet]) -> float:
    """Its station: at the lanelet's end, at its start, or between them if it is both approach and junction."""
    if lanelet.element.tag("turn_direction"):
        return 0.0
    if (conflict := first_conflict(lanelet, others)) is None:
        return float(lanelet.line.length)
    return 0.0 if conflict < _MOUTH else conflict - _CLEAR


def _across(lanelet: Lanelet, station: float) -> Array:
    if not 0 < station < lanelet.line.length:
        return lanelet.end if station else lanelet.start
    middle = shapely.get_coordinates(lanelet.line.interpolate(station))
    return middle + np.outer([0.5, -0.5], lanelet.width * left_of(_forward(lanelet.line, station)))


def _crossings(lanelet: Lanelet, marks: Sequence[Array], expected: float) -> list[_Crossing]:
    length, lines = lanelet.line.length, [shapely.LineString(each) for each in marks]
    starts = {each: length + gap for each, gap in _within_reach(lanelet, _successors).items()}
    for each, gap in _within_reach(lanelet, lambda each: each.predecessors).items():
        starts.setdefault(each, -gap - each.line.length)
    found = []
    for part, start in (starts | {lanelet: 0.0}).items():
        for number, line in enumerate(lines):
            if part.line.distance(line) > _COVERS * part.width:
                continue
            on_lane, on_mark = shapely.get_point(shapely.shortest_line(part.line, line), [0, 1])
            along = part.line.project(on_lane)
            forward, points = _forward(part.line, along), _straight_part(line, on_mark)
            leftwards = float(cross(forward, _forward(line, line.project(on_mark))))
            beyond = max(-start - along, start + along - length, 0.0)
            if abs(leftwards) > _ACROSS and beyond < _REACH:
                ordered = points[::-1] if leftwards > 0 else points
                found.append(_Crossing(number, ordered, forward, abs(start + along - expected)))
    return found


def _straight_part(line: shapely.LineString, point: shapely.Point) -> Array:
    """The part of a mark around a point. One way may run round a corner, across two arms."""
    points = shapely.get_coordinates(shapely.remove_repeated_points(line))
    steps = np.diff(points, axis=0)
    station = line.project(point)
    here = min(int(np.searchsorted(np.cumsum(norm(steps)), station)), len(steps) - 1)
    bends = np.flatnonzero(dot(steps, _forward(line, station)) < _STRAIGHT * norm(steps))
    return points[max(bends[bends < here], default=-1) + 1 : min(bends[bends > here], default=len(steps)) + 1]
