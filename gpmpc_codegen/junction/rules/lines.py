"""Stop lines: the map's, or else the learned ones, with the movements that must obey each."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gpmpc_codegen.arrays import Array, cross, dot, left_of, norm
from gpmpc_codegen.junction.rule_settings import SPEED_LIMITS
from gpmpc_codegen.junction.rules.conflicts import Entry
from gpmpc_codegen.junction.rules.crossings import SQUARELY, STAGGER, crossing
from gpmpc_codegen.junction.rules.found import FoundLine
from gpmpc_codegen.junction.rules.learning import Judged
from gpmpc_codegen.junction.rules.mapped import Mapped
from gpmpc_codegen.junction.rules.marks import HALF_LANE, STOPPING, Mark
from gpmpc_codegen.junction.rules.signs import UNSIGNED, Drawn, judged_by
from gpmpc_codegen.junction.rules.stopping import Stopping
from gpmpc_codegen.junction.rules.streams import Stream

_ON_APPROACH = 3.0  # m before its line, where a road's speed limit is read
_IN_LINE = 0.7  # m from a lane's line, within which the next lane's continues it
_NEXT_LANE = 2.0  # m between the ends of two such lines


@dataclass(frozen=True, eq=False)
class Line:
    stations: dict[Stream, float]  # of those that must obey it
    judged: Judged
    placed_by: str
    ends: Array | None = None  # from the driver's left to their right
    is_drawn: bool = False  # by the map

    def miss(self, stream: Stream) -> float:
        return 0.0 if self.ends is None else crossing(stream.movement.lane, self.ends).miss


def drawn_lines(mapped: Mapped, drawn: Mapping[Entry, Drawn], controls: Mapping[Entry, Judged]) -> list[Line]:
    """The lines of neighbouring lanes become one where they are in line. Staggered ones stay apart."""
    lines: list[Line] = []
    for stream in sorted(mapped.marks, key=lambda each: -len(each.tracks)):
        for mark in mapped.marks[stream]:
            if judged := _control_at(stream, mark, drawn, controls):
                ends = _reaching(stream, mark, mapped.marks[stream])
                lines.append(Line({stream: mark.station}, judged, f"the map: {mark.line.origin}", ends, True))
    while pair := next(_continuations(lines), None):
        first, second, joined = pair
        lines = [joined if each is first else each for each in lines if each is not second]
    return lines


def _control_at(
    stream: Stream, mark: Mark, drawn: Mapping[Entry, Drawn], controls: Mapping[Entry, Judged]
) -> Judged | None:
    """A bare marking has the control that was learned for its entry. A log of signals overrules the map's sign."""
    for entry, at_entry in drawn.items():
        levels = (at + at_entry.offset for each, at in entry.stations.items() if each.stream is stream)
        is_its_line = mark.line.control == at_entry.mark.line.control
        if is_its_line and any(abs(each - mark.station) < STAGGER for each in levels):
            return judged_by(mark) if controls[entry].control == mark.line.control else controls[entry]
    return judged_by(mark)


def _reaching(stream: Stream, mark: Mark, others: Sequence[Mark]) -> Array:
    """A rule holds for its lane's drivers even if they pass the end of its line, which is then drawn longer."""
    if any(each.miss <= min(mark.miss, SQUARELY) and abs(each.station - mark.station) < STAGGER for each in others):
        return mark.ends
    lane = stream.movement.lane
    return _extended(mark.ends, lane.place(crossing(lane, mark.ends).station, np.array([-0.5, 0.5])))


def _extended(ends: Array, points: Array) -> Array:
    """Along its own direction, until it is level with all of the points."""
    along = (ends[1] - ends[0]) / norm(ends[1] - ends[0])
    reach = dot(np.vstack([ends, points]) - ends[0], along)
    return np.asarray(ends[0] + np.array([[reach.min()], [reach.max()]]) * along)


def _continuations(lines: Sequence[Line]) -> Iterator[tuple[Line, Line, Line]]:
    """Two lines that are one, and that one."""
    for number, first in enumerate(lines):
        for second in lines[number + 1 :]:
            if first.judged.control == second.judged.control and first.ends is not None and second.ends is not None:
                along, its = (each[1] - each[0] for each in (first.ends, second.ends))
                ends = _extended(first.ends, second.ends)
                places = [each.path.frame(at).position for each, at in second.stations.items()]
                aside = np.abs(cross(along / norm(along), np.array([second.ends.mean(axis=0), *places]) - ends[0]))
                touch = norm(ends[1] - ends[0]) < norm(along) + norm(its) + _NEXT_LANE
                if dot(along, its) > 0.5 * norm(along) * norm(its) and touch and aside.max() < _IN_LINE:
                    yield first, second, replace(first, stations=second.stations | first.stations, ends=ends)


