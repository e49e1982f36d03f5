"""A map's file: its format is told by its content, and it is checked before a library sees it."""

import io
import shutil
import tempfile
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np

from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.maps.lanelet_map import read_lanelets
from gpmpc_codegen.maps.road_map import RoadMap
from gpmpc_codegen.maps.sumo_network import read_network
from gpmpc_codegen.progress import log
from gpmpc_codegen.recordings.curves import distances_along
from gpmpc_codegen.recordings.delimited import marked_encoding
from gpmpc_codegen.recordings.sources import Source, refuse_pointer
from gpmpc_codegen.recordings.xml_files import root_tag, walk_xml

MAX_BYTES = 64 << 20  # unpacked

_LONGEST_LANE = 20_000.0  # m
_CURE = "Export the map again."


def read_map(path: Path) -> RoadMap:
    log.info("Reading %s", path.name)
    packed = Source(str(path), partial(io.FileIO, path))
    if len(content := packed.head(MAX_BYTES + 1)) > MAX_BYTES:
        raise GpmpcError(f"{path}: it holds more than a map's limit of {MAX_BYTES >> 20} MiB. Cut out the junction.")
    source = Source(str(path), partial(io.BytesIO, _as_utf8(content)))
    refuse_pointer(source)
    if (root := root_tag(source)) not in ("osm", "net"):
        raise GpmpcError(f"{path}: it is neither a Lanelet2 map (.osm) nor a SUMO network (.net.xml). Check the path.")
    survey = _OsmSurvey()
    walk_xml(source, survey.visit if root == "osm" else lambda *_: None, _CURE)
    with tempfile.TemporaryDirectory() as scratch:  # both libraries go by the file's name
        with source.open() as stream, (copy := Path(scratch) / f"map.{root}").open("wb") as file:
            shutil.copyfileobj(stream, file)
        try:
            found = (
                read_lanelets(copy, str(path), survey.place(path)) if root == "osm" else read_network(copy, str(path))
            )
        except GpmpcError:
            raise
        except Exception as error:  # neither library has a closed set of errors for a damaged file
            raise GpmpcError(f"{path}: it is damaged ({type(error).__name__}: {str(error)[:120]}). {_CURE}") from None
    return _checked(found)


def _as_utf8(content: bytes) -> bytes:
    """An editor that saves as UTF-16 leaves the declaration as it was."""
    if (encoding := marked_encoding(content[:400])) is None:
        return content.lstrip()
    text = content.decode(encoding, errors="replace").lstrip()
    return (text.partition("?>")[2] if text.startswith("<?xml") else text).encode()


@dataclass
class _OsmSurvey:
    first: tuple[float, float] | None = None
    lanelets: int = 0
    ids: set[tuple[str, int]] = field(default_factory=set)

    def visit(self, _: int, tag: str, attributes: dict[str, str]) -> None:
        if tag in ("node", "way", "relation"):
            if (key := (tag, int(attributes["id"]))) in self.ids:
                raise ValueError(f"there is a second {tag} with the id {key[1]}")
            self.ids.add(key)
        if tag == "node":
            place = float(attributes["lat"]), float(attributes["lon"])
            if not (-80 <= place[0] <= 84 and abs(place[1]) <= 180):
                raise ValueError(f"{place} is not a latitude and a longitude")
            self.first = self.first or place
        self.lanelets += tag == "tag" and (attributes["k"], attributes["v"]) == ("type", "lanelet")

    def place(self, path: Path) -> tuple[float, float]:
        if self.first is None or not self.lanelets:
            raise GpmpcError(
                f"{path}: it has no lanelets. If it is from OpenStreetMap, turn it into a SUMO network with netconvert."
            )
        return self.first


def _checked(found: RoadMap) -> RoadMap:
    if not found.lanes:
        raise GpmpcError(f"{found.file}: it has no lane for motor vehicles. {_CURE}")
    for lane in found.lanes:
        if len(lane.centre) < 2 or not distances_along(lane.centre)[-1] < _LONGEST_LANE or not 0 <= lane.width < 200:
            raise GpmpcError(f"{found.file}: the lane '{lane.name}' has an impossible shape. {_CURE}")
    if not all(np.isfinite(each).all() for each in (*found.shifts, *(line.points for line in found.lines))):
        raise GpmpcError(f"{found.file}: some of its coordinates are not numbers. {_CURE}")
    return found
