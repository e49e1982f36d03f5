"""The Lanelet2 reader: against the `lanelet2` library, and on maps as people and their editors save them."""

import codecs
import gzip
import zipfile
from copy import deepcopy
from xml.etree.ElementTree import SubElement

import lanelet2
import numpy as np
import pytest
import shapely
from drawn_sites import CROSSROADS, table
from hypothesis import given, settings
from hypothesis import strategies as st
from lanelet_maps import ARMS, Map, with_right_of_way

from gpmpc_codegen import GpmpcError
from gpmpc_codegen.junction.maps.alignment import aligned
from gpmpc_codegen.junction.maps.reading import read_map
from gpmpc_codegen.junction.recordings.reading import read_recordings

AACHEN = 50.78, 6.07
SAME_CENTRE = 0.25  # m: the library joins the middles of the borders' own points, which cuts each bend a little


def tag(element, **tags):
    for key, value in tags.items():
        for old in element.findall(f"tag[@k='{key}']"):
            element.remove(old)
        SubElement(element, "tag", k=key, v=str(value))


def border(drawn, lanelet, side):
    member = drawn.lanelets[lanelet].find(f"member[@role='{side}']")
    return drawn.root.find(f"way[@id='{member.get('ref')}']")


def reverse(way):
    way[:] = [*way.findall("nd")[::-1], *way.findall("tag")]


def negative_ids(drawn):
    for element in drawn.root.iter():
        for key in {"id", "ref"} & set(element.attrib):
            element.set(key, f"-{element.get(key)}")


def recorded(folder, shift=(0, 0), ways=CROSSROADS):
    rows = table(ways, each=2)
    rows.assign(x=rows.x + shift[0], y=rows.y + shift[1]).to_csv(folder / "tracks.csv", index=False)
    return read_recordings([folder / "tracks.csv"], 0.1)


@pytest.fixture(scope="module")
def main_road(tmp_path_factory):
    """Only the east-west road is recorded."""
    return recorded(
        tmp_path_factory.mktemp("tracks"), ways={key: CROSSROADS[key] for key in ("west-east", "east-west")}
    )


def assert_agrees_with_the_library(path, place, origin):
    content = lanelet2.io.load(str(path), lanelet2.projection.UtmProjector(lanelet2.io.Origin(*place)))
    traffic_rules = lanelet2.traffic_rules.create("de", "vehicle")
    graph, found = lanelet2.routing.RoutingGraph(content, traffic_rules), read_map(path)

    def name(lanelet):
        return f"{lanelet.id}{' back' * lanelet.inverted()}"

    def points(line):
        return np.array([(each.x, each.y) for each in line]) + origin

    both_ways = (each for drawn in content.laneletLayer for each in (drawn, drawn.invert()))
    theirs = {name(each): each for each in both_ways if traffic_rules.canPass(each)}
    assert {lane.name for lane in found.lanes} == set(theirs)
    for lane in found.lanes:
        centre = points(theirs[lane.name].centerline)
        np.testing.assert_allclose(lane.centre[[0, -1]], centre[[0, -1]], atol=1e-3, rtol=0)
        assert shapely.LineString(centre).hausdorff_distance(shapely.LineString(lane.centre)) < SAME_CENTRE
        assert set(lane.successors) == set(map(name, graph.following(theirs[lane.name])))
        limit = traffic_rules.speedLimit(theirs[lane.name]).speedLimit / 3.6
        assert (lane.speed_limit or 50 / 3.6) == pytest.approx(limit, rel=1e-4)  # the library assumes a town's limit
    rules = [each for each in content.regulatoryElementLayer if isinstance(each, lanelet2.core.RightOfWay)]
    pairs = {(name(a), name(b)) for rule in rules for a in rule.rightOfWayLanelets() for b in rule.yieldLanelets()}
    assert {(each.first, each.second) for each in found.priorities} == pairs
    for rule in rules:
        for lanelet in rule.yieldLanelets():
            (line,) = (each for each in found.lines if each.links == {name(lanelet)})
            drawn = points(rule.stopLine or [lanelet.leftBound[-1], lanelet.rightBound[-1]])
            np.testing.assert_allclose(line.points, drawn, atol=1e-3, rtol=0)


