"""With a map, each rule holds for its own lanes, and its lanes tell the approaches apart. All sites are synthetic."""

import tomllib
from dataclasses import replace

import numpy as np
import pytest
from drawn_sites import CROSSROADS, inspect, round_about, write
from lanelet_maps import ARMS, Map
from sketched_maps import Sketch, controls, obeyed

import gpmpc_codegen as gpmpc
from gpmpc_codegen.commands.junction.site import Site
from gpmpc_codegen.junction.maps.road_map import Phase
from gpmpc_codegen.junction.pipeline import JunctionPipeline
from gpmpc_codegen.junction.project import open_project
from gpmpc_codegen.junction.recordings.curves import Curve
from gpmpc_codegen.junction.recordings.signals import Light, SignalLog
from gpmpc_codegen.junction.rule_settings import Rules
from gpmpc_codegen.junction.rules.as_toml import rules_as_toml

SOUTH_LINE, NORTH_LINE = [(0, -12), (3.6, -12)], [(0, 12), (-3.6, 12)]


def crossroads(**lanes):
    """A main road from west to east, with a lane for left turns from the west."""
    sketch = Sketch(
        west=[(-50, -5.3), (-12, -5.3)],
        west_straight=[(-12, -5.3), (12, -5.3)],
        to_east=[(12, -5.3), (50, -5.3)],
        pocket=[(-50, -1.8), (-12, -1.8)],
        west_left=[(-12, -1.8), (1.8, -1.8), (1.8, 12)],
        east=[(50, 1.8), (12, 1.8)],
        east_straight=[(12, 1.8), (-12, 1.8)],
        to_west=[(-12, 1.8), (-50, 1.8)],
        south=[(1.8, -45), (1.8, -12)],
        south_straight=[(1.8, -12), (1.8, 12)],
        to_north=[(1.8, 12), (1.8, 45)],
        north=[(-1.8, 45), (-1.8, 12)],
        north_straight=[(-1.8, 12), (-1.8, -12)],
        to_south=[(-1.8, -12), (-1.8, -45)],
        **lanes,
    )
    sketch.drive("a", "west", "west_straight", "to_east").drive("b", "pocket", "west_left", "to_north", count=8)
    sketch.drive("c", "east", "east_straight", "to_west").drive("d", "south", "south_straight", "to_north")
    return sketch.drive("e", "north", "north_straight", "to_south")


def with_stop_signs(**lanes):
    return crossroads(**lanes).line("stop", SOUTH_LINE, "south").line("stop", NORTH_LINE, "north")


MAIN_ROAD = {"east": "priority", "west": "priority", "north": "stop", "south": "stop"}


def test_stop_signs_on_the_side_roads_settle_a_main_road_that_the_map_does_not_list(tmp_path):
    site = with_stop_signs().priority("west", "south").site(tmp_path)
    rules = site.rules.as_settings()
    assert controls(site) == MAIN_ROAD and rules.lines == []
    for main in "west:straight", "east:straight":
        assert all(rules.has_priority(main, side, (0, 0)) for side in ("south:straight", "north:straight"))
    assert not rules.has_priority("west:left", "east:straight", (0, 0))


def test_a_main_road_that_meets_only_a_turn_off_the_oncoming_lane_gets_no_line(tmp_path):
    sketch = Sketch(
        west=[(-50, -12), (50, -12)],
        east=[(50, 1.8), (12, 1.8)],
        onwards=[(12, 1.8), (-50, 1.8)],
        east_left=[(12, 1.8), (-1.8, 1.8), (-1.8, -45)],
        north=[(-8, 45), (-8, 12)],
        north_right=[(-8, 12), (-8, 1.8), (-50, 1.8)],
    )
    sketch.drive("a", "west").drive("b", "east", "onwards").drive("c", "east", "east_left")
    site = sketch.drive("d", "north", "north_right").line("stop", [(-6, 12), (-10, 12)], "north").site(tmp_path)
    assert controls(site) == {"west": "priority", "east": "priority", "north": "stop"} and site.rules.lines == []


