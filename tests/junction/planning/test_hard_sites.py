"""Synthetic likenesses of what real sites have: a driveway at a stop sign, merging lanes, a tight turn, a ring."""

from functools import partial
from unittest.mock import Mock

import numpy as np
import pytest
from scenes import CAR, PERIOD

import gpmpc_codegen as gpmpc
from gpmpc_codegen.commands.junction import trial_drive
from gpmpc_codegen.commands.junction.trial_drive import drive_every_route
from gpmpc_codegen.junction.pipeline import JunctionPipeline
from gpmpc_codegen.junction.planning import widening
from gpmpc_codegen.junction.planning.junctions import Control, Line, SideConflict, ruled_junctions
from gpmpc_codegen.junction.planning.margins import Margins
from gpmpc_codegen.junction.prediction.model_file import save_model
from gpmpc_codegen.junction.prediction.untrained import untrained_model
from gpmpc_codegen.junction.project import open_project
from gpmpc_codegen.junction.recordings.tracks import Track
from gpmpc_codegen.junction.runtime.interface import Request
from gpmpc_codegen.junction.traffic.closed_loop import Scenario, drive, ego_on_route

ALONG = np.arange(-60.0, 60.0, 0.1)
HALF_TURN = np.exp(1j * np.arange(0, np.pi, 0.03))
# As complex numbers. The road from the south has a stop sign at y = -7, and a driveway crosses it at y = -14.
WAYS = {
    "south:straight": 1j * ALONG,
    "west:straight": ALONG + 0j,
    "east:straight": -ALONG - 14j,
    "north:u-turn": np.concatenate(
        [-20 + 1j * (50 - ALONG[600:900]), -16.5 + 20j - 3.5 * HALF_TURN, -13 + 1j * (20 + ALONG[600:900])]
    ),
    "slip:straight": 1j * ALONG + np.interp(ALONG, [20, 45], [4, -4]),  # it runs beside that road, and then across it
}
SECOND_LANE = ALONG - 1j * np.interp(ALONG, [0, 30], [3.5, 0])  # from the west: the two lanes merge
SETTINGS = {
    "ego.routes": ["west:straight", "south:straight"],
    "rules.approaches": {
        "south": {"control": "stop", "stop_line": [[-2.0, -7.0], [2.0, -7.0]]},
        **{name: {"control": "priority"} for name in ("west", "east", "north", "slip")},
    },
    "rules.movements": {},
    "rules.lines": [],
}


@pytest.fixture(scope="module")
def tracks(tmp_path_factory):
    random, rows = np.random.default_rng(0), ["track_id,t,x,y,approach,intention"]
    ways = [*WAYS.items(), *[("west:straight", WAYS["west:straight"]), ("west:straight", SECOND_LANE)]]
    for number, (name, way) in enumerate(ways * 8):
        points = way[:: 3 if "u-turn" in name else 8] + complex(*random.normal(0, 0.1, 2))
        labels = name.replace(":", ",")
        rows += [
            f"{number},{30 * number + i / 10:.1f},{z.real:.3f},{z.imag:.3f},{labels}" for i, z in enumerate(points)
        ]
    (file := tmp_path_factory.mktemp("hard") / "tracks.csv").write_text("\n".join(rows))
    return file


@pytest.fixture(scope="module")
def site(tracks):
    """Its GPs are not trained: these cases are about where a driver can go, and not about where they will."""
    gpmpc.init(tracks.parent / "site", recordings=[tracks], settings=SETTINGS)
    project = JunctionPipeline(open_project(tracks.parent / "site"))
    save_model(untrained_model(project.survey, project.settings), project.project.folder / "untrained.npz")
    return project.variant(predictor={"model": "untrained.npz"})


