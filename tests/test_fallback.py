"""Without a plan the ego never speeds up, steers along its route, and stops outside the junction where it can."""

from dataclasses import replace
from functools import cache
from math import inf, nan

import numpy as np
import pytest
from faults import with_fault
from scenes import VAN, Run, as_in_a_car, crossing, ego_at

LOSSES = {
    "position": {"x": nan},
    "heading": {"heading": inf},
    "speed": {"speed": nan},
    "steering": {"steering": nan},
    "everything": dict.fromkeys(["x", "y", "speed", "heading", "steering"], nan),
}
CAUSES = [*LOSSES, "solver"]
BLIND_FROM = 10  # steps


@pytest.fixture(scope="module")
def failing_solver(sumo, tmp_path_factory):
    """For each route, a build whose solver fails while an environment variable is set."""

    @cache
    def build(route):
        fails = 'extern char *getenv(const char *); return solved && !getenv("SOLVER_FAILS");'
        sound, folder = as_in_a_car(sumo, route).build("host", "static"), tmp_path_factory.mktemp(route) / "build"
        return with_fault(sound, folder, "src/gpmpc_solver.c", "return solved;", fails)

    return build


@pytest.fixture
def go_blind(sumo, failing_solver, monkeypatch):
    def drive(route, cause, station, speed, *tracks, blind_from=BLIND_FROM, until_step=inf, seconds=12):
        def locate(step, ego):
            blind = blind_from <= step < until_step
            monkeypatch.delenv("SOLVER_FAILS", raising=False)
            if blind and cause == "solver":
                monkeypatch.setenv("SOLVER_FAILS", "1")
            return replace(ego, **LOSSES.get(cause, {})) if blind else ego

        project = as_in_a_car(sumo, route)
        start, build = ego_at(project, station, speed), failing_solver(route)
        run = Run(project, start, *tracks, locate=locate, build=build, seconds=seconds, until=150)
        blind = slice(blind_from, min(until_step, len(run.steps)))
        assert set(run.statuses[blind]) == {"fallback" if cause == "solver" else "invalid_input"}
        assert run.accelerations[blind].max() <= 0
        return run

    return drive


@pytest.mark.parametrize("cause", CAUSES)
@pytest.mark.parametrize("station", [30, 85])
@pytest.mark.parametrize("blind_from", [0, 1])
def test_an_ego_at_rest_does_not_set_out_blind(go_blind, cause, station, blind_from):
    run = go_blind("straight", cause, station, 0.0, blind_from=blind_from, seconds=3)
    assert run.stations[-1] - station < 0.05  # what the one command before it can do


@pytest.mark.parametrize("cause", CAUSES)
@pytest.mark.parametrize(("route", "station"), [("left", 74), ("left", 84), ("right", 76)])
def test_it_steers_through_a_bend_by_dead_reckoning(go_blind, route, station, cause):
    run = go_blind(route, cause, station, None)
    assert run.speeds[-1] < 0.01
    assert run.ride.route_distance <= 0.35  # the clearance that the safety layer allows for


@pytest.mark.parametrize("cause", ["position", "everything", "solver"])
@pytest.mark.parametrize("route", ["straight", "left"])
def test_it_comes_to_rest_outside_the_junction_from_any_place_at_its_usual_speed(sumo, go_blind, route, cause):
    """It can always either stop short, or roll through without speeding up."""
    entry, exit_ = as_in_a_car(sumo, route).design.box
    runs = {station: go_blind(route, cause, station, None) for station in np.arange(52.0, 100.0, 1.5).tolist()}
    assert max(run.speeds[-1] for run in runs.values()) < 0.01
    assert not {station: run.stations[-1] for station, run in runs.items() if entry < run.stations[-1] < exit_}


@pytest.mark.parametrize("cause", ["position", "solver"])
@pytest.mark.parametrize("station", [55, 62, 66])
def test_it_still_yields_while_it_is_blind(sumo, go_blind, cause, station):
    van = crossing(as_in_a_car(sumo), "east:straight", (89 - station) / 8.33, 11, VAN)
    assert not go_blind("straight", cause, station, None, van, blind_from=2).collisions


@pytest.mark.parametrize("cause", ["everything", "solver"])
def test_it_drives_on_once_it_can_plan_again(go_blind, cause):
    run = go_blind("left", cause, 70, None, until_step=60, seconds=20)
    assert run.through and run.statuses[-1] == "ok" and run.ride.route_distance <= 0.35