def test_a_turning_lanes_yield_line_is_not_its_roads(tmp_path):
    sketch = with_stop_signs().line("yield", [(-12, 0), (-12, -7)], "pocket").priority("east", "pocket")
    site = sketch.site(tmp_path)
    assert controls(site) == MAIN_ROAD
    assert (obeyed(site, "west:left"), obeyed(site, "west:straight")) == ([("yield", -12, -2)], [])
    assert Rules.model_validate(tomllib.loads(rules_as_toml(site.rules))["rules"]) == site.rules.as_settings()


def test_the_yield_line_of_a_lane_that_a_few_take_is_not_the_whole_movements(tmp_path):
    sketch = with_stop_signs(
        bay=[(-50, -8.8), (-25, -8.8)], leaving=[(-25, -8.8), (-20, -8.8), (-16, -5.3), (-12, -5.3)]
    )
    sketch.drive("f", "bay", "leaving", "west_straight", "to_east", count=3)
    site = sketch.line("yield", [(-25, -7), (-25, -10.5)], "bay").site(tmp_path)
    assert controls(site) == MAIN_ROAD and obeyed(site, "west:straight") == []


def test_a_driveway_before_a_stop_sign_adds_no_line_and_its_traffic_stops_there_too(tmp_path):
    driveway = [(28, -22), (1.8, -22), (1.8, -12)]
    site = with_stop_signs().drive("f", driveway, "south_straight", "to_north").site(tmp_path)
    assert controls(site) == MAIN_ROAD | {"east-2": "stop"} and site.rules.lines == []
    assert obeyed(site, "south:straight") == obeyed(site, "east-2:right") == [("stop", 2, -12)]


def test_a_slip_road_without_a_sign_has_no_line_and_no_priority(tmp_path):
    sketch = with_stop_signs(slip=[(50, 5.3), (24, 5.3), (1.8, 20), (1.8, 26)])
    site = sketch.drive("f", "slip", [(1.8, 45)]).site(tmp_path)
    assert controls(site) == MAIN_ROAD and obeyed(site, "east:right") == []
    assert not site.rules.as_settings().has_priority("east:right", "south:straight", (2, 22))


def test_each_lane_stops_at_its_own_of_two_staggered_lines(tmp_path):
    sketch = crossroads(inner=[(-12, -1.8), (50, -1.8)]).drive("f", "pocket", "inner", count=3)
    sketch.line("signal", [(-12, -3.6), (-12, -7)], "west").line("signal", [(-18, 0), (-18, -3.6)], "pocket")
    site = sketch.site(tmp_path)
    assert (obeyed(site, "west:straight"), obeyed(site, "west:left")) == ([("signal", -12, -5)], [("signal", -18, -2)])
    other_lane = Curve.through(np.linspace((-50, -1.8), (50, -1.8)), 2.0)
    assert obeyed(site, "west:straight", other_lane) == [("signal", -18, -2)]


def test_arms_that_a_map_leaves_without_signals_get_no_priority(tmp_path):
    site = crossroads().line("signal", SOUTH_LINE, "south").site(tmp_path)
    assert controls(site) == {"south": "signal", "north": "yield", "east": "yield", "west": "yield"}


def test_a_line_that_its_lanes_drivers_miss_is_obeyed_and_is_a_warning(tmp_path):
    site = crossroads().line("stop", [(4, -12), (7, -12)], "south").line("stop", NORTH_LINE, "north").site(tmp_path)
    assert obeyed(site, "south:straight") == [("stop", 2, -12)]
    (missed,) = (each for each in site.disagreements if each.kind == "line missed")
    assert missed.movements == ["south:straight"] and missed.distance == pytest.approx(2.2, abs=0.3)


@pytest.mark.parametrize(("start", "control"), [(-25, "stop"), (-21, "stop"), (-13, "yield")])
def test_tracks_that_begin_beyond_their_line_never_get_priority(tmp_path, start, control):
    sketch = crossroads().line("stop", [(0, -26), (3.6, -26)], "south").line("stop", NORTH_LINE, "north")
    sketch.drive("d", [(1.8, start), (1.8, 45)])
    site = sketch.site(tmp_path)
    assert controls(site)["south"] == control
    assert any("begin 13 m beyond the line" in each.message for each in site.disagreements) == (control == "yield")


