"""The control at each entry of a junction, as far as the map settles it."""

from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

from gpmpc_codegen.junction.rules.conflicts import Entry, Junctions, Passage
from gpmpc_codegen.junction.rules.learning import Judged
from gpmpc_codegen.junction.rules.mapped import Mapped
from gpmpc_codegen.junction.rules.marks import HALF_LANE, REACH, Mark

UNSIGNED = Judged("priority", "the map has no sign for its lanes")

_INSIDE_ENTRY = 6.0  # m beyond the last of an entry's conflicts that begins, up to which a line is still the entry's
_BEFORE_TURNING = 20.0  # m before an entry's first conflict
_ON_APPROACH = 4.0  # m before an entry's first conflict


class Drawn(NamedTuple):
    """The map's line for an entry."""

    mark: Mark
    offset: float  # m from the entry's first conflict

    @property
    def judged(self) -> Judged | None:
        return judged_by(self.mark)


def judged_by(mark: Mark) -> Judged | None:
    return Judged(mark.line.control, f"the map: {mark.line.origin}") if mark.line.control else None


def drawn_for(junctions: Junctions, mapped: Mapped) -> dict[Entry, Drawn]:
    """A rule that only a turning lane has does not become the rule of the whole road."""
    found = {}
    for entry in junctions.entries:
        by_passage = {each: _drawn_on(junctions, each, at, mapped) for each, at in entry.stations.items()}
        votes = Counter[str | None]()
        for passage, drawn in by_passage.items():
            votes[drawn.mark.line.control if drawn else ""] += _weight(junctions, passage)
        usual = votes.most_common(1)[0][0]
        if alike := [each for each in by_passage.values() if each and each.mark.line.control == usual]:
            found[entry] = min(alike, key=lambda each: abs(each.offset))
    return found


def _weight(junctions: Junctions, passage: Passage) -> int:
    """Those who turn across oncoming traffic give way on a main road too, so they only count if no one else does."""
    return 1 if junctions.turns_across(passage) else 100 * len(passage.stream.tracks)


def _drawn_on(junctions: Junctions, passage: Passage, first_conflict: float, mapped: Mapped) -> Drawn | None:
    first = max(first_conflict - REACH, junctions.last_left(passage) - HALF_LANE)
    last = max(first_conflict + _INSIDE_ENTRY, passage.sides[-1].begins)
    near = [each for each in mapped.marks[passage.stream] if first < each.station < last]
    best = min(near, key=lambda each: (not each.line.control, abs(each.station - first_conflict)), default=None)
    return Drawn(best, best.station - first_conflict) if best else None


def _is_mapped(entry: Entry, mapped: Mapped) -> bool:
    return any(mapped.covers(each.stream, at - _ON_APPROACH) for each, at in entry.stations.items())


def _has_no_sign(entry: Entry, mapped: Mapped) -> bool:
    return _is_mapped(entry, mapped) and not any(each.stream in mapped.begins_beyond for each in entry.stations)


def _crossing_roads(junctions: Junctions, entry: Entry) -> list[Entry]:
    """Not the oncoming one, though its turn may be well under way where its first conflict begins."""
    return [each for each in junctions.foes(entry) if not (entry.faces(each) or entry.faces(each, _BEFORE_TURNING))]


def has_road_to_itself(junctions: Junctions, entry: Entry, mapped: Mapped) -> bool:
    """It has no sign, and meets only oncoming traffic and that of driveways which the map leaves out."""
    crossing = _crossing_roads(junctions, entry)
    return _has_no_sign(entry, mapped) and not any(_is_mapped(each, mapped) for each in crossing)


def unsigned_entries(
    junctions: Junctions, mapped: Mapped, drawn: Mapping[Entry, Drawn], learned: Mapping[Entry, Judged]
) -> list[Entry]:
    """Those of a main road: the map has the signs of the roads that cross it, and none for its own lanes.

    A map may have left a sign out. So unless all crossing roads have one, what the drivers clearly show is kept.
    """

    def is_signed(entry: Entry) -> bool:
        return entry in drawn and drawn[entry].mark.line.control in ("yield", "stop")

    def is_slip_road(entry: Entry) -> bool:
        return all(not each.stream.goes_straight and all(side.merges for side in each.sides) for each in entry.stations)

    found = []
    for entry in junctions.entries:
        crossing = _crossing_roads(junctions, entry)
        has_rule = entry in drawn and drawn[entry].judged
        if not has_rule and any(map(is_signed, crossing)) and _has_no_sign(entry, mapped) and not is_slip_road(entry):
            all_have_signs = all(is_signed(each) or not _is_mapped(each, mapped) for each in crossing)
            found += [entry] * (all_have_signs or not learned[entry].is_shown)
    return found
