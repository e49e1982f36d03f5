"""All that was seen at a site, in the form from which rules are found and against which they are checked."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from gpmpc_codegen.junction.maps.road_map import RoadMap
from gpmpc_codegen.junction.recordings.movements import Movement, group_by_movement
from gpmpc_codegen.junction.recordings.reading import Recordings
from gpmpc_codegen.junction.rules.conflicts import Entry, Junctions
from gpmpc_codegen.junction.rules.learning import Judged
from gpmpc_codegen.junction.rules.lights import Lights
from gpmpc_codegen.junction.rules.mapped import Mapped
from gpmpc_codegen.junction.rules.stopping import Stopping
from gpmpc_codegen.junction.rules.streams import Stream, follow


@dataclass(frozen=True, eq=False)
class Observed:
    streams: list[Stream]
    junctions: Junctions
    lights: Lights
    mapped: Mapped | None

    def logged(self, stopping: Mapping[Entry, Stopping]) -> dict[Entry, Judged]:
        """The entries that obey a logged signal. Only first ones: farther on, traffic keeps their rhythm anyway."""
        found = {}
        for entry, stops in stopping.items():
            if self.junctions.is_first(entry) and stops.stopped:
                matches = (self.lights.match(each.stream, at + stops.line) for each, at in entry.stations.items())
                if signals := ", ".join(dict.fromkeys(each.signal for each in matches if each)):
                    found[entry] = Judged("signal", f"its drivers obey the logged signals: {signals}")
        return found


def observe(recordings: Recordings, movements: Sequence[Movement], road_map: RoadMap | None) -> Observed:
    groups = group_by_movement(recordings.tracks)
    streams = [follow(each, groups[each.approach, each.intention], recordings.period) for each in movements]
    return Observed(streams, Junctions(streams), Lights(recordings), Mapped(road_map, streams) if road_map else None)