def test_a_log_overrules_the_maps_signal_program(tmp_path):
    sketch = crossroads().line("signal", [(-12, 0), (-12, -7)], "west", "pocket")
    site = sketch.line("signal", [(12, 0), (12, 3.6)], "east").site(tmp_path)
    lanes = tuple(replace(each, signal=each.name * (each.name in ("pocket", "east"))) for each in site.road_map.lanes)
    road_map = replace(site.road_map, lanes=lanes, phases=(Phase(frozenset(["pocket"]), frozenset(["east"])),))
    times, lights = np.arange(0.0, 200, 10), np.resize([Light.GREEN, Light.RED], 20)

    def never_green_with(east):
        logs = SignalLog("log", "", "pocket", times, lights, 200), SignalLog("log", "", "east", times, east, 200)
        return Site(replace(site.recordings, signals=logs), road_map).rules.movements["west:left"].never_green_with

    assert (never_green_with(lights[::-1]), never_green_with(lights)) == (["east:straight"], [])


def test_two_entries_of_a_roundabout_that_lie_side_by_side_keep_their_own_signs(tmp_path):
    ring = round_about(0, 180)[3:-2]
    sketch = Sketch(
        inner=[(44, 1), (26, 3)],
        outer=[(44, 8.5), (26, 9)],
        from_inner=[(26, 3), (18, 5), ring[0]],
        from_outer=[(26, 9), (18, 10), ring[0]],
        ring=[*ring, (-23, 3), (-42, 2)],
        south=[*round_about(270, 450)[:-2][:9], ring[0]],
    )
    sketch.drive("a", "inner", "from_inner", "ring", count=8).drive("b", "outer", "from_outer", "ring")
    sketch.drive("c", "south", "ring").priority("south", "from_inner").priority("south", "from_outer")
    sketch.line("yield", [(26, 1), (26, 5)], "inner").line("stop", [(26, 7), (26, 11)], "outer")
    sketch.line("priority", [(10, 10), (13, 13)], "south")
    assert set(controls(sketch.site(tmp_path, by_map=False))) == {"east", "south"}
    site = sketch.site(tmp_path)
    assert controls(site) == {"east": "yield", "east-2": "stop", "south": "priority"}
    assert [each.track_count for each in site.movements] == [8, 5, 5]


def test_a_painted_line_round_a_corner_moves_no_line_of_an_all_way_stop(tmp_path):
    drawn = Map()
    lines = [("ref_line", drawn.stop_line(arm, 14)) for arm in ARMS]
    drawn.rule("all_way_stop", ARMS, [*(("yield", arm) for arm in ARMS), *lines])
    drawn.way([(-12, 9), (-12, 0), (-12, -12), (0, -12), (9, -12)], type="stop_line")
    rules = inspect(tmp_path, write(tmp_path / "a.csv", CROSSROADS, each=4), map=drawn.write(tmp_path / "a.osm"))[
        "rules"
    ]
    for arm, forward in ARMS.items():  # both the map and the rules are written to a tenth of a metre
        np.testing.assert_allclose(np.array(rules["approaches"][arm]["stop_line"]) @ forward, 14, atol=0.15)
    assert rules["lines"] == []


def test_only_a_project_that_asks_for_it_is_labelled_by_its_map(tmp_path):
    """Those of earlier releases lack the key, and their rules and routes go by the names that they have."""
    drawn, beside = Map(), [(8.8, -45), (8.8, -13)]
    drawn.lanelet("beside", beside)
    file = write(tmp_path / "a.csv", CROSSROADS | {"f": [*beside, (8.8, -1.8), (50, -1.8)]}, each=6, counts={"f": 5})
    gpmpc.init(tmp_path / "site", recordings=[file], map=drawn.write(tmp_path / "a.osm"))

    def pipeline():
        return JunctionPipeline(open_project(tmp_path / "site"))

    key = pipeline().training_key
    assert {each.approach for each in pipeline().recordings.tracks} == {*ARMS, "south-2"}
    Map().write(tmp_path / "a.osm")
    assert pipeline().training_key != key
    drawn.write(tmp_path / "a.osm")
    settings = tmp_path / "site/gpmpc.toml"
    settings.write_text(settings.read_text().replace("label_by_map = true", ""))
    assert {each.approach for each in pipeline().recordings.tracks} == set(ARMS)
