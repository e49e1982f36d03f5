"""What a Lanelet2 map's regulatory elements mean for each lane. The right answers are known from the drawing."""

from xml.etree.ElementTree import SubElement

import numpy as np
import pytest
from drawn_sites import rounded
from lanelet_maps import ARMS, EDGE, Map
from shapely import get_coordinates

from gpmpc_codegen.junction.maps.reading import read_map

MAIN_ROAD = [("right_of_way", "east"), ("right_of_way", "west")]
SOUTH_END, NORTH_END = [[0.2, -EDGE], [3.4, -EDGE]], [[-0.2, EDGE], [-3.4, EDGE]]


class Read:
    """A map's lines, priorities and lanes, by the names of the drawing's lanelets."""

    def __init__(self, drawn, folder):
        self.map, self.lines = read_map(drawn.write(folder / "a.osm")), {}
        names = {element.get("id"): name for name, element in drawn.lanelets.items()}
        names |= {f"{key} back": f"{name} back" for key, name in names.items()}
        self.lanes = {names[lane.name]: lane for lane in self.map.lanes}
        self.priorities = {(names[each.first], names[each.second]) for each in self.map.priorities}
        for line in self.map.lines:
            for name in [names[link] for link in line.links] or ["anyone"]:
                found = line.control, line.points.round(1).tolist()
                assert self.lines.setdefault(name, found) == found
        self.controls = {name: control for name, (control, _) in self.lines.items()}


def attach(drawn, names, subtype, members, **tags):
    """To any lanelets, where `Map.rule` takes only approaches."""
    members = [(role, drawn.lanelets.get(each, each)) for role, each in members]
    rule = drawn.element("relation", members, type="regulatory_element", subtype=subtype, **tags)
    for name in names:
        SubElement(drawn.lanelets[name], "member", type="relation", ref=rule.get("id"), role="regulatory_element")


@pytest.mark.parametrize("inner", [0.2, -3.4])
def test_one_ref_line_for_two_yielding_arms_belongs_to_its_own(tmp_path, inner):
    """Even one across the whole road, which those from the north cross as they leave."""
    drawn = Map()
    line = drawn.stop_line("south", 14, inner)
    drawn.rule("right_of_way", ARMS, [*MAIN_ROAD, ("yield", "south"), ("yield", "north"), ("ref_line", line)])
    found = Read(drawn, tmp_path)
    assert found.lines["from south"] == ("yield", [[inner, -14], [3.4, -14]])
    assert found.lines["from north"] == ("yield", NORTH_END)


def test_a_ref_line_may_lie_beyond_its_lanelet_and_be_drawn_from_right_to_left(tmp_path):
    drawn = Map()
    drawn.rule("right_of_way", ARMS, [*MAIN_ROAD, ("yield", "south"), ("ref_line", drawn.way([(3.4, -9), (0.2, -9)]))])
    assert Read(drawn, tmp_path).lines["from south"] == ("yield", [[0.2, -9], [3.4, -9]])


def test_a_ref_line_that_is_drawn_a_little_short_still_holds(tmp_path):
    drawn = Map()
    drawn.rule("right_of_way", ARMS, [*MAIN_ROAD, ("yield", "south"), ("ref_line", drawn.way([(3.3, -20), (6, -20)]))])
    assert {y for _, y in Read(drawn, tmp_path).lines["from south"][1]} == {-20}


def test_a_lanelet_inside_the_junction_does_not_take_the_line_at_its_far_end(tmp_path):
    drawn = Map()
    members = [("right_of_way", "west-east"), ("yield", "south-north"), ("yield", "north-south")]
    attach(drawn, [], "right_of_way", [*members, ("ref_line", drawn.stop_line("south", 11, inner=-3.4))])
    found = Read(drawn, tmp_path)
    assert found.lines["south-north"][1] == [[-3.4, -11], [3.4, -11]] and found.lines["north-south"][1] == NORTH_END


def test_a_turning_pocket_is_an_approach_though_it_begins_on_its_neighbour(tmp_path):
    drawn = Map()
    drawn.lanelet("pocket", [(1.8, -45), (3.4, -38), (5.0, -31), (5.0, -22), (5.0, -EDGE)])
    attach(drawn, [], "all_way_stop", [("yield", "from south"), ("yield", "pocket")])
    assert Read(drawn, tmp_path).lines["pocket"] == ("all-way stop", [[3.4, -EDGE], [6.6, -EDGE]])