@pytest.mark.parametrize("place", [(0.0, 0.0), AACHEN])
def test_a_junction_is_read_as_the_library_reads_it(tmp_path, place):
    drawn = with_right_of_way("de205", place)
    assert_agrees_with_the_library(drawn.write(tmp_path / "a.osm"), place, drawn.origin if any(place) else (0, 0))


USES = [{}, {"one_way": "no"}, {"one_way:vehicle": "false"}, {"one_way:bicycle": "no"}, {"subtype": "walkway"}]
USES += [{"participant:bicycle": "yes"}, {"subtype": "bicycle_lane", "participant:vehicle": "yes", "speed_limit": "9"}]
USES += [{"speed_limit": "25 mph"}, {"speed_limit": "70", "speed_limit:vehicle": "8 m/s"}]
SIGNS = [None, "de274", "de274-60", "de274_1", "de274_1-20", "de310", "15mph"]
PIECE = st.fixed_dictionaries(
    {
        "after": st.integers(0, 7),
        "length": st.floats(4, 25),
        "curvature": st.floats(-0.1, 0.1),
        "width": st.floats(2.6, 4.0),
        "reversed": st.sets(st.sampled_from(["left", "right"])),
        "aside": st.sampled_from([None, 0.6]),  # of a centre line that is drawn
        "tags": st.sampled_from(USES),
        "sign": st.sampled_from(SIGNS),
    }
)


@settings(max_examples=40)
@given(st.lists(PIECE, min_size=1, max_size=6), st.floats(-3.2, 3.2), st.booleans())
def test_any_tree_of_lanes_is_read_as_the_library_reads_it(tmp_path_factory, pieces, heading, is_unsaved):
    drawn, ends = Map(AACHEN), [(200 + 200j, heading, 3.0)]
    for piece in pieces:
        start, heading, width = ends[piece["after"] % len(ends)]
        stations = np.linspace(0, piece["length"], 2 + int(piece["length"] / 1.5))
        headings, widths = heading + piece["curvature"] * stations, np.linspace(width, piece["width"], len(stations))
        steps = np.diff(stations) * np.exp(0.5j * (headings[1:] + headings[:-1]))
        centre = start + np.concatenate([[0], np.cumsum(steps)])
        offsets = {"left": widths / 2, "right": -widths / 2} | (
            {"centerline": piece["aside"]} if piece["aside"] else {}
        )
        members = []
        for role, offset in offsets.items():
            line = (centre + 1j * offset * np.exp(1j * headings))[:: -1 if role in piece["reversed"] else 1]
            members.append((role, drawn.way(np.column_stack([line.real, line.imag]))))
        if piece["sign"]:
            sign = [("refers", drawn.sign(piece["sign"]))]
            members.append(
                (
                    "regulatory_element",
                    drawn.element("relation", sign, type="regulatory_element", subtype="speed_limit"),
                )
            )
        drawn.element("relation", members, **{"type": "lanelet", "subtype": "road"} | piece["tags"])
        ends.append((centre[-1], headings[-1], piece["width"]))
    if is_unsaved:
        negative_ids(drawn)
    assert_agrees_with_the_library(drawn.write(tmp_path_factory.mktemp("case") / "a.osm"), AACHEN, drawn.origin)


def split_borders(drawn):
    """levelX's way: here in three ways, out of order, with one of them reversed."""
    nodes, lanelet = border(drawn, "south-east", "left").findall("nd"), drawn.lanelets["south-east"]
    lanelet.remove(lanelet.find("member[@role='left']"))
    for piece in nodes[:3], nodes[6:][::-1], nodes[2:7]:
        (way := drawn.element("way")).extend(piece)
        SubElement(lanelet, "member", type="way", role="left", ref=way.get("id"))


def nodes_that_only_coincide(drawn):
    for reference in drawn.root.findall("way/nd"):
        (twin := drawn.element("node")).attrib |= {
            key: drawn.root.find(f"node[@id='{reference.get('ref')}']").get(key) for key in ("lat", "lon")
        }
        reference.set("ref", twin.get("id"))


