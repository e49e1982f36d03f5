"""Going and yielding, on SUMO's crossroads, where the ego comes from the south; and the campaign that judges it."""

import json
from dataclasses import replace

import numpy as np
import pytest
import shapely
from distributed import LocalCluster
from driving import closed_loop
from hypothesis import given
from hypothesis import strategies as st
from junction_projects import copy_project
from running import gpmpc_command

import gpmpc_codegen as gpmpc
from gpmpc_codegen.arrays import direction, left_of
from gpmpc_codegen.junction.planning.projected_paths import Cells, blocks
from gpmpc_codegen.junction.recordings.tracks import Track
from gpmpc_codegen.junction.runtime.controller import Probe
from gpmpc_codegen.junction.runtime.interface import Output
from gpmpc_codegen.junction.traffic.closed_loop import Scenario, drive, ego_on_route
from gpmpc_codegen.junction.traffic.footprints import separation
from gpmpc_codegen.junction.traffic.scenarios import find_meetings, in_full_traffic, timed_conflicts
from gpmpc_codegen.junction.verification.against_reference import Judge
from gpmpc_codegen.junction.verification.equivalence import record_trace


def steady(project, name, station, speed, steps=700, aside=0.0, **size):
    lane = next(movement.lane for movement in project.survey.movements if movement.name == name)
    stations = station + speed * 0.04 * np.arange(steps)
    return Track(name, 0, 0, lane.place(stations, aside), speed * lane.frame(stations).tangent, **size)


def meet(project, *tracks, station=40.0, steps=700):
    run = closed_loop(project, "static", Scenario("", ego_on_route(project.design, station), tracks, 0, steps))
    assert not [collision for step in run for collision in step.collisions]
    return run


def slowest(run):
    return min(step.ego.speed for step in run)


def test_an_ego_that_stands_at_an_angle_at_the_corridors_edge_sets_out(sumo):
    on_route = ego_on_route(sumo.design, 10.0, 0.0)
    x, y = (on_route.x, on_route.y) + 0.5 * left_of(direction(on_route.heading))
    scenario = Scenario("", replace(on_route, x=x, y=y, heading=on_route.heading + 0.35, steering=0.4), (), 0, 100)
    with Probe(sumo.build("host", "static")) as controller:
        run = (trace := record_trace(sumo.design, scenario, controller)).run(controller)
    assert trace.steps[-1].station > 15 and abs(trace.steps[-1].ego.heading - on_route.heading) < 0.2
    assert "softened" in {step.reply.status for step in trace.steps}  # it does leave the corridor, and says so
    assert Judge(sumo.design, heeds_budget=True).errors(run).problem < 1e-8


def test_the_ego_yields_to_a_crossing_truck_and_then_drives_on(sumo):
    run = meet(sumo, steady(sumo, "west:straight", 40, 8, length=16, width=2.5))
    assert slowest(run) < 4
    assert run[-1].station > sumo.design.route.curve.length - 1


def test_the_ego_goes_first_when_it_clears_in_time(sumo):
    assert slowest(meet(sumo, steady(sumo, "north:left", 25, 5), station=70.0, steps=120)) > 8
    assert slowest(meet(sumo, steady(sumo, "north:left", 70, 5), station=66.0, steps=120)) < 4


def test_the_ego_never_waits_in_the_crossing_lane(sumo):
    """Where the distance rule alone would let it creep in."""
    run = meet(sumo, steady(sumo, "west:straight", 70, 1.2), steps=350)
    assert slowest(run) < 0.1
    assert run[-1].station <= sumo.design.intersection_area[0]


def test_oncoming_and_parallel_traffic_do_not_stop_it(sumo):
    assert slowest(meet(sumo, steady(sumo, "north:straight", 100, 10))) > 8.2
    assert slowest(meet(sumo, steady(sumo, "south:straight", 45, 7, aside=-3.4))) > 8.2


def test_it_follows_a_slower_vehicle_at_the_time_gap(sumo):
    run = meet(sumo, steady(sumo, "south:straight", 62, 4), steps=450)
    assert run[-1].ego.speed == pytest.approx(4, abs=0.3)
    assert all(
        np.hypot(step.vehicles[0].x - step.ego.x, step.vehicles[0].y - step.ego.y) > step.ego.speed + 4.5
        for step in run
    )


def test_it_stops_for_an_obstacle_and_for_a_vehicle_that_fits_no_model(sumo):
    assert meet(sumo, steady(sumo, "south:straight", 70, 0), steps=400)[-1].ego.speed < 0.1
    ahead = sumo.design.route.curve.frame(70.0).position + sumo.model.origin
    across = ahead + np.outer(0.04 * np.arange(300) - 3.6, [-6.0, 0.0])
    assert slowest(meet(sumo, Track("off-road", 0, 0, across, np.tile([-6.0, 0.0], (300, 1))))) < 6


def test_the_reference_agrees_in_full_traffic_with_missed_frames(dlr):
    design = dlr.design
    scenario = next(timed_conflicts(design, find_meetings(design, dlr.survey.held_out), [3]))
    crowded = in_full_traffic(design, scenario, dlr.survey.tracks, 4.0)
    ends = {track: crowded.first_step - track.first_step + 40 for track in crowded.tracks[1:3]}
    cut = [
        replace(track, positions=track.positions[:end], velocities=track.velocities[:end])
        for track, end in ends.items()
    ]
    with Probe(dlr.build("host", "static")) as controller:
        trace = record_trace(
            design, replace(crowded, tracks=(crowded.tracks[0], *cut, *crowded.tracks[3:])), controller
        )
        run = trace.run(controller)
    assert max(step.reply.vehicles_omitted for step in trace.steps) > 0
    errors = Judge(design, heeds_budget=True).errors(run)
    assert max(errors.predictions, errors.problem, errors.outputs) <= 1e-8