def test_a_ref_line_round_a_corner_gives_each_arm_its_own_part(tmp_path):
    drawn = Map()
    line = drawn.way([(-14, 0), (-14, -14), (4, -14)])
    drawn.rule("all_way_stop", ["west", "south"], [("yield", "west"), ("yield", "south"), ("ref_line", line)])
    assert Read(drawn, tmp_path).lines == {
        "from west": ("all-way stop", [[-14, 0], [-14, -14]]),
        "from south": ("all-way stop", [[-14, -14], [4, -14]]),
    }


def test_a_ref_line_that_misses_its_lanes_is_not_used_and_is_named(tmp_path):
    drawn = Map()
    drawn.rule("right_of_way", ARMS, [*MAIN_ROAD, ("yield", "south"), ("ref_line", drawn.stop_line("west", 30))])
    found = Read(drawn, tmp_path)
    assert found.lines["from south"] == ("yield", SOUTH_END)
    assert "has no ref_line across its lanes" in found.map.flaws[0].message


def test_each_arm_obeys_its_own_sign(tmp_path):
    drawn = Map()
    places = {"de206": [(4, -14), (5, -14)], "de205": [(-4, 14), (-5, 14)], "de306": [(4, -13), (5, -13)]}
    signs = [("refers", drawn.way(points, type="traffic_sign", subtype=name)) for name, points in places.items()]
    drawn.rule("right_of_way", ARMS, [*MAIN_ROAD, ("yield", "south"), ("yield", "north"), *signs])
    assert Read(drawn, tmp_path).controls == {
        "from south": "stop",
        "from north": "yield",
        "from east": "priority",
        "from west": "priority",
    }


@pytest.mark.parametrize("is_tagged", [True, False])
def test_between_lanelets_inside_the_junction_the_line_is_where_it_begins(tmp_path, is_tagged):
    drawn, minor = Map(), ["south-north", "south-east", "north-south"]
    for name in drawn.lanelets:
        if is_tagged and "-" in name:
            SubElement(drawn.lanelets[name], "tag", k="turn_direction", v="straight")
    main = [("right_of_way", "west-east"), ("right_of_way", "east-west")]
    attach(drawn, [], "right_of_way", [*main, *(("yield", name) for name in minor)])
    attach(drawn, [], "right_of_way", [("right_of_way", "west-east"), ("yield", "east-south")])
    drawn.lanelet("west-south", get_coordinates(rounded([(-EDGE, -1.8), (-1.8, -1.8), (-1.8, -EDGE)], 5))[::8])
    attach(drawn, [], "right_of_way", [("right_of_way", "west-south"), ("yield", "east-south")])
    found = Read(drawn, tmp_path)
    assert [found.lines[name] for name in minor] == [("yield", SOUTH_END), ("yield", SOUTH_END), ("yield", NORTH_END)]
    # The left turn off the main road gives way to oncoming traffic, and its approach still has priority.
    assert ("west-east", "east-south") in found.priorities and "east-south" not in found.lines
    assert found.lines["east-west"] == ("priority", [[EDGE, 0.2], [EDGE, 3.4]])


def test_a_long_lanelet_that_runs_into_the_junction_yields_just_before_it(tmp_path):
    drawn = Map()
    drawn.lanelet("drive", [(-35, -50), (-35, 0)])
    attach(drawn, [], "right_of_way", [("right_of_way", "from west"), ("yield", "drive")])
    control, points = Read(drawn, tmp_path).lines["drive"]
    assert control == "yield" and points[0][0] < -35 < points[1][0] and -9 < points[0][1] == points[1][1] < -5


def test_autowares_lights_and_the_right_of_way_that_they_give(tmp_path):
    drawn, arms = Map(), {"west-east": "west", "east-south": "east", "south-north": "south"}
    for name, arm in arms.items():
        SubElement(drawn.lanelets[name], "tag", k="turn_direction", v="straight")
        attach(drawn, [name], "traffic_light", [] if arm == "south" else [("ref_line", drawn.stop_line(arm, 15))])
    attach(
        drawn, [], "right_of_way", [("right_of_way", "west-east"), ("yield", "east-south"), ("yield", "south-north")]
    )
    found = Read(drawn, tmp_path)
    assert found.controls == dict.fromkeys(arms, "signal") and len({found.lanes[name].signal for name in arms}) == 3
    assert found.lines["south-north"][1] == SOUTH_END and found.lines["west-east"][1] == [[-15, -0.2], [-15, -3.4]]
    assert found.priorities == {("west-east", "east-south")}


