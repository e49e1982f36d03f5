"""Lanelet2's maps, through the `lanelet2` package."""

import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import utm

from gpmpc_codegen.arrays import Array, norm
from gpmpc_codegen.errors import GpmpcError, missing_extra
from gpmpc_codegen.maps.road_map import Lane, MapLine, Priority, RoadMap
from gpmpc_codegen.project.rule_settings import Control

_NOT_FOR_CARS = {"crosswalk", "walkway", "shared_walkway", "stairs", "bicycle_lane", "rail", "road_shoulder"}
_SIGNS: dict[str, Control] = {"usr1-1": "stop", "de206": "stop", "stop_sign": "stop"}
_SIGNS |= {"usr1-2": "yield", "de205": "yield", "yield_sign": "yield"}
_UNITS = {"": 1 / 3.6, "kmh": 1 / 3.6, "km/h": 1 / 3.6, "kph": 1 / 3.6, "mph": 0.44704, "mps": 1.0, "m/s": 1.0}
_NEAR_ZERO = 0.5  # degrees: such a map is drawn in a frame of its own, as INTERACTION's and SinD's are


def read_lanelets(path: Path, name: str, place: tuple[float, float]) -> RoadMap:
    """`place` is the latitude and longitude of any of its points."""
    try:
        import lanelet2
    except ImportError as error:
        raise missing_extra(f"{name}: a Lanelet2 map", error, "lanelet2") from None
    is_local = max(map(abs, place)) < _NEAR_ZERO
    projector = lanelet2.projection.UtmProjector(lanelet2.io.Origin(*((0.0, 0.0) if is_local else place)))
    content, errors = lanelet2.io.loadRobust(str(path), projector)
    if errors:
        fault = errors[-1].strip(" -\t")[:200]
        raise GpmpcError(f"{name}: it is damaged: {fault} Mend that in the map's editor.")
    lanelets = [each for each in content.laneletLayer if _tag(each, "subtype") not in _NOT_FOR_CARS]
    lanelets.sort(key=lambda each: each.id)
    lines, priorities = _rules(content, lanelets)
    shifts = [np.zeros(2) if is_local else np.array(utm.from_latlon(*place)[:2])]
    surveyed = (each for each in content.pointLayer if _tag(each, "local_x") and _tag(each, "local_y"))
    if point := next(surveyed, None):  # Autoware's maps carry their own frame
        shifts.append(np.array([float(_tag(point, "local_x")) - point.x, float(_tag(point, "local_y")) - point.y]))
    return RoadMap(name, "Lanelet2", tuple(_lanes(lanelets)), tuple(lines), tuple(priorities), False, tuple(shifts))


def _tag(element: Any, key: str) -> str:
    return str(element.attributes[key]) if key in element.attributes else ""


def _points(line: Any) -> Array:
    return np.array([(point.x, point.y) for point in line]).reshape(-1, 2)


def _members(rule: Any, role: str) -> list[Any]:
    return list(rule.parameters[role]) if role in rule.roles else []


def _lanes(lanelets: list[Any]) -> Iterator[Lane]:
    driven = [(str(each.id), each) for each in lanelets]
    driven += [(f"{each.id} back", each.invert()) for each in lanelets if _tag(each, "one_way") in ("no", "false")]
    starting = defaultdict(list)
    for name, each in driven:
        starting[each.leftBound[0].id, each.rightBound[0].id].append(name)
    for name, each in driven:
        left, right = _points(each.leftBound), _points(each.rightBound)
        successors = tuple(starting[each.leftBound[-1].id, each.rightBound[-1].id])
        width = float(norm(left[[0, -1]] - right[[0, -1]]).mean())
        signal = next(
            (str(rule.id) for rule in each.regulatoryElements if _tag(rule, "subtype") == "traffic_light"), None
        )
        yield Lane(name, name, _points(each.centerline), width, successors, _speed_limit(each), signal)


def _speed_limit(lanelet: Any) -> float | None:
    """In words, as in "15mph", or as the number of a German sign, as in "de274-60"."""
    rules = [rule for rule in lanelet.regulatoryElements if _tag(rule, "subtype") == "speed_limit"]
    signs = [_tag(sign, "subtype") for rule in rules for sign in _members(rule, "refers")]
    for text in [*(_tag(rule, "sign_type") for rule in rules), *signs, _tag(lanelet, "speed_limit")]:
        found = re.fullmatch(r"(?:de274-)?(\d+(?:\.\d*)?)\s*([a-z/]*)", text.strip().lower())
        if found and found[2] in _UNITS:
            return float(found[1]) * _UNITS[found[2]]
    return None


def _rules(content: Any, lanelets: list[Any]) -> tuple[list[MapLine], list[Priority]]:
    users = defaultdict(list)
    for lanelet in lanelets:
        for rule in lanelet.regulatoryElements:
            users[rule.id].append(lanelet)
    lines, priorities, referred = list[MapLine](), list[Priority](), set()
    for rule in sorted(content.regulatoryElementLayer, key=lambda each: each.id):
        kind, marks = _tag(rule, "subtype"), _members(rule, "ref_line")
        origin = f"its {kind} element {rule.id}"
        sign = next(
            (_SIGNS[name] for each in _members(rule, "refers") if (name := _tag(each, "subtype").lower()) in _SIGNS),
            None,
        )
        if kind == "right_of_way":
            yielding, first = list(rule.yieldLanelets()), list(rule.rightOfWayLanelets())
            lines += _lines(yielding, marks, sign or "yield", origin)
            if _tag(rule, "fallback") not in ("yes", "true"):
                lines += _lines(first, [], "priority", origin)
                priorities += [Priority(str(one.id), str(other.id), origin) for one, other in product(first, yielding)]
        elif kind == "all_way_stop":
            lines += _lines(list(rule.lanelets()), marks, "all-way stop", origin)
        elif kind == "traffic_light" or sign:
            lines += _lines(users[rule.id], marks, sign or "signal", origin)
        else:
            continue
        referred |= {each.id for each in marks}
    for mark in sorted(content.lineStringLayer, key=lambda each: each.id):
        if _tag(mark, "type") == "stop_line" and mark.id not in referred and len(mark) > 1:
            lines.append(MapLine(_points(mark), None, frozenset(), f"its stop line {mark.id}"))
    return lines, priorities


def _lines(lanelets: list[Any], marks: list[Any], control: Control, origin: str) -> Iterator[MapLine]:
    """For each lanelet the nearest marking, or else its own end."""
    drawn = [points for each in marks if len(points := _points(each)) > 1]
    if not lanelets:
        yield from (MapLine(each, control, frozenset(), origin) for each in drawn)
    for lanelet in lanelets:
        end, centre = _points([lanelet.leftBound[-1], lanelet.rightBound[-1]]), _points(lanelet.centerline)
        gaps = [norm(np.linspace(each[0], each[-1], 20)[:, None] - centre).min() for each in drawn]
        yield MapLine(drawn[int(np.argmin(gaps))] if drawn else end, control, frozenset([str(lanelet.id)]), origin)
