"""OpenStreetMap's XML, in which Lanelet2 maps are stored: nodes, ways and relations, and where the nodes lie."""

from contextlib import suppress
from dataclasses import dataclass, field
from math import isfinite

import numpy as np
import utm

from gpmpc_codegen.arrays import Array, norm
from gpmpc_codegen.junction.recordings.sources import Source
from gpmpc_codegen.junction.recordings.xml_files import walk_xml

Key = tuple[str, str]  # "node", "way" or "relation", and the id

_NEAR_ZERO = 0.5  # degrees: such a map is drawn in a frame of its own, as INTERACTION's and SinD's are
_MGRS_SQUARE = 100_000.0  # m
_SAME_FRAME = 0.1  # m by which two frames may disagree after a shift
_FARTHEST = 1e8  # m from a frame's origin


@dataclass(eq=False)
class Element:
    kind: str
    id: str
    attributes: dict[str, str]
    tags: dict[str, str] = field(default_factory=dict)
    members: list[tuple[str, Key]] = field(default_factory=list)  # with their roles; a way's nodes have none

    def tag(self, key: str) -> str:
        return self.tags.get(key, "").strip().lower()

    def says(self, key: str) -> bool | None:
        """The value of a yes-or-no tag, in any of Lanelet2's spellings."""
        return {"yes": True, "true": True, "1": True, "no": False, "false": False, "0": False}.get(self.tag(key))

    def having(self, role: str) -> list[Key]:
        return list(dict.fromkeys(key for each, key in self.members if each == role))

    @property
    def content(self) -> object:
        return self.attributes.get("lat"), self.attributes.get("lon"), self.tags, self.members


class UnusableError(Exception):
    """An element cannot be used. The message is a clause that says why."""


class Osm:
    """The file's elements, without those that JOSM has marked as deleted."""

    def __init__(self, source: Source, cure: str) -> None:
        listed: list[Element] = []

        def visit(_: int, tag: str, attributes: dict[str, str]) -> None:
            if tag in ("node", "way", "relation"):
                listed.append(Element(tag, attributes["id"], attributes))
            elif listed and tag == "tag":
                listed[-1].tags[attributes["k"]] = attributes.get("v", "")
            elif listed and tag == "nd":
                listed[-1].members.append(("", ("node", attributes["ref"])))
            elif listed and tag == "member":
                listed[-1].members.append((attributes.get("role", ""), (attributes["type"], attributes["ref"])))

        walk_xml(source, visit, cure)
        self.elements: dict[Key, Element] = {}
        self._ambiguous: set[Key] = set()
        for each in sorted(listed, key=lambda each: (len(each.id), each.id)):
            is_deleted = each.attributes.get("action") == "delete"
            if not is_deleted and self.elements.setdefault((each.kind, each.id), each).content != each.content:
                self._ambiguous.add((each.kind, each.id))

    def of_type(self, kind: str, tagged: str) -> list[Element]:
        return [each for each in self.elements.values() if each.kind == kind and each.tag("type") == tagged]

    def get(self, key: Key) -> Element:
        if key in self._ambiguous:
            raise UnusableError(f"two different {key[0]}s have the id {key[1]}")
        if key not in self.elements:
            raise UnusableError(f"the {key[0]} {key[1]} is not in the file")
        return self.elements[key]


@dataclass(frozen=True, eq=False)
class Drawing:
    """The elements in one frame of coordinates."""

    osm: Osm
    positions: dict[str, Array]  # m, by the node's id
    shifts: tuple[Array, ...]  # to each frame that differs from this one only by its origin

    def points(self, key: Key) -> Array:
        """Of a way or a node."""
        nodes = [self.osm.get(each).id for each in self._nodes(self.osm.get(key))]
        if unplaced := [each for each in nodes if each not in self.positions]:
            raise UnusableError(f"the node {unplaced[0]} has no valid coordinates")
        if not nodes:
            raise UnusableError(f"the {key[0]} {key[1]} has no points")
        return np.array([self.positions[each] for each in nodes])

    def remains(self, keys: list[Key]) -> tuple[Array, ...]:
        """What can still be placed of some ways, however damaged they are."""
        ways = [self._nodes(self.osm.elements[key]) for key in keys if key in self.osm.elements]
        placed = [[self.positions[node] for _, node in way if node in self.positions] for way in ways]
        return tuple(np.array(each) for each in placed if each)

    @staticmethod
    def _nodes(element: Element) -> list[Key]:
        if element.kind == "node":
            return [("node", element.id)]
        return [key for _, key in element.members if key[0] == "node"]


def drawings(osm: Osm) -> list[Drawing]:
    """By latitude and longitude, by Autoware's local_x and local_y, or by each if they differ by more than a shift.

    They do differ where the local frame is not UTM's grid, and where the latitudes are only placeholders.
    """
    nodes = [each for each in osm.elements.values() if each.kind == "node"]
    degrees = {each.id: pair for each in nodes if (pair := _pair(each.attributes, "lat", "lon"))}
    degrees = {name: pair for name, pair in degrees.items() if -80 <= pair[0] <= 84 and abs(pair[1]) <= 180}
    local = {each.id: np.array(pair) for each in nodes if (pair := _pair(each.tags, "local_x", "local_y"))}
    found = [Drawing(osm, local, (np.zeros(2),))]
    if len(set(degrees.values())) > 1:
        found.insert(0, _projected(osm, degrees))
    first, *others = sorted(found, key=lambda each: -len(each.positions))
    for other in others:
        gaps = [
            position - first.positions[name] for name, position in other.positions.items() if name in first.positions
        ]
        if not gaps:
            return [first, other] if other.positions else [first]
        shift = np.median(gaps, axis=0)
        if norm(np.array(gaps) - shift).max() > _SAME_FRAME:
            return [first, other]
        positions = {name: position - shift for name, position in other.positions.items()} | first.positions
        first = Drawing(osm, positions, (*first.shifts, *(shift + each for each in other.shifts)))
    return [first]


def _pair(texts: dict[str, str], *keys: str) -> tuple[float, ...] | None:
    with suppress(KeyError, ValueError):
        pair = tuple(float(texts[key]) for key in keys)
        if all(isfinite(each) and abs(each) < _FARTHEST for each in pair):
            return pair
    return None


def _projected(osm: Osm, degrees: dict[str, tuple[float, ...]]) -> Drawing:
    """In one zone of UTM, even where the map lies across two."""
    places = np.array(list(degrees.values()))
    middle = np.median(places, axis=0)
    is_local = bool(np.abs(middle).max() < _NEAR_ZERO)
    *origin, zone, letter = utm.from_latlon(*((0.0, 0.0) if is_local else middle))
    points = np.column_stack(utm.from_latlon(places[:, 0], places[:, 1], zone, letter)[:2])
    if is_local:
        return Drawing(osm, dict(zip(degrees, points - origin, strict=True)), (np.zeros(2),))
    # Autoware drives in metres from the corner of the MGRS square, whether or not the nodes say so.
    corner = np.floor(np.array(origin) / _MGRS_SQUARE) * _MGRS_SQUARE
    return Drawing(osm, dict(zip(degrees, points, strict=True)), (np.zeros(2), -corner))
