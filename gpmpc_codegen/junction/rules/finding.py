"""A junction's rules: from the map where it has them, and otherwise from the recordings."""

from collections.abc import Iterator, Mapping, Sequence
from math import inf

from gpmpc_codegen.junction.rules.conflicts import Entry
from gpmpc_codegen.junction.rules.crossings import STAGGER
from gpmpc_codegen.junction.rules.found import FoundMovement, FoundRules
from gpmpc_codegen.junction.rules.learning import Judged, Learned, learn
from gpmpc_codegen.junction.rules.lights import Match
from gpmpc_codegen.junction.rules.lines import Line, drawn_lines, first_lines, found_line, learned_line
from gpmpc_codegen.junction.rules.marks import REACH, STOPPING
from gpmpc_codegen.junction.rules.meetings import find_meetings, gives_way_to
from gpmpc_codegen.junction.rules.observed import Observed
from gpmpc_codegen.junction.rules.signs import UNSIGNED, Drawn, drawn_for, has_road_to_itself, unsigned_entries
from gpmpc_codegen.junction.rules.stopping import Stopping, learn_line, watch
from gpmpc_codegen.junction.rules.streams import Stream

_ALONE = Judged("priority", "none of its traffic was seen to cross or join any other")


def find_rules(seen: Observed) -> FoundRules:
    junctions, mapped = seen.junctions, seen.mapped
    drawn = drawn_for(junctions, mapped) if mapped else {}
    stopping = {
        entry: watch(junctions, entry, *((drawn[entry].offset, 0) if entry in drawn else learn_line(junctions, entry)))
        for entry in junctions.entries
    }
    learned = _controls_and_verdicts(seen, stopping, drawn)
    lines = drawn_lines(mapped, drawn, learned.controls) if mapped else []
    if not (mapped and mapped.road_map.is_complete):
        undrawn = {entry: judged for entry, judged in learned.controls.items() if entry not in drawn}
        lines += list(_learned_lines(seen, undrawn, stopping, lines))
    firsts = first_lines(seen.streams, lines, UNSIGNED if mapped and mapped.has_signs else _ALONE)
    meetings = list(find_meetings(junctions, learned, mapped))
    others = [each for each in lines if each not in firsts.values() and each.judged.control != "priority"]
    signals = {each.name: _signal(seen, each, lines) or Match("", "") for each in seen.streams}

    def movement(stream: Stream) -> FoundMovement:
        yields, (signal, evidence) = gives_way_to(stream, meetings), signals[stream.name]
        red, green_evidence = _red_during(seen, signal)
        apart = list(dict.fromkeys(each.to for each in yields if signals[each.to].signal in red))
        return FoundMovement(yields, signal or None, evidence, apart, green_evidence * bool(apart))

    return FoundRules(
        {name: found_line(line, name, lines, mapped) for name, line in firsts.items()},
        [found_line(each, None, lines, mapped) for each in others],
        {each.name: movement(each) for each in seen.streams},
    )


def _controls_and_verdicts(seen: Observed, stopping: Mapping[Entry, Stopping], drawn: Mapping[Entry, Drawn]) -> Learned:
    """A log of signals overrules a map that has none: its signs are those that hold while the signals are off."""
    logged = seen.logged(stopping)
    signs = {entry: each.judged for entry, each in drawn.items() if each.judged}
    known = logged | signs if any(each.control == "signal" for each in signs.values()) else signs | logged
    learned = learn(seen.junctions, stopping, known)
    if not seen.mapped or seen.mapped.road_map.is_complete:
        return learned
    unsigned = [
        each for each in unsigned_entries(seen.junctions, seen.mapped, drawn, learned.controls) if each not in known
    ]
    return learn(seen.junctions, stopping, dict.fromkeys(unsigned, UNSIGNED) | known) if unsigned else learned


def _learned_lines(
    seen: Observed, controls: Mapping[Entry, Judged], stopping: Mapping[Entry, Stopping], drawn: Sequence[Line]
) -> Iterator[Line]:
    """For the entries that have no line in the map. One that is not needed would only stop the ego in others' way."""
    signed = {stream.movement.approach for each in drawn for stream in each.stations}
    signed |= {
        each.stream.movement.approach for entry in controls if controls[entry] is UNSIGNED for each in entry.stations
    }
    for entry, judged in controls.items():
        line, is_first = learned_line(entry, stopping[entry], judged), seen.junctions.is_first(entry)
        if not (seen.mapped and seen.mapped.has_signs):
            is_needed = judged.is_shown or is_first
        elif judged.is_shown:  # but those who queue for the map's line, or have just left it, stop for that one
            gaps = (each.stations.get(passage, inf) - at for each in drawn for passage, at in line.stations.items())
            is_needed = (judged.control in STOPPING or is_first) and not any(
                -2 * STAGGER < each < REACH for each in gaps
            )
        else:
            has_no_rule = is_first and signed.isdisjoint(each.movement.approach for each in line.stations)
            is_needed = has_no_rule and not has_road_to_itself(seen.junctions, entry, seen.mapped)
        if is_needed:
            yield line


def _signal(seen: Observed, stream: Stream, lines: Sequence[Line]) -> Match | None:
    """That of its first signalled line. SUMO's networks and logs use the same names, but Lanelet2's do not."""
    stations = [each.stations[stream] for each in lines if stream in each.stations and each.judged.control == "signal"]
    if not stations:
        return None
    lanes = seen.mapped.lanes_at(stream, min(stations), lambda lane: lane.signal) if seen.mapped else []
    drawn = Match(str(lanes[0].signal), "the map") if lanes else None
    if drawn and seen.mapped and seen.mapped.road_map.is_complete:
        return drawn
    return seen.lights.match(stream, min(stations)) or drawn


def _red_during(seen: Observed, signal: str) -> tuple[frozenset[str], str]:
    """The signals that are red whenever this one is green. The program that ran may not be the map's."""
    if drawn := seen.mapped.road_map.red_during(signal) if seen.mapped else None:
        denied = drawn & seen.lights.going_during(signal)
        return drawn - denied, "the map" + ", less those that the log shows going with it" * bool(denied)
    return seen.lights.red_during(signal)
