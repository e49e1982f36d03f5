"""Who goes first at each place where two movements meet: as the map says, or else as was learned."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from gpmpc_codegen.arrays import Array
from gpmpc_codegen.junction.rules.conflicts import Conflict, Junctions, Side
from gpmpc_codegen.junction.rules.found import FoundYield
from gpmpc_codegen.junction.rules.learning import Learned
from gpmpc_codegen.junction.rules.mapped import Mapped, Ruled
from gpmpc_codegen.junction.rules.marks import Mark
from gpmpc_codegen.junction.rules.streams import Stream

_AS_NEAR = 1.0  # m


class Meeting(NamedTuple):
    streams: tuple[Stream, Stream]
    position: Array
    first: Stream | None
    evidence: str


def find_meetings(junctions: Junctions, learned: Learned, mapped: Mapped | None) -> Iterator[Meeting]:
    by_pair, used = defaultdict(list), set[Ruled]()
    for rule in mapped.ruled if mapped else ():
        by_pair[frozenset((rule.first, rule.second))].append(rule)
    is_complete = bool(mapped and mapped.road_map.is_complete)
    for conflict, verdict in learned.verdicts.items():
        points = {side.stream: side.point for side in conflict.sides}
        streams = conflict.sides[0].stream, conflict.sides[1].stream
        gaps = {each: each.distance(points[each.first], points[each.second]) for each in by_pair[frozenset(points)]}
        nearest = [each for each, gap in gaps.items() if gap < min(gaps.values()) + _AS_NEAR]
        # Under signals, a Lanelet2 map's right of way is what holds while they are off.
        signalled = all(learned.controls[junctions.entry_of[side]].control == "signal" for side in conflict.sides)
        if nearest and (is_complete or not signalled):
            used |= set(nearest)
            first = nearest[0].first if len({each.first for each in nearest}) == 1 else None
            yield Meeting(streams, conflict.position, first, f"the map: {nearest[0].origin}")
        elif is_complete:
            yield Meeting(streams, conflict.position, None, "the map gives neither priority, so each gives way")
        elif mapped and not signalled and (signed := _by_signs(junctions, conflict, learned, mapped)):
            yield Meeting(streams, conflict.position, *signed)
        else:
            yield Meeting(streams, conflict.position, verdict.first.stream if verdict.first else None, verdict.evidence)
    for rule in mapped.ruled if mapped and is_complete else ():
        if rule not in used:  # its lanes are foes, though no recorded vehicles came so near
            yield Meeting((rule.first, rule.second), rule.position, rule.first, f"the map: {rule.origin}")


def _by_signs(
    junctions: Junctions, conflict: Conflict, learned: Learned, mapped: Mapped
) -> tuple[Stream | None, str] | None:
    """A stop or yield sign makes its lane give way to all of the main road, though the map may list only a part."""

    def sign_before(side: Side) -> Mark | None:
        """One that it has just passed, unless it has since joined the traffic that it had to give way to."""
        mark = mapped.last_rule(side.stream, side.point)
        if mark is None or mark.line.control == "priority":
            return None
        first = {each.first for each in mapped.ruled if each.second is side.stream}
        merges = (
            merging for merging, foe in junctions.foe.items() if merging.stream is side.stream and foe.stream in first
        )
        left = junctions.last_left(junctions.passage_of[side])
        return None if any(each.merges and mark.station < each.point <= left for each in merges) else mark

    for side, foe in (conflict.sides, conflict.sides[::-1]):
        sign, is_main = sign_before(foe), learned.controls[junctions.entry_of[side]].control == "priority"
        passed = (each.line.origin for each in mapped.marks[side.stream] if each.station < side.point)
        if sign and sign.line.control == "all-way stop" and sign.line.origin in passed:
            return None, f"the map: they take turns at {sign.line.origin}"
        if sign and sign.line.control in ("yield", "stop") and is_main and not sign_before(side):
            return (
                side.stream,
                f"the map: {sign.line.origin} gives this lane a {sign.line.control} sign, and theirs has none",
            )
    return None


def gives_way_to(stream: Stream, meetings: Sequence[Meeting]) -> list[FoundYield]:
    """A place is named only where it goes first at another meeting with the same movement."""
    by_other = defaultdict(list)
    for each in meetings:
        if stream in each.streams:
            by_other[each.streams[each.streams[0] is stream].name].append(each)
    listed = []
    for name, with_other in sorted(by_other.items()):
        yielding = [each for each in with_other if each.first is not stream]
        everywhere = len(yielding) == len(with_other)
        for each in yielding[:1] if everywhere else yielding:
            at = None if everywhere else each.position.round(1).tolist()
            listed.append(FoundYield(name, at, each.first is None, each.evidence))
    return listed
