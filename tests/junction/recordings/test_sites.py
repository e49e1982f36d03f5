"""Sites that are not one circle with long straight arms, and geometry that a few stray drivers cannot move."""

import numpy as np
import pandas as pd
import pytest
from drawn_sites import CROSSROADS, inspect, labels_by_way, round_about, table, write
from hypothesis import given, settings
from hypothesis import strategies as st
from running import gpmpc_json

import gpmpc_codegen as gpmpc
from gpmpc_codegen import GpmpcError
from gpmpc_codegen.junction.overrides import recording_settings
from gpmpc_codegen.junction.pipeline import JunctionPipeline
from gpmpc_codegen.junction.project import open_project
from gpmpc_codegen.junction.recordings.survey import read_labelled

MAIN_ROAD = {"west:straight": [(-55, -1.8), (55, -1.8)], "east:straight": [(55, 1.8), (-55, 1.8)]}
SITES = {
    "short and bent arms": {
        "west:straight": [(-70, -14), (-38, -1.8), (48, -1.8)],
        "east:straight": [(48, 1.8), (-38, 1.8), (-70, -10)],
        "north:right": [(-1.8, 17), (-1.8, 1.8), (-38, 1.8), (-70, -10)],
        "north:straight": [(-1.8, 17), (-1.8, -24)],
        "south:straight": [(1.8, -24), (1.8, 17)],
        "east:left": [(48, 1.8), (-1.8, 1.8), (-1.8, -24)],
    },
    "parallel side roads": MAIN_ROAD
    | {
        "south:right": [(-9, -38), (-9, -1.8), (55, -1.8)],
        "south-2:right": [(9, -38), (9, -1.8), (55, -1.8)],
        "east:left": [(55, 1.8), (-12.5, 1.8), (-12.5, -38)],
        "east:left-2": [(55, 1.8), (5.5, 1.8), (5.5, -38)],
    },
    "two junctions": {
        "west:left": [(-40, -1.8), (1.8, -1.8), (1.8, 32)],
        "west:left-2": [(-40, -1.8), (72, -1.8), (72, 32)],
        "west:right": [(-40, -1.8), (68, -1.8), (68, -32)],
        "north:straight": [(-1.8, 32), (-1.8, -1.8), (68, -1.8), (68, -32)],
        "north:right": [(-1.8, 32), (-1.8, 1.8), (-40, 1.8)],
    },
    "a lane that already steers": MAIN_ROAD
    | {"south:right": [(1.8, -40), (1.8, -1.8), (55, -1.8)], "east:left": [(55, -1), (30, -8), (20, -18), (18, -45)]},
    "lanes that come into view one after another": {
        "west:straight": [(-60, -5.2), (50, -5.2)],
        "west:left": [(-35, -1.8), (1.8, -1.8), (1.8, 40)],
        "west:right": [(-45, -8.6), (-1.8, -8.6), (-1.8, -45)],
        "north:straight": [(-1.8, 40), (-1.8, -45)],
    },
    "a roundabout": {
        "east:right": round_about(0, 90),
        "east:straight": round_about(0, 180),
        "east:left": round_about(0, 270),
        "east:u-turn": round_about(0, 360),
        "south:straight": round_about(270, 450),
    },
    "a bypass that rejoins": {
        "east:right": round_about(0, 90, reach=70),
        "east:right-2": [(70, 2), (48, 3), (26, 26), (3, 48), (2, 70)],
        "west:straight": round_about(180, 360, reach=70),
    },
}
SIDE_ROAD = MAIN_ROAD | {
    "north:left": [(-1.8, 42), (-1.8, -1.8), (55, -1.8)],
    "east:right": [(55, 1.8), (1.8, 1.8), (1.8, 42)],
}


@pytest.mark.parametrize("site", SITES)
def test_each_way_is_one_movement_with_its_plain_name(tmp_path, site):
    counts = {name: 6 for name in SITES[site] if "-2" in name}  # the busier of two keeps the plain name
    assert labels_by_way(tmp_path, SITES[site], counts=counts) == {name: {name} for name in SITES[site]}


@settings(max_examples=8)
@given(st.floats(-180, 180), st.booleans(), st.sampled_from(sorted(SITES)))
def test_the_movements_are_the_same_in_any_frame(tmp_path_factory, degrees, mirrored, site):
    rows = table(SITES[site], each=4)
    turned = (rows.x + 1j * rows.y * (-1 if mirrored else 1)).to_numpy() * np.exp(1j * np.radians(degrees))
    rows.assign(x=turned.real + 6e5, y=turned.imag + 5e6).to_csv(path := tmp_path_factory.mktemp("case") / "a.csv")
    pairs = {(each.id.partition("/")[0], each.approach, each.intention) for each in read_labelled([path], 0.1).tracks}
    assert len(pairs) == len({pair[1:] for pair in pairs} - {(None, None)}) == len(SITES[site])


