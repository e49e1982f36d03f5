"""Lanelet2 maps that the tests write, and networks that SUMO's netconvert builds."""

import gzip
import re
import subprocess
import sys

import numpy as np
import pytest
from drawn_sites import CROSSROADS, inspect, table, write
from hypothesis import given
from hypothesis import strategies as st
from lanelet_maps import ARMS, EDGE, Map, with_right_of_way
from running import gpmpc_json
from sumo_junction import simulate_junction

import gpmpc_codegen as gpmpc
from gpmpc_codegen import GpmpcError
from gpmpc_codegen.junction.maps import reading
from gpmpc_codegen.junction.maps.reading import read_map
from gpmpc_codegen.junction.project import open_project

ROUNDED = 0.15  # m: both the maps and the rules are written to a tenth


@pytest.fixture(scope="module")
def tracks(tmp_path_factory):
    """No two vehicles meet, so whatever rule is found comes from the map."""
    return write(tmp_path_factory.mktemp("tracks") / "tracks.csv", CROSSROADS)


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    return simulate_junction(tmp_path_factory.mktemp("network"), seconds=500).parent


def controls(rules):
    return {name: each["control"] for name, each in rules["approaches"].items()}


def distance_out(rules, arm):
    return np.array(rules["approaches"][arm]["stop_line"]) @ ARMS[arm]


def test_without_a_map_or_evidence_everyone_gives_way(tracks, tmp_path):
    rules = inspect(tmp_path, tracks)["rules"]
    assert set(controls(rules).values()) == {"yield"}
    listed = [each for rule in rules["movements"].values() for each in rule["gives_way_to"]]
    assert listed and all(each["is_mutual"] and "too little evidence" in each["evidence"] for each in listed)


@pytest.mark.parametrize(
    ("sign", "control"), [("usR1-1", "stop"), ("de206", "stop"), ("usR1-2", "yield"), ("de205", "yield")]
)
def test_right_of_way_its_signs_and_speed_limits_become_the_projects_rules(tracks, tmp_path, sign, control):
    found = gpmpc.init(tmp_path / "site", recordings=[tracks], map=with_right_of_way(sign).write(tmp_path / "a.osm"))[
        "rules"
    ]
    assert controls(found) == {"east": "priority", "west": "priority", "north": control, "south": control}
    np.testing.assert_allclose(
        [distance_out(found, "south"), distance_out(found, "north")], [[15] * 2, [EDGE] * 2], atol=ROUNDED
    )
    project = open_project(tmp_path / "site")
    rules = project.settings.rules
    assert project.map_file().resolve() == tmp_path / "a.osm" and (tmp_path / "site/rules.png").exists()
    assert (rules.approaches["west"].speed_limit, rules.approaches["south"].speed_limit) == (13.41, None)
    assert rules.has_priority("west:straight", "south:right", (0, 0))
    assert not rules.has_priority("south:straight", "east:left", (0, 0))
    # The map says nothing of the two that have right of way, so neither may count on it.
    assert rules.gives_way("east:left", "west:straight", (0, 0)) and rules.gives_way(
        "west:straight", "east:left", (0, 0)
    )


def test_an_all_way_stop_traffic_lights_and_bare_stop_lines(tracks, tmp_path):
    all_way, lights, bare = Map(), Map(), Map()
    all_way.rule(
        "all_way_stop",
        ARMS,
        [*(("yield", arm) for arm in ARMS), *(("ref_line", all_way.stop_line(arm, 16)) for arm in ARMS)],
    )
    for arm in ARMS:
        light = lights.sign("red_yellow_green", "traffic_light")
        lights.rule("traffic_light", [arm], [("refers", light), ("ref_line", lights.stop_line(arm, 16))])
        bare.stop_line(arm, 16, inner=-3.4)
    for drawn, control in (all_way, "all-way stop"), (lights, "signal"), (bare, "yield"):
        rules = inspect(tmp_path, tracks, map=drawn.write(tmp_path / "a.osm"))["rules"]
        assert controls(rules) == dict.fromkeys(ARMS, control) and rules["lines"] == []
        np.testing.assert_allclose([distance_out(rules, arm) for arm in ARMS], 16, atol=ROUNDED)
        assert all(each["is_mutual"] for movement in rules["movements"].values() for each in movement["gives_way_to"])


def test_a_map_with_true_latitudes_fits_utm_and_levelxs_local_frame(tmp_path):
    drawn = with_right_of_way("de205", (50.78, 6.07))
    rows, (east, north), path = table(CROSSROADS), drawn.origin, drawn.write(tmp_path / "a.osm")
    rows.assign(x=rows.x + east, y=rows.y + north).to_csv(tmp_path / "utm.csv", index=False)
    local = rows.assign(frame=(10 * rows.t).round(), xCenter=rows.x + 70, yCenter=rows.y - 40)
    local.rename(columns={"track_id": "trackId"}).drop(columns=[*"txy"]).to_csv(tmp_path / "03_tracks.csv", index=False)
    (tmp_path / "03_recordingMeta.csv").write_text(f"frameRate,xUtmOrigin,yUtmOrigin\n10,{east - 70},{north + 40}\n")
    for name, middle in ("utm.csv", north), ("03_tracks.csv", -40):
        rules = inspect(tmp_path, tmp_path / name, map=path)["rules"]
        np.testing.assert_allclose(np.array(rules["approaches"]["south"]["stop_line"])[:, 1], middle - 15, atol=ROUNDED)


