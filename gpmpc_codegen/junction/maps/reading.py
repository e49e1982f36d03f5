"""A map's file: its format is told by its content, and it is checked before a library sees it."""

import io
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.junction.maps.lanelet_map import read_lanelets
from gpmpc_codegen.junction.maps.osm import Osm
from gpmpc_codegen.junction.maps.road_map import LONGEST_LANE, WIDEST_LANE, RoadMap
from gpmpc_codegen.junction.maps.sumo_network import read_network, without_guessed_rules
from gpmpc_codegen.junction.recordings.curves import distances_along
from gpmpc_codegen.junction.recordings.delimited import marked_encoding
from gpmpc_codegen.junction.recordings.sources import Source, refuse_pointer, sources_in
from gpmpc_codegen.junction.recordings.xml_files import root_tag, walk_xml
from gpmpc_codegen.progress import log

MAX_BYTES = 64 << 20  # unpacked

_ROOTS = "osm", "net"
_FROM_OPENDRIVE = b"<opendrive-files "  # netconvert lists its options in a comment at the top
_OPENDRIVE_CURE = (
    "it is an OpenDRIVE map. Convert it with SUMO's netconvert, and give the result to --map: "
    "netconvert --opendrive-files MAP.xodr --opendrive.internal-shapes --output-file map.net.xml"
)
_CURE = "Export the map again."


def read_map(path: Path) -> RoadMap:
    log.info("Reading %s", path.name)
    source = _unpacked(path)
    if root_tag(source) == "osm":
        return _checked(read_lanelets(Osm(source, _CURE), str(path)))
    walk_xml(source, lambda *_: None, _CURE)
    with tempfile.TemporaryDirectory() as scratch:  # sumolib goes by the file's name
        (copy := Path(scratch) / "map.net.xml").write_bytes(source.head(MAX_BYTES))
        try:
            found = read_network(copy, str(path))
        except Exception as error:  # sumolib has no closed set of errors for a damaged file
            raise GpmpcError(f"{path}: it is damaged ({type(error).__name__}: {str(error)[:120]}). {_CURE}") from None
    return _checked(without_guessed_rules(found) if _FROM_OPENDRIVE in source.head(1 << 16) else found)


def _unpacked(path: Path) -> Source:
    """The file's content, or that of the one map in an archive."""
    maps: list[Source] = []
    problem = f"{path}: it is neither a Lanelet2 map (.osm) nor a SUMO network (.net.xml). Give --map one of those."
    for packed in sources_in(path):
        if not packed.in_archive:
            refuse_pointer(packed)
        if (root := root_tag(packed)) == "OpenDRIVE":
            problem = f"{packed}: {_OPENDRIVE_CURE}"
        elif root in _ROOTS:
            if maps:
                raise GpmpcError(f"{path}: it holds several maps, such as {maps[0]} and {packed}. Unpack the site's.")
            if len(content := packed.head(MAX_BYTES + 1)) > MAX_BYTES:
                raise GpmpcError(
                    f"{packed}: it holds more than a map's limit of {MAX_BYTES >> 20} MiB. Cut out the junction."
                )
            maps.append(Source(packed.name, partial(io.BytesIO, _as_utf8(content))))
    if not maps:
        raise GpmpcError(problem)
    return maps[0]


def _as_utf8(content: bytes) -> bytes:
    """An editor that saves as UTF-16 leaves the declaration as it was."""
    if (encoding := marked_encoding(content[:400])) is None:
        return content.lstrip()
    text = content.decode(encoding, errors="replace").lstrip()
    return (text.partition("?>")[2] if text.startswith("<?xml") else text).encode()


def _checked(found: RoadMap) -> RoadMap:
    if not found.lanes:
        problem = next((each.message for each in found.flaws), f"it has no lane for motor vehicles. {_CURE}")
        raise GpmpcError(f"{found.file}: {problem}")
    for lane in found.lanes:
        if (
            len(lane.centre) < 2
            or not distances_along(lane.centre)[-1] < LONGEST_LANE
            or not 0 <= lane.width <= WIDEST_LANE
        ):
            raise GpmpcError(f"{found.file}: the lane '{lane.name}' has an impossible shape. {_CURE}")
    if not all(np.isfinite(each).all() for each in (*found.shifts, *(line.points for line in found.lines))):
        raise GpmpcError(f"{found.file}: some of its coordinates are not numbers. {_CURE}")
    return found