def test_many_unlabelled_tracks_are_a_warning_of_inspect_and_train(tmp_path):
    rows = table(CROSSROADS, each=12)
    write(tmp_path / "whole.csv", CROSSROADS, each=12)
    assert inspect(tmp_path, tmp_path / "whole.csv")["warnings"] == []
    lost = rows.track_id.str.endswith(("/3", "/4")) & (np.hypot(rows.x, rows.y).groupby(rows.track_id).cummin() < 12)
    rows[~lost].to_csv(tmp_path / "broken.csv", index=False)
    warnings = gpmpc.init(tmp_path / "site", recordings=[tmp_path / "broken.csv"])["warnings"]
    assert len(warnings) == 1 and warnings[0].startswith("12 of the 70 tracks")
    assert inspect(tmp_path, tmp_path / "broken.csv")["warnings"] == warnings
    assert warnings[0] in gpmpc.train(tmp_path / "site")["warnings"]


def test_a_path_that_lies_between_two_roads_is_never_used(tmp_path):
    rows = table(SITES["parallel side roads"])
    names = rows.track_id.str.extract(r"([a-z]+)[-2]*:([a-z]+)")
    rows.assign(approach=names[0], intention=names[1]).to_csv(tmp_path / "tracks.csv", index=False)
    written = gpmpc.init(tmp_path / "site", recordings=[tmp_path / "tracks.csv"])
    assert [each.split(" take ")[0] for each in written["warnings"]] == [
        "The 16 tracks of east:left",
        "The 16 tracks of south:right",
    ]
    movements = JunctionPipeline(open_project(tmp_path / "site")).survey.movements
    assert {each.name for each in movements} == set(MAIN_ROAD)


def test_files_of_two_sites_are_refused_but_not_those_of_two_approaches(tmp_path):
    skewed = {name: np.array(way) @ [[0.8, 0.6], [-0.6, 0.8]] + 3 for name, way in CROSSROADS.items()}
    first, second = write(tmp_path / "first.csv", CROSSROADS), write(tmp_path / "second.csv", skewed, each=7)
    with pytest.raises(GpmpcError, match=r"second\.csv: .*first\.csv, so the two seem to be of different sites"):
        inspect(tmp_path, first, second)
    assert inspect(tmp_path, first, write(second, CROSSROADS, seed=1))["tracks"] == 96
    alone = [write(tmp_path / f"{name}.csv", {name: way}, each=12) for name, way in CROSSROADS.items()]
    assert len(inspect(tmp_path, *alone)["movements"]) == 6


def test_corrected_labels_are_read_back_and_never_lost(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(tmp_path / "tracks.csv", CROSSROADS)
    gpmpc_json("inspect", "tracks.csv", "--labels", "labels.csv", cwd=tmp_path)
    labels = pd.read_csv("labels.csv")
    assert list(labels) == ["file", "track_id", "approach", "intention"] and set(labels.file) == {"tracks.csv"}
    labels.loc[labels.track_id.str.startswith("south-east"), "intention"] = "to the station"
    labels.loc[labels.track_id == "west-east/2", ["approach", "intention"]] = None
    labels.drop(index=1).to_csv("labels.csv", index=False, sep=";")
    gpmpc.init("site", recordings=["tracks.csv"], settings={"labels": "labels.csv"})
    counts = {
        (each["approach"], each["intention"]): each["tracks"] for each in gpmpc.inspect(project="site")["movements"]
    }
    assert (counts["south", "to the station"], counts["west", "straight"], counts["east", "straight"]) == (8, 7, 8)

    before, corrected = JunctionPipeline(open_project("site")).training_key, (tmp_path / "labels.csv").read_bytes()
    gpmpc.inspect("tracks.csv", labels="labels.csv")
    assert (tmp_path / "labels.csv.1").read_bytes() == corrected
    assert JunctionPipeline(open_project("site")).training_key != before
    with pytest.raises(GpmpcError, match=r"tracks\.csv exists, and is not a file of labels"):
        gpmpc.inspect("tracks.csv", labels="tracks.csv")


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("tracks.csv,nobody,west,left", "line 2: no motor vehicle of tracks.csv has the id 'nobody'"),
        ("tracks.csv,west-east/0,west,", "line 2: give both an approach and an intention"),
        ("tracks.csv,west-east/0,west,left\ntracks.csv,west-east/0,west,right", "line 3: .* other labels further up"),
        ("other.csv,west-east/0,west,left", "no row names one of the recordings"),
    ],
)
def test_a_bad_row_of_labels_is_refused_by_its_line(tmp_path, rows, message):
    (tmp_path / "labels.csv").write_text(f"file,track_id,approach,intention\n{rows}\n")
    with pytest.raises(GpmpcError, match=message):
        inspect(
            tmp_path, write(tmp_path / "tracks.csv", CROSSROADS, each=3), settings={"labels": tmp_path / "labels.csv"}
        )


def test_labels_come_back_as_they_were_written_whatever_the_recordings_encoding(tmp_path):
    tracks, labels = tmp_path / "tracks.csv", tmp_path / "labels.csv"
    table(CROSSROADS, each=3).assign(approach="запад", intention="прямо").to_csv(tracks, encoding="cp1251")
    inspect(tmp_path, tracks, labels=labels, settings={"encoding": "cp1251"})
    found = read_labelled([tracks], 0.1, recording_settings(["tracks.csv"], {"encoding": "cp1251"}), labels)
    assert {each.approach for each in found.tracks} == {"запад"}


