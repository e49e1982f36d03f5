"""Lanelet2's maps, by its own conventions and by those of Autoware, levelX and INTERACTION."""

from dataclasses import replace

from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.junction.maps.lanelet_rules import LaneletRules
from gpmpc_codegen.junction.maps.lanelets import Lanelet, connect, directions, is_for_motor_vehicles
from gpmpc_codegen.junction.maps.osm import Drawing, Osm, UnusableError, drawings
from gpmpc_codegen.junction.maps.road_map import Flaw, Lane, RoadMap


def read_lanelets(osm: Osm, name: str) -> RoadMap:
    if not osm.of_type("relation", "lanelet"):
        raise GpmpcError(
            f"{name}: it has no lanelets. If it is from OpenStreetMap, turn it into a SUMO network with netconvert."
        )
    first, *others = (_road_map(each, name) for each in drawings(osm))
    return replace(first, other_frames=tuple(each for each in others if each.lanes))


def _road_map(drawing: Drawing, name: str) -> RoadMap:
    lanelets, flaws = list[Lanelet](), list[Flaw]()
    for element in filter(is_for_motor_vehicles, drawing.osm.of_type("relation", "lanelet")):
        try:
            lanelets += directions(drawing, drawing.osm.get(("relation", element.id)))
        except UnusableError as error:
            message = f"the lanelet {element.id} cannot be read: {error}. Mend that lanelet in the map's editor."
            flaws.append(Flaw(message, drawing.remains([*element.having("left"), *element.having("right")])))
    connect(lanelets)
    rules = LaneletRules(drawing, lanelets)
    lanes = tuple(
        Lane(
            each.name,
            each.name,
            each.centre,
            each.width,
            tuple(following.name for following in each.successors),
            rules.speed_limits.get(each),
            rules.signals.get(each),
        )
        for each in lanelets
    )
    lines, priorities = tuple(rules.lines), tuple(rules.priorities)
    return RoadMap(name, "Lanelet2", lanes, lines, priorities, False, drawing.shifts, flaws=(*flaws, *rules.flaws))