@pytest.mark.parametrize("offset", [(0, 2.0), (3.5, -3.5), (-240, 37), (6e5, 5.7e6)])
def test_a_map_that_does_not_line_up_is_refused_with_the_offset_that_cures_it(tmp_path, offset):
    rows, path = table(CROSSROADS), with_right_of_way("de205").write(tmp_path / "a.osm")
    rows.assign(x=rows.x + offset[0], y=rows.y + offset[1]).to_csv(tmp_path / "tracks.csv", index=False)
    with pytest.raises(GpmpcError, match=r"a\.osm: it does not line up") as refusal:
        inspect(tmp_path, tmp_path / "tracks.csv", map=path)
    cure = re.search(r"map_offset = (\[.*\])", str(refusal.value))[1]
    np.testing.assert_allclose([float(each) for each in cure.strip("[]").split(",")], offset, atol=0.3, rtol=0)
    assert (
        controls(inspect(tmp_path, tmp_path / "tracks.csv", map=path, settings={"map_offset": cure})["rules"])["east"]
        == "priority"
    )


def test_the_map_of_another_site_is_refused(tmp_path):
    skewed = {name: np.array(way) @ [[0.8, 0.6], [-0.6, 0.8]] for name, way in CROSSROADS.items()}
    with pytest.raises(GpmpcError, match="Check that it is this site's map"):
        inspect(tmp_path, write(tmp_path / "tracks.csv", skewed), map=Map().write(tmp_path / "a.osm"))


def test_a_network_gives_its_priorities_packed_or_without_internal_lanes(network, tmp_path):
    (tmp_path / "packed").write_bytes(gzip.compress((network / "net.xml").read_bytes()))
    command = "netconvert -s net.xml -o plain.xml --no-internal-links --xml-validation never"
    subprocess.run(command.split(), cwd=network, check=True, capture_output=True)
    for path in tmp_path / "packed", network / "plain.xml":
        rules = gpmpc_json("inspect", network / "fcd.xml", "--map", path, "--plot", tmp_path / "a.png")["rules"]
        assert controls(rules) == {"east": "priority", "west": "priority", "north": "yield", "south": "yield"}
        assert rules["approaches"]["east"]["speed_limit"] == 13.9
        assert [each["to"] for each in rules["movements"]["south:right"]["gives_way_to"]] == ["west:straight"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[: len(text) // 2], r"a\.osm, line \d+: .*Export the map again"),
        (lambda text: text.replace('v="lanelet"', 'v="route"'), r"a\.osm: it has no lanelets"),
        (lambda text: '<!DOCTYPE osm [<!ENTITY a "b">]>' + text, r"a\.osm, line 1: it declares an entity"),
        (lambda text: "track_id,t,x,y\n", r"a\.osm: it is neither a Lanelet2 map"),
        (lambda text: "version https://git-lfs.github.com/spec/v1\n", r"a\.osm: the data was never downloaded"),
    ],
)
def test_a_damaged_map_is_refused_by_name(tmp_path, change, message):
    path = Map().write(tmp_path / "a.osm")
    path.write_text(change(path.read_text()))
    with pytest.raises(GpmpcError, match=message):
        read_map(path)


def test_an_oversized_map_is_refused_however_well_it_is_packed(tmp_path):
    (tmp_path / "a.osm.gz").write_bytes(gzip.compress(b"<osm>" + b" " * reading.MAX_BYTES, compresslevel=1))
    with pytest.raises(GpmpcError, match=r"a\.osm\.gz: it holds more than a map's limit of 64 MiB"):
        read_map(tmp_path / "a.osm.gz")


def test_the_lanelet2_package_is_not_needed(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "lanelet2", None)
    assert len(read_map(Map().write(tmp_path / "a.osm")).lanes) == 8 + len(CROSSROADS)


@given(
    st.booleans(),
    st.lists(st.tuples(st.floats(0, 0.999), st.sampled_from([None, "", "nan", "-1", "1e30"])), min_size=1, max_size=3),
)
def test_a_lost_line_or_a_wrong_value_gives_a_map_or_a_message(tmp_path_factory, network, is_sumo, faults):
    path = tmp_path_factory.mktemp("case") / "map"
    lines = (network / "net.xml" if is_sumo else with_right_of_way("de205").write(path)).read_text().splitlines()
    for share, value in faults:
        line = int((1 - share**2) * (len(lines) - 1))  # the rules come last
        lines[line] = "" if value is None else re.sub(r'"[^"]*"(?= ?/?>)', f'"{value}"', lines[line])
    path.write_text("\n".join(lines))
    try:
        assert read_map(path).lanes
    except GpmpcError as error:
        assert str(error).startswith(str(path))
