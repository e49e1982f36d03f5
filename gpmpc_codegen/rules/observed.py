"""All that was seen at a site, in the form from which rules are found and against which they are checked."""

from collections.abc import Sequence
from dataclasses import dataclass

from gpmpc_codegen.maps.road_map import RoadMap
from gpmpc_codegen.recordings.movements import Movement, group_by_movement
from gpmpc_codegen.recordings.reading import Recordings
from gpmpc_codegen.rules.conflicts import Junctions
from gpmpc_codegen.rules.lights import Lights
from gpmpc_codegen.rules.mapped import Mapped
from gpmpc_codegen.rules.streams import Stream, follow


@dataclass(frozen=True, eq=False)
class Observed:
    streams: list[Stream]
    junctions: Junctions
    lights: Lights
    mapped: Mapped | None


def observe(recordings: Recordings, movements: Sequence[Movement], road_map: RoadMap | None) -> Observed:
    groups = group_by_movement(recordings.tracks)
    streams = [follow(each, groups[each.approach, each.intention], recordings.period) for each in movements]
    return Observed(streams, Junctions(streams), Lights(recordings), Mapped(road_map, streams) if road_map else None)
