"""Stop lines: the map's, or else the learned ones, with the movements that cross each."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpmpc_codegen.arrays import dot, left_of, norm
from gpmpc_codegen.project.rule_settings import SPEED_LIMITS
from gpmpc_codegen.rules.conflicts import Entry, Junctions
from gpmpc_codegen.rules.found import FoundLine
from gpmpc_codegen.rules.learning import Judged
from gpmpc_codegen.rules.mapped import Crossed, Mapped
from gpmpc_codegen.rules.stopping import Stopping
from gpmpc_codegen.rules.streams import Stream

_BEFORE_ENTRY, _INSIDE_ENTRY = 35.0, 6.0  # m from an entry's first conflict, between which a map's line is its own
_HALF_LANE = 1.6  # m
_ON_APPROACH = 3.0  # m before its line, where a road's speed limit is read


@dataclass(frozen=True, eq=False)
class Line:
    stations: dict[Stream, float]
    judged: Judged
    placed_by: str


class Drawn(NamedTuple):
    """The map's line for an entry."""

    crossed: Crossed
    offset: float  # m from the entry's first conflict


def drawn_for(junctions: Junctions, mapped: Mapped) -> dict[Entry, Drawn]:
    found = {}
    for entry in junctions.entries:
        near = [
            Drawn(each, each.station - at)
            for passage, at in entry.stations.items()
            for each in mapped.crossed[passage.stream]
            if max(at - _BEFORE_ENTRY, junctions.last_left(passage) - _HALF_LANE) < each.station < at + _INSIDE_ENTRY
        ]
        if near:
            found[entry] = min(near, key=lambda each: abs(each.offset))
    return found


def drawn_lines(mapped: Mapped, drawn: Mapping[Entry, Drawn], controls: Mapping[Entry, Judged]) -> Iterator[Line]:
    """Movements share a line if they cross one element of the map, or if its lanes' elements are of one entry."""
    groups: list[tuple[set[object], dict[Stream, Crossed]]] = []
    for stream, own in mapped.crossed.items():
        for crossed in own:
            keys: set[object] = {*crossed.lines, *_entries_at(stream, crossed, drawn, mapped.road_map.is_complete)}
            shared = [group for group in groups if group[0] & keys]
            groups = [group for group in groups if group not in shared]
            members = {each: line for _, group in shared for each, line in group.items()}
            groups.append((keys.union(*(group[0] for group in shared)), members | {stream: crossed}))
    for keys, members in groups:
        strongest = max(members.values(), key=lambda each: each.strength)
        learned = next((controls[each] for each in drawn if each in keys), None)
        if (judged := strongest.judged or learned) and (learned or strongest.lines[0].links):
            stations = {each: own.station for each, own in members.items()}
            yield Line(stations, judged, f"the map: {strongest.lines[0].origin}")


def _entries_at(stream: Stream, crossed: Crossed, drawn: Mapping[Entry, Drawn], whole_roads: bool) -> Iterator[Entry]:
    for entry, own in drawn.items():
        stations = (at + own.offset for each, at in entry.stations.items() if each.stream is stream)
        level = not whole_roads and any(abs(each - crossed.station) < _INSIDE_ENTRY for each in stations)
        if level or set(own.crossed.lines) & set(crossed.lines):
            yield entry


def learned_line(entry: Entry, stopping: Stopping, judged: Judged) -> Line:
    where = f"{stopping.halts} drivers stood just short of it" if stopping.halts else "a guess, as no one stopped there"
    return Line({each.stream: at + stopping.line for each, at in entry.stations.items()}, judged, where)


def first_lines(streams: Sequence[Stream], lines: Sequence[Line]) -> dict[str, Line]:
    """For each approach, the line that most of its traffic comes to first."""
    firsts = {}
    for approach in dict.fromkeys(each.movement.approach for each in streams):
        own, votes = [each for each in streams if each.movement.approach == approach], Counter[Line]()
        for stream in own:
            if crossed := {line: line.stations[stream] for line in lines if stream in line.stations}:
                votes[min(crossed, key=crossed.__getitem__)] += len(stream.tracks)
        alone = Judged("priority", "none of its traffic was seen to cross or join any other")
        firsts[approach] = votes.most_common(1)[0][0] if votes else Line(dict.fromkeys(own, 0.0), alone, "")
    return firsts


def found_line(line: Line, mapped: Mapped | None) -> FoundLine:
    """Square to the traffic, and across all of its lanes."""
    limit = _speed_limit(line, mapped) if mapped else None
    if line.judged.control == "priority":
        return FoundLine(line.judged.control, line.judged.evidence, None, "", limit)
    frames = [each.path.frame(at) for each, at in line.stations.items()]
    forward = np.sum([each.tangent for each in frames], axis=0)
    left, middle = left_of(forward / norm(forward)), np.mean([each.position for each in frames], axis=0)
    edges = [
        each.path.place(at, side[each.index(at)])
        for each, at in line.stations.items()
        for side in (each.left, each.right)
    ]
    across = dot(np.array(edges) - middle, left)
    ends = middle + np.array([[across.max() + _HALF_LANE], [across.min() - _HALF_LANE]]) * left
    return FoundLine(line.judged.control, line.judged.evidence, ends.round(1).tolist(), line.placed_by, limit)


def _speed_limit(line: Line, mapped: Mapped) -> float | None:
    limits = [
        round(lane.speed_limit, 2)
        for each, at in line.stations.items()
        for lane in mapped.lanes_at(each, at - _ON_APPROACH, lambda lane: lane.speed_limit)
        if lane.speed_limit and SPEED_LIMITS[0] <= lane.speed_limit <= SPEED_LIMITS[1]
    ]
    return min(limits, default=None)