def rectangle(centre, heading, length, width):
    forward = direction(heading)
    return shapely.Polygon(
        [
            centre + a * length / 2 * forward + b * width / 2 * left_of(forward)
            for a, b in ((1, 1), (1, -1), (-1, -1), (-1, 1))
        ]
    )


@given(st.floats(-7, 7), st.floats(-5, 5), st.floats(-3.2, 3.2), st.floats(2, 12))
def test_footprint_tests_agree_with_shapely(x, y, heading, length):
    centre = np.array([x, y])
    gap = separation(centre, (0.0, 4.5, 1.8), (heading, length, 2.0))
    if abs(gap) > 1e-9:
        overlap = rectangle(np.zeros(2), 0.0, 4.5, 1.8).intersects(rectangle(centre, heading, length, 2.0))
        assert (gap < 0) == overlap
        cell = Cells(*np.array([x, y, np.cos(heading), np.sin(heading), 0.9, 0, 0, 0, 0]))
        found = blocks(cell, (-length / 2, length / 2), (-1.0, 1.0), 2.25)
        assert not overlap or (found.hit and found.entry < 0 < found.exit)


def test_an_ego_that_ignores_the_timed_vehicles_collides_with_most(sumo):
    design, outcomes = sumo.design, []
    coasting = Output(0.0, 0.0, gpmpc.Status.OK, [], 1.0, None, None, 0, 0, 0)
    for _, scenario in zip(
        range(20), timed_conflicts(design, find_meetings(design, sumo.survey.held_out), [0]), strict=False
    ):
        outcomes.append([each for step in drive(design, scenario, lambda *_: coasting) for each in step.collisions])
    assert sum(map(bool, outcomes)) >= 14


@pytest.mark.parametrize(("aside", "from_behind"), [(0.0, True), (1.9, False)])
def test_only_a_blow_from_behind_in_the_egos_lane_is_counted_apart(sumo, aside, from_behind):
    waiting = Output(0.0, 0.0, gpmpc.Status.OK, [], 1.0, None, None, 0, 0, 0)
    scenario = Scenario(
        "",
        ego_on_route(sumo.design, 50.0, 0.0),
        (steady(sumo, "south:straight", 30, 8, aside=aside, width=2.5),),
        0,
        100,
    )
    (collision,) = [each for step in drive(sumo.design, scenario, lambda *_: waiting) for each in step.collisions]
    assert collision.from_behind == from_behind


def test_a_campaign_has_no_collision_and_beats_waiting_where_the_paper_collides(sumo, tmp_path):
    """Without rules, since these drivers give way to no one."""
    routes, text = ["south:straight", "west:left", "east:right"], sumo.project.settings_file.read_text()
    project = copy_project(sumo, tmp_path / "p", [(text[text.index("[rules]") :], "")]).project
    result = gpmpc.campaign(project.folder, runs=45, traffic_runs=3, routes=routes, backend="static")
    ours = result["single"]["controller"]
    assert result["passed"]
    assert (result["runs"], ours["collisions"], ours["unfinished"], ours["fallback_steps"]) == (48, 0, 0, 0)
    assert ours["delay_mean"] <= 0.75 * result["single"]["wait"]["delay_mean"]
    assert ours["reversals_mean"] < 0.5
    assert result["single"]["paper"]["collisions"] > 0
    assert result["single"]["constant-velocity"]["runs"] == 45


def test_with_its_rules_it_is_hit_only_by_drivers_whom_full_braking_would_not_have_avoided(sumo):
    routes = ["south:straight", "west:left", "east:right"]
    result = gpmpc.campaign(sumo.project.folder, runs=45, traffic_runs=0, routes=routes, baselines=[], backend="static")
    assert result["passed"] and result["collisions_unavoidable"] > 0


def test_a_failed_campaign_and_its_replay_say_who_hit_the_ego_and_when(own_paper):
    project = own_paper(add='[solver]\nprecision = "float32"\n').project
    command = ["campaign", "--runs", 8, "--traffic-runs", 0, "--baselines", "none", "--backend", "static"]
    printed = gpmpc_command(*command, cwd=project.folder)
    result = json.loads((project.results / "campaign.json").read_text())
    assert (printed.returncode, result["precision"]) == (1, "float32")
    incident = next(each for each in result["incidents"] if each["collisions"])
    words = "Vehicle {vehicle} hits the ego at {time:.2f} s".format(**incident["collisions"][0])
    assert words in printed.stdout
    assert words in gpmpc_command(*command, "--replay", incident["run"], cwd=project.folder).stdout


def test_a_cluster_gives_the_same_results_and_any_run_can_be_replayed(dlr):
    def without_times(result):
        return {
            key: without_times(value) if isinstance(value, dict) else value
            for key, value in result.items()
            if key != "step_time"
        }

    options = {"runs": 12, "traffic_runs": 1, "baselines": [], "seed": 5}
    local = gpmpc.campaign(dlr.project.folder, **options)
    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        assert without_times(
            gpmpc.campaign(dlr.project.folder, scheduler=cluster.scheduler_address, **options)
        ) == without_times(local)
    assert local["single"]["controller"]["collisions"] == 0
    assert gpmpc.campaign(dlr.project.folder, replay=12, **options)["steps"] == local["full"]["controller"]["steps"]