def test_files_of_one_name_get_their_own_labels(tmp_path):
    for seed, name in enumerate("ab"):
        (tmp_path / name).mkdir()
        write(tmp_path / name / "tracks.csv", CROSSROADS, each=3, seed=seed)
    files, path = sorted(tmp_path.glob("*/tracks.csv")), tmp_path / "labels.csv"
    inspect(tmp_path, *files, labels=path)
    labels = pd.read_csv(path)
    labels.assign(intention=labels.intention.mask(labels.occurrence == 2, "other")).to_csv(path, index=False)
    assert all((each.intention == "other") == each.recording for each in read_labelled(files, 0.1, None, path).tracks)


def test_init_passes_over_a_rare_full_circle_for_a_well_recorded_route(tmp_path):
    ways = {str(entry): round_about(entry, entry + 180) for entry in range(0, 360, 90)} | {"all": round_about(0, 360)}
    file = write(tmp_path / "tracks.csv", ways, each=20, counts={"all": 6})
    assert gpmpc.init(tmp_path / "site", recordings=[file])["route"].endswith(":straight")


def test_init_sets_any_key_and_keeps_its_comments(tmp_path):
    file = write(tmp_path / "tracks.csv", CROSSROADS)
    changes = [
        "ego.route=east:left",
        "min_tracks=4",
        "controller.weights.speed=2",
        "rules.approaches.south.control=stop",
    ]
    assert (
        gpmpc_json("init", tmp_path / "a", "--recordings", file, *(f"--set={each}" for each in changes))["route"]
        == "east:left"
    )
    settings = open_project(tmp_path / "a").settings
    assert (settings.ego.route, settings.recordings.min_tracks, settings.controller.weights.speed) == (
        "east:left",
        4,
        2,
    )
    assert settings.rules.approaches["south"].control == "stop"
    assert "# A typical car's actuators" in (tmp_path / "a/gpmpc.toml").read_text()
    gpmpc.init(tmp_path / "b", recordings=[file], settings={"ego.path": "[[-40, -2], [40, -2]]"})
    assert open_project(tmp_path / "b").settings.ego.route is None
    gpmpc.init(tmp_path / "c", example="paper", settings={"ego.speed": "6"})
    assert open_project(tmp_path / "c").settings.ego.speed == 6
    for key, value, message in ("ego.rout", "x", "Did you mean 'route'"), ("ego.route", "east:lft", "'east:left'"):
        with pytest.raises(GpmpcError, match=message):
            gpmpc.init(tmp_path / "d", recordings=[file], settings={key: value})
    assert not (tmp_path / "d").exists()


def project_on(folder, ways, route, **options):
    folder.mkdir()
    gpmpc.init(folder, recordings=[write(folder / "tracks.csv", ways, **options)], settings={"ego.route": route})
    return JunctionPipeline(open_project(folder))


def test_two_drivers_who_swerve_move_neither_a_corridor_nor_the_box_nor_the_hold_line(tmp_path):
    swerving = {"swerving": [(55, 1.8), (1.8, 1.8), (1.8, 22), (-0.4, 31), (-0.4, 42)]}
    clean = project_on(tmp_path / "clean", SIDE_ROAD, "north:left", each=10).design
    strayed = project_on(
        tmp_path / "strayed", SIDE_ROAD | swerving, "north:left", each=10, counts={"swerving": 2}
    ).design
    assert 25 < clean.hold_line < 42
    # The two sets of tracks differ in their noise, and an intersection area ends with a cell of 2 m.
    np.testing.assert_allclose(
        [strayed.hold_line, *strayed.intersection_area], [clean.hold_line, *clean.intersection_area], atol=1.0
    )
    corridor = next(each.corridor for each in strayed.model.predictor.drivers if each.movement.name == "east:right")
    assert (corridor.left - corridor.right).max() < 1.5  # the swerve is 2.2 m


def test_runs_start_as_slowly_as_a_short_approach_needs(tmp_path):
    project = project_on(tmp_path / "site", MAIN_ROAD | {"up": [(1.8, -15), (1.8, 25)]}, "south:straight", each=12)
    campaign = gpmpc.campaign(tmp_path / "site", backend="static", runs=12, traffic_runs=0, baselines=[])
    assert campaign["passed"] and campaign["runs"] == 12
    assert campaign["single"]["controller"]["runs_with_hard_braking"] == 0
    assert project.design.hold_line < project.design.stopping_distance(project.settings.ego.speed)


def test_init_sets_the_speed_at_which_the_main_road_is_driven(crossroads, tmp_path):
    recording = crossroads.project.folder / "synthetic_crossroads.csv"
    gpmpc.init(tmp_path / "site", recordings=[recording])
    main_road = [
        each for each in crossroads.recordings.tracks if each.intention == "straight" and each.approach == "west"
    ]
    usual = np.median([np.hypot(*each.velocities.T).max() for each in main_road])
    assert open_project(tmp_path / "site").settings.ego.speed == pytest.approx(usual, abs=1) and usual > 10