def test_autowares_stop_sign_and_road_marking(tmp_path):
    drawn = Map()
    attach(
        drawn,
        ["from south"],
        "traffic_sign",
        [("refers", drawn.sign("stop_sign")), ("ref_line", drawn.stop_line("south", 16))],
    )
    attach(drawn, ["east-south"], "road_marking", [("refers", drawn.stop_line("east", 8))])
    assert Read(drawn, tmp_path).lines == {
        "from south": ("stop", [[0.2, -16], [3.4, -16]]),
        "east-south": (None, [[8, 0.2], [8, 3.4]]),
    }


@pytest.mark.parametrize("is_drawn", [True, False])
def test_a_sign_on_several_lanelets_of_one_lane_is_one_line(tmp_path, is_drawn):
    drawn = Map()
    drawn.lanelet("before", [(1.8, -90), (1.8, -60)])
    members = [("refers", drawn.sign("usR1-1")), *[("ref_line", drawn.way(SOUTH_END))] * is_drawn]
    attach(drawn, ["before", "from south"], "traffic_sign", members)
    assert Read(drawn, tmp_path).lines == {"from south": ("stop", SOUTH_END)}


def test_a_two_way_road_yields_only_towards_the_junction(tmp_path):
    drawn = Map()
    drawn.lanelet("drive", [(-35, -5), (-35, -40)])
    SubElement(drawn.lanelets["drive"], "tag", k="one_way", v="no")
    attach(drawn, [], "right_of_way", [("right_of_way", "from west"), ("yield", "drive")])
    found = Read(drawn, tmp_path)
    assert found.lines["drive back"] == ("yield", [[-36.6, -5], [-33.4, -5]]) and "drive" not in found.lines


def test_a_later_piece_of_the_main_road_gets_no_stop_line(tmp_path):
    drawn = Map()
    members = [("right_of_way", "west-east"), ("yield", "from south"), ("yield", "to east")]
    attach(drawn, [], "right_of_way", [*members, ("refers", drawn.sign("de206"))])
    assert Read(drawn, tmp_path).controls == {"west-east": "priority", "from south": "stop"}


def test_a_stop_sign_whose_lanelets_are_lost_holds_for_whoever_crosses_its_line(tmp_path):
    drawn = Map()
    line, sign = ("ref_line", drawn.stop_line("south", 15)), ("refers", drawn.sign("de206"))
    drawn.rule("right_of_way", [], [("yield", "south"), line, sign])
    drawn.root[-1][0].set("ref", "9999")
    found = Read(drawn, tmp_path)
    assert found.controls == {"anyone": "stop"} and "the lanelet 9999" in found.map.flaws[0].message


@pytest.mark.parametrize("kind", ["speed_limit", "traffic_sign"])
def test_speed_limits_by_sign_and_which_of_them_hold(tmp_path, kind):
    drawn = Map()
    drawn.rule(kind, ["east"], [("refers", drawn.sign("de274_1-20"))])
    drawn.rule(kind, ["west", "east"], [("refers", drawn.sign("de310"))], fallback="yes")
    drawn.rule(kind, ["south", "west"], [("refers", drawn.sign("de274"))], dynamic="yes")
    limits = [Read(drawn, tmp_path).lanes[f"from {arm}"].speed_limit for arm in ("east", "west", "south")]
    assert limits[2] is None
    np.testing.assert_allclose(limits[:2], [20 / 3.6, 50 / 3.6])


def test_a_dynamic_or_fallback_element_gives_no_priority(tmp_path):
    dynamic, fallback = Map(), Map()
    dynamic.rule("right_of_way", ARMS, [*MAIN_ROAD, ("yield", "south")], dynamic="yes")
    fallback.rule("right_of_way", ARMS, [*MAIN_ROAD, ("yield", "south"), ("yield", "north")], fallback="yes")
    fallback.rule("traffic_light", ["south"], [])
    found = Read(dynamic, tmp_path)
    assert not found.lines and not found.priorities and "dynamic=yes" in found.map.flaws[0].message
    found = Read(fallback, tmp_path)
    assert found.controls == {"from south": "signal", "from north": "yield"} and not found.priorities
