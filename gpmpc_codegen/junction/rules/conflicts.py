"""Where movements cross or merge, and the entries by which they come into each junction."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from gpmpc_codegen.arrays import Array, Indices, dot, wrapped
from gpmpc_codegen.junction.rules.streams import STEP, Stream

_TOUCHING = 1.5  # m between the strips that two movements' centres keep to
_ALONGSIDE = 5.0, np.cos(np.radians(15))  # m, and a cosine: in lanes of one road
_PASSING = np.cos(np.radians(30))  # from head-on, within which two that do not cross only pass each other
_MERGED_FOR = 6.0  # m
_AT_END = 3  # stations, within which the view may end before two paths have merged
_NEXT_JUNCTION = 18.0  # m from one conflict to the next,
_AFTER_MERGING = 8.0  # or from a merge, beyond which a conflict belongs to another junction
_LOOK_BACK = 4.0, 10.0, 16.0  # m before a junction, at which two movements may be found on one road
_SAME_ROAD = 14.0, np.radians(30)
_JUNCTION_DEPTH = 20.0  # m between the first conflicts of two movements that come in by one entry
_ONCOMING = np.radians(135)
_TURNING = np.radians(35)


@dataclass(frozen=True, eq=False)
class Side:
    """A conflict, as one of its two movements meets it."""

    stream: Stream
    begins: float  # the station
    point: float  # the station at which the paths meet
    merges: bool


@dataclass(frozen=True, eq=False)
class Conflict:
    sides: tuple[Side, Side]
    position: Array
    grazes: bool  # the two come near, but neither cross nor merge


@dataclass(frozen=True, eq=False)
class Passage:
    """One movement's way through one junction."""

    stream: Stream
    sides: tuple[Side, ...]

    @property
    def begins(self) -> float:
        return self.sides[0].begins

    @property
    def turn(self) -> float:
        return self.stream.heading(self.sides[-1].point + 4) - self.stream.heading(self.begins - _LOOK_BACK[1])


@dataclass(frozen=True, eq=False)
class Entry:
    """A road into a junction."""

    stations: dict[Passage, float]  # on each one's path, of the place where the first conflict of them all begins

    @property
    def straightest(self) -> Passage:
        return min(self.stations, key=lambda passage: abs(passage.turn))

    def heading(self, before: float) -> float:
        """That many metres before its first conflict."""
        return self.straightest.stream.heading(self.stations[self.straightest] - before)

    def faces(self, other: "Entry", before: float = _LOOK_BACK[0]) -> bool:
        return bool(abs(wrapped(self.heading(before) - other.heading(before))) > _ONCOMING)


class Junctions:
    def __init__(self, streams: Sequence[Stream]) -> None:
        pairs = (pair for pair in combinations(streams, 2) if pair[0].movement.approach != pair[1].movement.approach)
        self.conflicts = [conflict for pair in pairs for conflict in _conflicts(*pair)]
        self.foe = {near: other for each in self.conflicts for near, other in (each.sides, each.sides[::-1])}
        self.passages = {each: _passages(each, [side for side in self.foe if side.stream is each]) for each in streams}
        self.passage_of = {
            side: each for on_stream in self.passages.values() for each in on_stream for side in each.sides
        }
        self.entries = list(self._entries())
        self.entry_of = {side: entry for entry in self.entries for each in entry.stations for side in each.sides}

    def foes(self, entry: Entry) -> list[Entry]:
        return list(dict.fromkeys(self.entry_of[self.foe[side]] for each in entry.stations for side in each.sides))

    def turns_across(self, passage: Passage) -> bool:
        """It turns, and crosses oncoming traffic. So it does not matter which side of the road is driven on."""
        return abs(passage.turn) > _TURNING and any(
            not side.merges and self.entry_of[side].faces(self.entry_of[self.foe[side]]) for side in passage.sides
        )

    def is_first(self, entry: Entry) -> bool:
        return any(self.passages[each.stream][0] is each for each in entry.stations)

    def last_left(self, passage: Passage) -> float:
        """The station at which its movement left the junction before this one."""
        earlier = [each for each in self.passages[passage.stream] if each.begins < passage.begins]
        return max(side.point for side in earlier[-1].sides) if earlier else -np.inf

    def _rivals(self, passage: Passage) -> set[Passage]:
        return {self.passage_of[self.foe[side]] for side in passage.sides}

    def _entries(self) -> Iterator[Entry]:
        left = sorted(
            (each for on_stream in self.passages.values() for each in on_stream), key=lambda each: -len(each.sides)
        )
        while left:
            seed = left[0]
            members = {seed: seed.begins}
            for other in left[1:]:
                free = not self._rivals(other) & set(members) and all(
                    each.stream is not other.stream for each in members
                )
                same_junction = any(self._rivals(other) & self._rivals(each) for each in members)
                if free and same_junction and (station := self._level_with(seed, other)) is not None:
                    members[other] = station
            earliest = min(each.begins - station for each, station in members.items())
            yield Entry({each: station + earliest for each, station in members.items()})
            left = [each for each in left if each not in members]

    def _level_with(self, seed: Passage, other: Passage) -> float | None:
        """The station on `other` that is level with the seed's beginning, if they come down one road."""
        for back in _LOOK_BACK:
            place = max(seed.begins - back, 0.0)
            station, offset = map(float, other.stream.path.project(seed.stream.path.frame(place).position))
            heading_error = abs(wrapped(other.stream.heading(station) - seed.stream.heading(place)))
            level = station + seed.begins - place
            nearest = min(self.passages[other.stream], key=lambda each: abs(each.begins - level))
            on_one_road = abs(offset) < _SAME_ROAD[0] and heading_error < _SAME_ROAD[1]
            if on_one_road and nearest is other and abs(other.begins - level) < _JUNCTION_DEPTH:
                return level
        return None