def deleted_in_josm(drawn):
    drawn.lanelet("gone", [(0, 30), (20, 30)])
    for element in drawn.lanelets["gone"], drawn.stop_line("east", 20):
        element.set("action", "delete")


def autowares_elements(drawn):
    for kind in "detection_area", "no_stopping_area", "crosswalk", "virtual_traffic_light", "bus_stop_area":
        drawn.rule(kind, ["east"], [("ref_line", drawn.stop_line("east", 25)), ("refers", drawn.sign("", "area"))])


def a_light_for_pedestrians(drawn):
    members = [("refers", drawn.sign("red_green", "traffic_light")), ("ref_line", drawn.stop_line("east", 18))]
    light = drawn.element("relation", members, type="regulatory_element", subtype="traffic_light")
    sides = [("left", drawn.way([(17, -5), (17, 5)])), ("right", drawn.way([(20, -5), (20, 5)]))]
    drawn.element("relation", [*sides, ("regulatory_element", light)], type="lanelet", subtype="crosswalk")


def in_local_frame(drawn, shift=(0, 0), turn=0.0, **degrees):
    for (x, y), node in drawn.nodes.items():
        place = complex(x, y) * np.exp(1j * turn) + complex(*shift)
        tag(node, local_x=place.real, local_y=place.imag)
        node.attrib |= degrees


DRAWINGS = {
    "borders in either direction": lambda drawn: [reverse(way) for way in drawn.root.findall("way")[::3]],
    "split borders": split_borders,
    "nodes that only coincide": nodes_that_only_coincide,
    "negative ids": negative_ids,
    "deleted in JOSM": deleted_in_josm,
    "an element listed twice": lambda drawn: drawn.root.append(deepcopy(drawn.lanelets["from west"])),
    "Autoware's elements": autowares_elements,
    "a light for pedestrians": a_light_for_pedestrians,
    "blank latitudes": lambda drawn: in_local_frame(drawn, lat="", lon=""),
    "zero latitudes": lambda drawn: in_local_frame(drawn, lat="0.0", lon="0.0"),
}


def described(road_map):
    """All that it says, to a millimetre, without the signs of its ids."""

    def place(points):
        return (np.round(points, 3) + 0.0).tolist()

    lanes = [(each.name, place(each.centre[[0, -1]]), each.successors, each.speed_limit) for each in road_map.lanes]
    lines = [(each.control, set(each.links), place(each.points)) for each in road_map.lines]
    return str((lanes, lines, road_map.priorities, road_map.flaws)).replace("'-", "'").replace("element -", "element ")


@pytest.mark.parametrize("drawing", DRAWINGS)
def test_the_way_that_a_map_is_drawn_changes_nothing(tmp_path, drawing):
    drawn = with_right_of_way("de206")
    clean = read_map(drawn.write(tmp_path / "clean.osm"))
    DRAWINGS[drawing](drawn)
    assert described(read_map(drawn.write(tmp_path / "a.osm"))) == described(clean)


def test_the_way_that_a_map_is_packed_changes_nothing(tmp_path):
    clean = with_right_of_way("de206").write(tmp_path / "clean.osm")
    (tmp_path / "a.gz").write_bytes(gzip.compress(clean.read_bytes()))
    (tmp_path / "a.osm").write_bytes(codecs.BOM_UTF16_LE + clean.read_text().encode("utf-16-le"))
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("site/map_projector_info.yaml", "projector_type: MGRS")
        archive.writestr("__MACOSX/site/._lanelet2_map.osm", b"\0\5\x16\7")
        archive.write(clean, "site/lanelet2_map.osm")
    for name in "a.gz", "a.osm", "a.zip":
        assert described(read_map(tmp_path / name)) == described(read_map(clean))
    with zipfile.ZipFile(tmp_path / "a.zip", "a") as archive:
        archive.write(clean, "site/older.osm")
    with pytest.raises(
        GpmpcError, match=r"a\.zip: it holds several maps, such as .*lanelet2_map\.osm and .*older\.osm"
    ):
        read_map(tmp_path / "a.zip")