def test_init_drives_every_route_past_a_driveway_and_round_a_turn_that_had_to_be_widened(tracks, tmp_path, monkeypatch):
    monkeypatch.setattr(trial_drive, "drive_every_route", drive_every_route)
    result = gpmpc.init(tmp_path / "site", recordings=[tracks], settings=SETTINGS)
    assert {each["route"]: each["through"] for each in result["empty_road"]} == dict.fromkeys(WAYS, True)
    assert not any("empty road" in each for each in result["warnings"]) and not (tmp_path / "site/generated").exists()


def test_init_names_a_route_on_which_the_ego_sticks_and_one_that_it_cannot_steer(tracks, tmp_path, monkeypatch):
    monkeypatch.setattr(trial_drive, "drive_every_route", drive_every_route)
    far_back = partial(Margins, standoff=5.0)  # too far from the sign to count as a stop
    monkeypatch.setattr("gpmpc_codegen.junction.planning.design.Margins", far_back)
    warnings = gpmpc.init(tmp_path / "site", recordings=[tracks], settings=SETTINGS | {"ego.max_steering": 0.3})[
        "warnings"
    ]
    assert any(each.startswith("On an empty road, south:straight ends at") for each in warnings)
    assert any("cannot drive north:u-turn" in each and "bends more sharply" in each for each in warnings)


@pytest.mark.parametrize(
    ("route", "way", "start"),
    [("west:straight", SECOND_LANE, -25.0), ("south:straight", WAYS["slip:straight"], 2.0)],
    ids=["a lane that merges", "another approach"],
)
def test_it_does_not_take_a_driver_beside_it_for_one_who_follows(site, route, way, start):
    design, speed = site.design.on_route(route), 8.33
    ego = ego_on_route(design, start + 60, speed)
    with gpmpc.load_controller(site.build("host", "static").folder) as controller:
        controller.select_route(route)
        for behind, faster in ((0.5, 0.0), (2.0, 0.2), (3.0, 0.5)):
            z = np.interp(start - behind + (speed + faster) * PERIOD * np.arange(201), ALONG, way)
            velocity = np.diff(z) / PERIOD
            other = Track("other", 0, 0, np.c_[z.real, z.imag][:-1], np.c_[velocity.real, velocity.imag], *CAR)
            controller.reset()
            steps = list(drive(design, Scenario("", ego, (other,), 0, 200, None), controller.step))
            assert not any(step.collisions for step in steps)


def test_the_search_for_a_wider_bend_runs_once_for_all_variants_of_a_project(site, monkeypatch):
    monkeypatch.setattr("gpmpc_codegen.junction.planning.route.widened", search := Mock(wraps=widening.widened))
    for speed in (7.0, 8.0):
        assert site.variant(ego={"routes": ["north:u-turn"], "max_steering": 0.61, "speed": speed}).design.junctions
    assert search.call_count == 1


def test_a_roundabouts_entry_does_not_wait_for_the_entries_after_it():
    awaited, yielding = [(10, 22, False), (14, 26, False)], [(24, 40, True), (45, 60, True)]
    far_junction = [(80, 90, True)]
    conflicts = [SideConflict(*each) for each in awaited + yielding + far_junction]
    found = ruled_junctions([Line(8.0, Control.YIELD, None)], conflicts, 2.0)
    assert [(each.line, each.entry, each.exit) for each in found] == [(6, 10, 26), (80, 80, 90)]


def test_a_stop_sign_beyond_the_end_of_the_speed_profile_does_not_stop_the_ego_early(site):
    """At this speed, the profile's 12 s end 15 m short of the line."""
    design, speed = site.design.on_route("south:straight"), 3.0
    slowly = ((0.0, Request(set_speed=speed)),)
    with gpmpc.load_controller(site.build("host", "static").folder) as controller:
        controller.select_route("south:straight")
        scenario = Scenario("", ego_on_route(design, 0.0, speed), (), 0, 100, None, requests=slowly)
        assert min(step.ego.speed for step in drive(design, scenario, controller.step)) > speed - 0.2
