"""Finding each track's approach and intention, from their geometry and any map's roads.

An approach is a gate through which tracks come into view. A movement is a way from there to a gate where they leave it.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from gpmpc_codegen.arrays import Array, Indices, angle_of, direction, norm, wrapped
from gpmpc_codegen.junction.recordings.gates import NO_GATE, Regrouping, Trail, find_gates
from gpmpc_codegen.junction.recordings.naming import approach_names, intention_names
from gpmpc_codegen.junction.recordings.tracks import Track

_FEWEST = 3  # tracks that make a gate, or a second way between two gates
_SAME_LINE = 2.5  # m
_SAME_WAY = 6.5  # m: more than a lane and its drivers' spread, and less than the width of an island and a lane
_MOST_LINES = 40  # of one pair of gates
_UNSTEADY = 3  # trail points at either end, where a tracker may jump about
_CROSSING = 2.0  # m between two ways
_ONE_ROAD = 14.0, np.radians(20)  # m and rad within which two that share a gate are in lanes of its road
_CLEAR_OF = 12  # trail points before and after the junction that a track must cover, to have crossed all of it,
_RAGGED = 10  # or all but so many of its movement's, where the view ends sooner
_ON_ARM = 22, 8  # trail points from the junction, between which an arm's direction is measured
_STRAIGHT = np.radians(20)


class Roads(NamedTuple):
    """What a map makes of the gates at which tracks come into view, and of those at which they leave it."""

    entries: Regrouping
    exits: Regrouping


@dataclass(frozen=True, eq=False)
class _Way:
    entry: int
    exit: int
    members: list[int]
    typical: Trail


def label_tracks(tracks: Sequence[Track], roads: Roads | None = None) -> list[Track]:
    """The tracks, with labels on each one that crosses the junction. The user's own labels are kept."""
    moving = [index for index, track in enumerate(tracks) if track.travels]
    if not moving:
        return list(tracks)
    origin = tracks[moving[0]].positions[0]
    trails = [Trail.along(tracks[index].trail - origin) for index in moving]
    entries, starts_at_gate = find_gates(trails, _from(origin, roads.entries) if roads else None)
    exits, ends_at_gate = find_gates(
        [trail.reversed() for trail in trails], _from(origin, roads.exits) if roads else None
    )
    ways = _find_ways(trails, entries, exits)
    junctions, labelled = _junctions(ways), list(tracks)
    for way, (first, last), (approach, intention) in zip(ways, junctions, _names(ways, junctions), strict=True):
        before = way.typical.points[max(first - _CLEAR_OF, _RAGGED)]
        after = way.typical.points[min(last + _CLEAR_OF, len(way.typical.points) - 1 - _RAGGED)]
        for member in way.members:
            points, track = trails[member].points, tracks[moving[member]]
            comes = starts_at_gate[member] or np.argmin(norm(points - before)) > 0
            if comes and (ends_at_gate[member] or np.argmin(norm(points - after)) < len(points) - 1):
                labelled[moving[member]] = track.labelled(track.approach or approach, track.intention or intention)
    return labelled


def _from(origin: Array, regrouping: Regrouping) -> Regrouping:
    return lambda places, weights, gates: regrouping(places + np.append(origin, 0.0), weights, gates)