def learned_line(entry: Entry, stopping: Stopping, judged: Judged) -> Line:
    """Square to the traffic, and across all of its lanes."""
    stations = {each.stream: at + stopping.line for each, at in entry.stations.items()}
    frames = [each.path.frame(at) for each, at in stations.items()]
    forward = np.sum([each.tangent for each in frames], axis=0)
    left, middle = left_of(forward / norm(forward)), np.mean([each.position for each in frames], axis=0)
    edges = [
        each.path.place(at, side[each.index(at)]) for each, at in stations.items() for side in (each.left, each.right)
    ]
    across = dot(np.array(edges) - middle, left)
    ends = middle + np.array([[across.max() + HALF_LANE], [across.min() - HALF_LANE]]) * left
    where = f"{stopping.halts} drivers stood just short of it" if stopping.halts else "a guess, as no one stopped there"
    return Line(stations, judged, where, ends)


def first_lines(streams: Sequence[Stream], lines: Sequence[Line], without: Judged) -> dict[str, Line]:
    """For each approach, the line that most of its traffic comes to first; `without` if there is none."""
    firsts = {}
    for approach in dict.fromkeys(each.movement.approach for each in streams):
        on_approach, votes = [each for each in streams if each.movement.approach == approach], Counter[Line]()
        for stream in on_approach:
            if obeyed := {line: line.stations[stream] for line in lines if stream in line.stations}:
                level = [line for line, station in obeyed.items() if station < min(obeyed.values()) + STAGGER]
                votes[min(level, key=lambda line: (line.miss(stream) > SQUARELY, obeyed[line]))] += len(stream.tracks)
        first = votes.most_common(1)[0][0] if votes else Line(dict.fromkeys(on_approach, 0.0), without, "")
        firsts[approach] = _of_the_road(first, on_approach, lines) if without is UNSIGNED else first
    return firsts


def _of_the_road(first: Line, on_approach: Sequence[Stream], lines: Sequence[Line]) -> Line:
    """The rule of a turning lane or a slip road is not the road's, if the traffic that goes straight on has another."""
    straight = max(
        (each for each in on_approach if each.goes_straight), key=lambda each: len(each.tracks), default=None
    )
    if first.judged.control in STOPPING or straight is None or straight in first.stations:
        return first
    obeyed = {line: line.stations[straight] for line in lines if straight in line.stations}
    return min(obeyed, key=obeyed.__getitem__, default=Line({straight: 0.0}, UNSIGNED, ""))


def found_line(line: Line, approach: str | None, lines: Sequence[Line], mapped: Mapped | None) -> FoundLine:
    """`approach` is the one whose own line it is, if any."""
    limit = _speed_limit(line, mapped) if mapped else None
    if line.judged.control == "priority" or line.ends is None:
        return FoundLine(line.judged.control, line.judged.evidence, None, "", limit)
    exempt = [each.name for each in mapped.marks if _is_exempt(each, line, approach, lines, mapped)] if mapped else []
    ends = line.ends.round(1).tolist()
    return FoundLine(line.judged.control, line.judged.evidence, ends, line.placed_by, limit, exempt)


def _is_exempt(stream: Stream, line: Line, approach: str | None, lines: Sequence[Line], mapped: Mapped) -> bool:
    """It passes so near that the controller would obey the line, but in a lane of the map that the line is not for."""
    if stream in line.stations or not line.is_drawn or line.ends is None:
        return False
    passes = [crossing(each, line.ends) for each in (stream.path, stream.movement.lane)]
    if not any(each.is_obeyed(stream.movement.approach == approach) for each in passes):
        return False
    station = passes[0].station
    level = [each for each in lines if abs(each.stations.get(stream, np.inf) - station) < STAGGER]
    if any(each.judged.control == line.judged.control for each in level):
        return False  # the controller takes the one of the two that it crosses
    crosses = line.judged.control in STOPPING and passes[1].miss < SQUARELY
    return mapped.covers(stream, station) and not crosses


def _speed_limit(line: Line, mapped: Mapped) -> float | None:
    limits = [
        round(lane.speed_limit, 2)
        for each, at in line.stations.items()
        for lane in mapped.lanes_at(each, at - _ON_APPROACH, lambda lane: lane.speed_limit)
        if lane.speed_limit and SPEED_LIMITS[0] <= lane.speed_limit <= SPEED_LIMITS[1]
    ]
    return min(limits, default=None)
