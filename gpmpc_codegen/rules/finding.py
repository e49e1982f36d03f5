"""A junction's rules: from the map where it has them, and otherwise from the recordings."""

from collections.abc import Sequence

from gpmpc_codegen.maps.road_map import RoadMap
from gpmpc_codegen.recordings.movements import Movement, group_by_movement
from gpmpc_codegen.recordings.reading import Recordings
from gpmpc_codegen.rules.conflicts import Entry, Junctions
from gpmpc_codegen.rules.found import FoundMovement, FoundRules
from gpmpc_codegen.rules.learning import Judged, learn
from gpmpc_codegen.rules.lights import Lights, Match
from gpmpc_codegen.rules.lines import Line, drawn_for, drawn_lines, first_lines, found_line, learned_line
from gpmpc_codegen.rules.mapped import Mapped
from gpmpc_codegen.rules.meetings import find_meetings, gives_way_to
from gpmpc_codegen.rules.stopping import Stopping, learn_line, watch
from gpmpc_codegen.rules.streams import Stream, follow


def find_rules(recordings: Recordings, movements: Sequence[Movement], road_map: RoadMap | None = None) -> FoundRules:
    groups = group_by_movement(recordings.tracks)
    streams = [follow(each, groups[each.approach, each.intention], recordings.period) for each in movements]
    junctions, lights = Junctions(streams), Lights(recordings)
    mapped = Mapped(road_map, streams) if road_map else None
    drawn = drawn_for(junctions, mapped) if mapped else {}
    stopping = {
        entry: watch(junctions, entry, *((drawn[entry].offset, 0) if entry in drawn else learn_line(junctions, entry)))
        for entry in junctions.entries
    }
    known = {entry: logged for entry in stopping if (logged := _logged(junctions, entry, stopping[entry], lights))}
    known |= {entry: each.crossed.judged for entry, each in drawn.items() if each.crossed.judged}
    learned = learn(junctions, stopping, known)

    lines = list(drawn_lines(mapped, drawn, learned.controls)) if mapped else []
    for entry, judged in learned.controls.items():
        # Inside a large junction, a line that nothing shows would only stop the ego in the way of others.
        is_needed = judged.is_shown or junctions.is_first(entry)
        if is_needed and entry not in drawn and not (road_map and road_map.is_complete):
            lines.append(learned_line(entry, stopping[entry], judged))
    firsts, meetings = first_lines(streams, lines), list(find_meetings(junctions, learned, mapped))
    others = [each for each in lines if each not in firsts.values() and each.judged.control != "priority"]
    signals = {each.name: _signal(each, lines, lights, mapped) or Match("", "") for each in streams}

    def movement(stream: Stream) -> FoundMovement:
        yields, (signal, evidence) = gives_way_to(stream, meetings), signals[stream.name]
        drawn_red = road_map.red_during(signal) if road_map else None
        red, green_evidence = (drawn_red, "the map") if drawn_red else lights.red_during(signal)
        apart = list(dict.fromkeys(each.to for each in yields if signals[each.to].signal in red))
        return FoundMovement(yields, signal or None, evidence, apart, green_evidence * bool(apart))

    return FoundRules(
        {name: found_line(line, mapped) for name, line in firsts.items()},
        [found_line(each, mapped) for each in others],
        {each.name: movement(each) for each in streams},
    )


def _logged(junctions: Junctions, entry: Entry, stopping: Stopping, lights: Lights) -> Judged | None:
    """Only at a first entry: farther on, traffic keeps a signal's rhythm though none stands there."""
    if not (junctions.is_first(entry) and stopping.stopped):
        return None
    matches = (lights.match(each.stream, at + stopping.line) for each, at in entry.stations.items())
    signals = ", ".join(dict.fromkeys(each.signal for each in matches if each))
    return Judged("signal", f"its drivers obey the logged signals: {signals}") if signals else None


def _signal(stream: Stream, lines: Sequence[Line], lights: Lights, mapped: Mapped | None) -> Match | None:
    """That of its first signalled line. SUMO's networks and logs use the same names, but Lanelet2's do not."""
    stations = [each.stations[stream] for each in lines if stream in each.stations and each.judged.control == "signal"]
    if not stations:
        return None
    lanes = mapped.lanes_at(stream, min(stations), lambda lane: lane.signal) if mapped else []
    drawn = Match(str(lanes[0].signal), "the map") if lanes else None
    if mapped and mapped.road_map.is_complete:
        return drawn
    return lights.match(stream, min(stations)) or drawn