def _find_ways(trails: Sequence[Trail], entries: Indices, exits: Indices) -> list[_Way]:
    fewest, pairs = min(_FEWEST, 1 + len(trails) // 15), defaultdict(list)
    for index, pair in enumerate(
        zip(*(_without_strays(each, fewest).tolist() for each in (entries, exits)), strict=True)
    ):
        if NO_GATE not in pair:
            pairs[pair].append(index)
    return [
        _Way(pair[0], pair[1], group, _typical([trails[index] for index in group]))
        for pair, members in sorted(pairs.items())
        for group in _by_line(trails, members)
    ]


def _without_strays(gates: Indices, fewest: int) -> Indices:
    _, gate, counts = np.unique(gates, return_inverse=True, return_counts=True)
    return np.where(counts[gate] >= fewest, gates, NO_GATE)


def _typical(trails: Sequence[Trail]) -> Trail:
    """A long one, but not the longest, which may have wandered."""
    return sorted(trails, key=lambda trail: norm(np.diff(trail.points, axis=0)).sum())[(3 * len(trails)) // 4]


def _by_line(trails: Sequence[Trail], members: list[int]) -> list[list[int]]:
    """Between two gates there may be several ways: round a roundabout, or past it. Lone detours are left out."""
    lines: list[tuple[Trail, cKDTree]] = []
    line_of = {}
    for member in sorted(members, key=lambda index: -len(trails[index].points)):
        near = (number for number, line in enumerate(lines) if _apart(trails[member], *line) < _SAME_LINE)
        if (number := next(near, len(lines))) == len(lines) < _MOST_LINES:
            lines.append((trails[member], cKDTree(trails[member].points)))
        elif number == _MOST_LINES:
            number = int(np.argmin([_apart(trails[member], *line) for line in lines]))
        line_of[member] = number
    gaps = np.array([[_apart(trail, *line) for line in lines] for trail, _ in lines])
    way_of = connected_components(np.maximum(gaps, gaps.T) < _SAME_WAY)[1]
    ways = np.array([way_of[line_of[member]] for member in members])
    busiest = np.bincount(ways).argmax()
    usual = _typical([trails[member] for member in np.array(members)[ways == busiest]])
    tree, groups = cKDTree(usual.points), defaultdict(list)
    for member, way in zip(members, ways.tolist(), strict=True):  # a piece may have followed a detour's good part
        groups[busiest if way == busiest or _apart(trails[member], usual, tree) < _SAME_WAY else way].append(member)
    return [group for way, group in groups.items() if way == busiest or len(group) >= _FEWEST]


def _apart(trail: Trail, line: Trail, tree: cKDTree) -> float:
    """The widest gap along the stretch that both cover."""
    gaps, nearest = tree.query(trail.points)
    shared = np.flatnonzero((nearest >= _UNSTEADY) & (nearest < len(line.points) - _UNSTEADY))
    if len(shared) == 0:
        return 0.0
    ends = shared[[0, -1]]
    circled = abs(np.diff(trail.headings[ends] - line.headings[nearest[ends]])[0]) > 1.5 * np.pi
    return np.inf if circled else float(gaps[shared].max())


def _names(ways: Sequence[_Way], junctions: Sequence[tuple[int, int]]) -> list[tuple[str, str]]:
    if not ways:
        return []
    counts = np.array([len(way.members) for way in ways])
    entries, exits = (np.array([getattr(way, end) for way in ways]) for end in ("entry", "exit"))
    before = np.array([_arm_heading(way.typical, span[0]) for way, span in zip(ways, junctions, strict=True)])
    after = np.array(
        [
            _arm_heading(way.typical.reversed(), len(way.typical.points) - 1 - span[1]) - np.pi
            for way, span in zip(ways, junctions, strict=True)
        ]
    )
    arms_in, arms_out = _gate_headings(before, entries, counts), _gate_headings(after, exits, counts)
    turns = after + wrapped(arms_out - after) - before - wrapped(arms_in - before)
    _, firsts, approach_of = np.unique(entries, return_index=True, return_inverse=True)
    approaches = approach_names(arms_in[firsts] + np.pi, np.bincount(approach_of, counts).astype(np.intp))
    names = [("", "")] * len(ways)
    for number, approach in enumerate(approaches):
        members = np.flatnonzero(approach_of == number)
        for index, intention in zip(members, intention_names(turns[members], counts[members]), strict=True):
            names[index] = approach, intention
    return names


def _junctions(ways: Sequence[_Way]) -> list[tuple[int, int]]:
    """For each way, the first and last of its points at which it meets, joins or leaves another."""
    trees = [cKDTree(way.typical.points) for way in ways]
    spans = []
    for way in ways:
        points, events = way.typical.points, []
        for other, tree in zip(ways, trees, strict=True):
            gaps, nearest = tree.query(points)
            alongside = np.abs(wrapped(way.typical.headings - other.typical.headings[nearest])) < _ONE_ROAD[1]
            share_a_gate = other.entry == way.entry or other.exit == way.exit
            touching = np.flatnonzero((gaps < _ONE_ROAD[0]) & alongside if share_a_gate else gaps < _CROSSING)
            if len(touching) and len(other.members) >= min(_FEWEST, len(way.members)):
                events += [touching[0]] * (other.entry != way.entry) + [touching[-1]] * (other.exit != way.exit)
        spans.append((int(min(events)), int(max(events))) if events else (0, len(points) - 1))
    return spans


def _arm_heading(trail: Trail, junction: int) -> float:
    """On the last straight stretch before the junction, in the trail's own count of turns."""
    length = _ON_ARM[0] - _ON_ARM[1]
    first = max(junction - _ON_ARM[0], 0)
    while first > 0 and abs(trail.headings[first + length] - trail.headings[first]) > _STRAIGHT:
        first -= 1
    last = min(first + length, max(junction - _ON_ARM[1], first + 5))
    chord = angle_of(trail.points[last] - trail.points[first])
    return float(trail.headings[first] + wrapped(chord - trail.headings[first]))


def _gate_headings(headings: Array, gates: Indices, counts: Indices) -> Array:
    """For each way, the mean over all that share its gate."""
    return angle_of((gates[:, None] == gates) @ (counts[:, None] * direction(headings)))