@pytest.mark.parametrize("frame", ["UTM", "MGRS", "local", "local and turned", "UTM beside a turned frame", "south"])
def test_a_map_fits_tracks_in_any_of_its_frames(tmp_path, frame):
    drawn = with_right_of_way("de205", (-33.9, 151.2) if frame == "south" else AACHEN)
    shift = {"MGRS": np.mod(drawn.origin, 1e5), "south": np.add(drawn.origin, (0, 1e7))}.get(frame, drawn.origin)
    turn = np.radians(10) * ("turned" in frame)
    if "local" in frame or turn:
        in_local_frame(drawn, (300, -80), turn)
    shift, turn = ((300, -80), turn) if "local" in frame else (shift, 0.0)
    rotation = np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]])
    recordings = recorded(tmp_path, shift, {name: way @ rotation for name, way in CROSSROADS.items()})
    found = aligned(read_map(drawn.write(tmp_path / "a.osm")), recordings, None)
    (line,) = (each for each in found.lines if each.links == {drawn.lanelets["from south"].get("id")})
    np.testing.assert_allclose(line.points - shift, np.array([(0.2, -15), (3.4, -15)]) @ rotation, atol=0.01)


def node_of(drawn, arm):
    return drawn.root.find(f"node[@id='{border(drawn, f'from {arm}', 'right')[0].get('ref')}']")


def second_border(drawn, arm):
    way = drawn.way(np.outer([70, 80], ARMS[arm]))
    SubElement(drawn.lanelets[f"from {arm}"], "member", type="way", role="left", ref=way.get("id"))


def lost(drawn, arm, role):
    members = {"refers": drawn.sign("de206"), "ref_line": drawn.stop_line(arm, 15)}
    drawn.rule("traffic_sign", [arm], members.items())
    drawn.root.remove(members.get(role, drawn.root[-1]))


FLAWS = {
    r"the node \d+ is not in the file": lambda drawn, arm: drawn.root.remove(node_of(drawn, arm)),
    r"the node \d+ has no valid coordinates": lambda drawn, arm: node_of(drawn, arm).set("lat", "north"),
    r"its right border is \d+ km long": lambda drawn, arm: node_of(drawn, arm).set("lat", "1.5"),
    r"two different nodes have the id": lambda drawn, arm: drawn.element("node").set(
        "id", node_of(drawn, arm).get("id")
    ),
    r"it has no left border": lambda drawn, arm: drawn.lanelets[f"from {arm}"][0].set("role", "lfet"),
    r"the ways \d+ and \d+ of its left border do not join": second_border,
    r"traffic_sign element \d+ cannot be read: the way \d+": lambda drawn, arm: lost(drawn, arm, "ref_line"),
    r"element \d+ cannot be read: the way \d+ is not": lambda drawn, arm: lost(drawn, arm, "refers"),
    r"has a regulatory element that cannot be read": lambda drawn, arm: lost(drawn, arm, "the element"),
}


@pytest.mark.parametrize("message", FLAWS)
def test_a_flaw_matters_only_where_vehicles_were_recorded(tmp_path, main_road, message):
    aside, touching = Map(), Map()
    FLAWS[message](aside, "north")
    FLAWS[message](touching, "west")
    found = aligned(read_map(aside.write(tmp_path / "a.osm")), main_road, None)
    assert found.lanes and not found.flaws
    with pytest.raises(GpmpcError, match=rf"a\.osm: where the recorded vehicles drive, .*{message}.*map's editor"):
        aligned(read_map(touching.write(tmp_path / "a.osm")), main_road, None)


def test_a_rule_that_is_left_out_is_a_warning_where_vehicles_were_recorded(tmp_path, main_road):
    drawn = Map()
    for arm in "west", "north":
        drawn.rule("speed_limit", [arm], [], sign_type="walking pace")
    (flaw,) = aligned(read_map(drawn.write(tmp_path / "a.osm")), main_road, None).flaws
    assert "names no known speed" in flaw.message and flaw.places[0][0, 0] < -50
