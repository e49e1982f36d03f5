"""Comparing each line, control and priority of [rules] with what the recorded drivers did."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from gpmpc_codegen.arrays import Array
from gpmpc_codegen.junction.rule_settings import LineRule, Rules
from gpmpc_codegen.junction.rules.conflicts import Entry, Passage, Side
from gpmpc_codegen.junction.rules.crossings import BESIDE_LINE, STAGGER, crossing, obeyed_lines
from gpmpc_codegen.junction.rules.encounters import Waiting
from gpmpc_codegen.junction.rules.learning import Learned, Verdict, learn
from gpmpc_codegen.junction.rules.marks import REACH, STOPPING
from gpmpc_codegen.junction.rules.observed import Observed
from gpmpc_codegen.junction.rules.stopping import Stopping, foremost_halts, learn_line, watch, watch_line
from gpmpc_codegen.junction.rules.streams import Stream

Kind = Literal["line position", "line missed", "control", "priority"]

_FEWEST = 5  # drivers, for a disagreement to rest on them
_CLEARLY = 3  # times as many must have waited against a priority as in keeping with it
_EARLIER = 5.0  # m between two conflicts, from which a driver passes one before the other
_SEARCHED = -25.0, 20.0  # m from a line, for the place where its drivers stood
_AT_LINE = -4.0, 3.0  # m from a line, between which drivers stand who stop for it
_ROLLING = 0.25  # of the drivers with the road to themselves: if no more stop, they see no stop sign
_NEXT_LANES = 12.0  # m beside a line, within which a movement is on the line's road
_NEAR_ENTRY = 15.0  # m between a line and the place where drivers stop, for it to be theirs


@dataclass(frozen=True)
class Disagreement:
    kind: Kind
    rule: str  # its key in gpmpc.toml
    movements: list[str]  # whose drivers disagree with it
    message: str
    distance: float | None = None  # m: from a line to where they stood, which is positive beyond it; or to their path


@dataclass(frozen=True, eq=False)
class _Line:
    key: str
    approach: str | None
    rule: LineRule
    stations: dict[Stream, float]  # of those that obey it


def check_rules(rules: Rules, seen: Observed) -> list[Disagreement]:
    lines = _lines(rules, seen.streams)
    stopping = {
        entry: watch(seen.junctions, entry, *learn_line(seen.junctions, entry)) for entry in seen.junctions.entries
    }
    learned = learn(seen.junctions, stopping, seen.logged(stopping))
    found = list(_missed_marks(seen))
    for line in lines:
        found += [*_missed(line, lines, seen), *(list(_misplaced(line, lines, seen)) or _rolled_through(line, seen))]
    judged = {each.rule for each in found}  # where a line is out of place, no one seems to stop at it
    found += [each for each in _controls(rules, lines, seen, stopping, learned) if each.rule not in judged]
    return [*found, *_priorities(rules, lines, seen, learned)]


def _lines(rules: Rules, streams: Sequence[Stream]) -> list[_Line]:
    lines = [_Line(f"rules.approaches.{name}", name, rule, {}) for name, rule in rules.approaches.items()]
    lines += [_Line(f"rules.lines[{number}]", None, rule, {}) for number, rule in enumerate(rules.lines)]
    for stream in streams:
        obeyed = obeyed_lines(stream.movement.lane, rules, stream.movement.approach, stream.name, np.zeros(2))
        for line in lines:
            if any(rule is line.rule for rule, _ in obeyed):
                line.stations[stream] = crossing(stream.path, np.array(line.rule.stop_line)).station
    return [each for each in lines if each.rule.control != "priority"]


def _told(kind: Kind, rule: str, streams: Sequence[Stream], words: str, distance: float | None = None) -> Disagreement:
    names = list(dict.fromkeys(each.name for each in streams))
    return Disagreement(kind, rule, names, f"{rule}: {words}", distance and round(distance, 1))


def _missed_marks(seen: Observed) -> Iterator[Disagreement]:
    for stream, mark in seen.mapped.begins_beyond.items() if seen.mapped else ():
        words = (
            f"the tracks of {stream.name} begin {-mark.station:.0f} m beyond the line of {mark.line.origin}, so its "
            f"'{mark.line.control}' is not among the rules of that route. Record more of the approach."
        )
        yield _told("line missed", "recordings.map", [stream], words, -mark.station)
    for stream, marks in seen.mapped.marks.items() if seen.mapped else ():
        for mark in (each for each in marks if each.line.control not in (None, "priority")):
            if (
                min(each.miss for each in marks if abs(each.station - mark.station) < STAGGER)
                == mark.miss
                > BESIDE_LINE
            ):
                words = (
                    f"the drivers of {stream.name} pass {mark.miss:.1f} m beside the line of {mark.line.origin}, which "
                    "holds for their lane. Check that line in the map, and that the line in [rules] crosses their path."
                )
                yield _told("line missed", "recordings.map", [stream], words, mark.miss)


def _missed(line: _Line, lines: Sequence[_Line], seen: Observed) -> Iterator[Disagreement]:
    """A movement that turns off before the line does not miss it, and nor does one whose lane has another."""
    on_approach = [each for each in seen.streams if each.movement.approach == line.approach]
    if not line.stations and (on_approach or line.approach is None):
        words = (
            "no recorded movement crosses its stop_line. Draw it across their lanes, from the driver's left to right."
        )
        yield _told("line missed", line.key, on_approach, words)
        return
    for stream in (each for each in on_approach if each not in line.stations and each.name not in line.rule.except_for):
        passed = crossing(stream.movement.lane, np.array(line.rule.stop_line))
        gaps = (each.stations[stream] - passed.station for each in lines if stream in each.stations)
        goes_on = passed.is_forwards and passed.is_in_view and passed.station < stream.movement.lane.length - STAGGER
        has_another = any(-_NEAR_ENTRY < each < REACH for each in gaps)
        has_none = seen.mapped and seen.mapped.is_unsigned(stream, passed.station)
        if goes_on and passed.miss < _NEXT_LANES and not has_another and not has_none:
            words = (
                f"{stream.name} passes {passed.miss:.1f} m beside its stop_line, so the ego would not obey it there. "
                "Draw the line across that lane too, or name the movement in except_for."
            )
            yield _told("line missed", line.key, [stream], words, passed.miss)


def _passage_after(stream: Stream, station: float, seen: Observed) -> Passage | None:
    return next((each for each in seen.junctions.passages[stream] if each.sides[-1].point > station), None)


def _misplaced(line: _Line, lines: Sequence[_Line], seen: Observed) -> Iterator[Disagreement]:
    def halts(stream: Stream) -> Array:
        """From the line, and without those that another line explains."""
        offsets = stream.halts - line.stations[stream]
        for other in (each.stations[stream] - line.stations[stream] for each in lines if stream in each.stations):
            if abs(other) > STAGGER:
                offsets = offsets[(offsets < other / 2) == (other > 0)]
        return offsets[(offsets > _SEARCHED[0]) & (offsets < _SEARCHED[1])]

    def waits_inside(stream: Stream) -> bool:
        passage = _passage_after(stream, line.stations[stream], seen)
        return bool(passage and seen.junctions.turns_across(passage))

    plain = [each for each in line.stations if not waits_inside(each)]
    streams = plain if sum(len(halts(each)) for each in plain) >= _FEWEST else list(line.stations)
    places = np.concatenate([[], *map(halts, streams)])
    if len(foremost := foremost_halts(places)) < _FEWEST:
        return
    place = float(np.median(foremost))
    there, here = (np.count_nonzero((places > at - 2.5) & (places < at + 2.5)) for at in (place, -0.5))
    # After a stop, many creep on to see, and stand again. No one does so at a red light.
    is_beyond = (
        place > _AT_LINE[1] and streams is plain and here < (there if line.rule.control == "signal" else there / 2)
    )
    if is_beyond or (place < _AT_LINE[0] and here < there / 2):
        words = (
            f"{there} drivers stood about {abs(place):.1f} m {'beyond' if place > 0 else 'short of'} its stop_line, "
            f"and {here} at it. Check the line against rules.png and the site."
        )
        yield _told("line position", line.key, streams, words, place)


def _rolled_through(line: _Line, seen: Observed) -> Iterator[Disagreement]:
    places = {way: at for stream, at in line.stations.items() if (way := _passage_after(stream, at, seen))}
    if line.rule.control in ("stop", "all-way stop") and places:
        stopping = watch_line(seen.junctions, places)
        free_ones_roll = stopping.free >= _FEWEST and stopping.free_stopped <= _ROLLING * stopping.free
        if free_ones_roll or (stopping.vehicles >= _FEWEST and stopping.stopped <= _ROLLING * stopping.vehicles):
            words = (
                f"its control is '{line.rule.control}', but only {stopping.stopped} of {stopping.vehicles} "
                f"drivers stopped, and {stopping.free_stopped} of the {stopping.free} who met no one. "
                "Check the sign at the site."
            )
            yield _told("control", line.key, [each.stream for each in places], words)


def _controls(
    rules: Rules, lines: Sequence[_Line], seen: Observed, stopping: Mapping[Entry, Stopping], learned: Learned
) -> Iterator[Disagreement]:
    """What the drivers at an entry clearly show, against the strongest line that most of them obey there."""
    for entry, shown in learned.controls.items():
        places = {each.stream: at + stopping[entry].line for each, at in entry.stations.items()}
        busiest = max(places, key=lambda each: len(each.tracks))
        if (
            not shown.is_shown
            or stopping[entry].vehicles < _FEWEST
            or busiest.movement.approach not in rules.approaches
        ):
            continue
        gaps = {each: each.stations[busiest] - places[busiest] for each in lines if busiest in each.stations}
        near = [each for each, gap in gaps.items() if -_NEAR_ENTRY < gap < REACH]
        line = min(near, key=lambda each: (each.rule.control not in STOPPING, abs(gaps[each])), default=None)
        control = line.rule.control if line else "priority"
        is_the_road = seen.junctions.is_first(entry) and any(each.goes_straight for each in places)
        if line and line.approach is None:  # the road's own rule may be another
            is_the_road &= all(each in line.stations for each in places)
        differs = {
            "signal": control != "signal" and is_the_road,
            "yield": control == "priority" and seen.junctions.is_first(entry),
            "priority": control == "yield" and is_the_road and bool(line and gaps[line] < _NEAR_ENTRY),
        }.get(shown.control, control not in STOPPING)
        if differs:
            words = (
                f"its control is '{control}', but its drivers behave as at '{shown.control}': {shown.evidence}. "
                "Check the signs at the site."
            )
            yield _told(
                "control", line.key if line else f"rules.approaches.{busiest.movement.approach}", [*places], words
            )


def _priorities(rules: Rules, lines: Sequence[_Line], seen: Observed, learned: Learned) -> Iterator[Disagreement]:
    """Pooled over the movements of two roads, since those of one pair seldom meet often enough."""
    junctions, priorities = seen.junctions, defaultdict[object, dict[Side, Verdict]](dict)
    for conflict, verdict in learned.verdicts.items():
        x, y = conflict.position.tolist()
        for side, foe in (conflict.sides, conflict.sides[::-1]):
            if rules.has_priority(side.stream.name, foe.stream.name, (x, y)):
                priorities[junctions.entry_of[side], junctions.entry_of[foe]][side] = verdict
    yielding = [junctions.foe[side] for sides in priorities.values() for side in sides]

    def earlier(side: Side) -> list[Side]:
        """Where it had to give way before it comes to another's line, as at its own entry of a roundabout.

        Those who waited there could not have gone first here.
        """
        foe = junctions.foe[side]
        if not any(0 < foe.point - each.stations.get(foe.stream, np.inf) < REACH for each in lines):
            return []
        return [each for each in yielding if each.stream is side.stream and each.point < side.point - _EARLIER]

    def waits(sides: Sequence[Side]) -> tuple[int, int]:
        """How many drivers waited though they have priority, and how many for those who have."""
        against = (learned.waiting[side].difference(*map(learned.waiting.__getitem__, earlier(side))) for side in sides)
        kept = (learned.waiting[junctions.foe[each]] for each in sides)
        return len(Waiting().union(*against)), len(Waiting().union(*kept))

    def evidence(sides: Sequence[Side]) -> str:
        against, kept = waits(sides)
        is_clear = against >= max(_FEWEST, _CLEARLY * kept)
        return f"its drivers did the opposite {against} times, and kept to it {kept} times" * is_clear

    def shown_by_roads(side: Side, verdict: Verdict) -> str:
        against, kept = waits([side])
        is_opposite = verdict.first is junctions.foe[side] and against >= kept and not earlier(side)
        return f"for {side.stream.name} the recordings show the opposite: {verdict.evidence}" * is_opposite

    for verdicts in priorities.values():
        pooled = evidence(list(verdicts))
        reasons = {
            side: pooled or evidence([side]) or shown_by_roads(side, verdict) for side, verdict in verdicts.items()
        }
        if sides := [side for side, reason in reasons.items() if reason]:
            firsts, seconds = [each.stream for each in sides], [junctions.foe[each].stream for each in sides]
            names = [", ".join(dict.fromkeys(each.name for each in streams)) for streams in (seconds, firsts)]
            words = (
                f"the rule is that {names[0]} must give way to {names[1]}, but {reasons[sides[0]]}. "
                "The ego counts on a priority, so check this one at the site."
            )
            yield _told("priority", f'rules.movements."{seconds[0].name}".gives_way_to', [*firsts, *seconds], words)