def _conflicts(stream: Stream, other: Stream) -> Iterator[Conflict]:
    edges = np.stack(
        [stream.path.place(stream.stations, stream.right), stream.path.place(stream.stations, stream.left)]
    )
    stations, offsets = other.path.project(edges)
    station = stations.mean(axis=0)
    right, left = (np.interp(station, other.stations, edge) for edge in (other.right, other.left))
    gap = np.maximum(np.maximum(offsets.min(axis=0) - left, right - offsets.max(axis=0)), 0.0)
    gap[(station < 0) | (station > other.path.length)] = np.inf
    cosine = dot(stream.path.frame(stream.stations).tangent, other.path.frame(station).tangent)
    alongside = (gap < _ALONGSIDE[0]) & (cosine > _ALONGSIDE[1])
    near = np.flatnonzero((gap < _TOUCHING) | alongside)
    for run in np.split(near, np.flatnonzero(np.diff(near) > 3) + 1) if len(near) else ():
        run = _without_passing(run, cosine, offsets.mean(axis=0))
        if len(run) and gap[run].min() < _TOUCHING:
            merges = bool(STEP * alongside[run].sum() >= _MERGED_FOR)
            meeting = run[np.argmax((gap[run] < gap[run].min() + 0.3) | (merges & alongside[run]))]
            touching = run[: max(np.searchsorted(run, meeting), 1)] if merges else run
            sides = (
                Side(stream, stream.stations[run[0]], stream.stations[meeting], merges),
                Side(other, float(station[touching].min()), float(station[meeting]), merges),
            )
            before, after = offsets.mean(axis=0)[[max(run[0] - 1, 0), min(run[-1] + 1, len(gap) - 1)]]
            grazes = not merges and run[-1] < len(gap) - _AT_END and bool(before * after > 0)
            yield Conflict(sides, stream.path.frame(stream.stations[meeting]).position, grazes)


def _without_passing(run: Indices, cosine: Array, offsets: Array) -> Indices:
    """Oncoming traffic that keeps to its side is no conflict, however near to the centre line it drives."""
    crosses = offsets[run[0]] * offsets[run[-1]] < 0
    meeting = np.flatnonzero(cosine[run] > -(_ALONGSIDE[1] if crosses else _PASSING))
    return run[meeting[0] : meeting[-1] + 1] if len(meeting) else run[:0]


def _passages(stream: Stream, sides: list[Side]) -> list[Passage]:
    groups: list[list[Side]] = []
    for side in sorted(sides, key=lambda each: each.begins):
        last = groups[-1] if groups else []
        merged = min((each.point for each in last if each.merges), default=np.inf)
        if not last or side.begins > min(last[-1].begins + _NEXT_JUNCTION, merged + _AFTER_MERGING):
            groups.append([])
        groups[-1].append(side)
    return [Passage(stream, tuple(group)) for group in groups]
