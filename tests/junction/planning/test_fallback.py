"""Without a plan the ego never speeds up, steers along its route, and stops outside the junction where it can."""

from dataclasses import replace
from functools import cache
from itertools import product
from math import inf, nan

import numpy as np
import pytest
from faults import with_fault
from scenes import CAR, LONGEST, PERIOD, VAN, WALKER, Run, as_in_a_car, crossing, ego_at, in_a_line, without_rules

from gpmpc_codegen import Ego, Vehicle, load_controller

LOSSES = {
    "position": {"x": nan},
    "heading": {"heading": inf},
    "speed": {"speed": nan},
    "steering": {"steering": nan},
    "everything": dict.fromkeys(["x", "y", "speed", "heading", "steering"], nan),
}
CAUSES = [*LOSSES, "solver", "list", "bus"]  # a silent bus takes the ego and the list
LOSSES["bus"] = LOSSES["everything"]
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
        options = {"seconds": seconds, "until": 150, "unlisted_from": blind_from if cause in ("list", "bus") else None}
        run = Run(project, start, *tracks, locate=locate, build=build, **options)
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


@pytest.mark.parametrize("cause", ["position", "everything", "solver", "bus"])
@pytest.mark.parametrize("route", ["straight", "left"])
def test_it_comes_to_rest_outside_the_junction_from_any_place_at_its_usual_speed(sumo, go_blind, route, cause):
    """It can always either stop short, or roll through without speeding up."""
    entry, exit_ = as_in_a_car(sumo, route).design.intersection_area
    runs = {station: go_blind(route, cause, station, None) for station in np.arange(52.0, 100.0, 1.5).tolist()}
    assert max(run.speeds[-1] for run in runs.values()) < 0.01
    assert not {station: run.stations[-1] for station, run in runs.items() if entry < run.stations[-1] < exit_}


@pytest.mark.parametrize("cause", ["position", "solver", "bus"])
@pytest.mark.parametrize("station", [55, 62, 66])
def test_it_still_yields_while_it_is_blind(sumo, go_blind, cause, station):
    van = crossing(as_in_a_car(sumo), "east:straight", (89 - station) / 8.33, 11, VAN)
    assert not go_blind("straight", cause, station, None, van, blind_from=2).collisions


@pytest.mark.parametrize("cause", ["everything", "solver"])
def test_it_drives_on_once_it_can_plan_again(go_blind, cause):
    run = go_blind("left", cause, 70, None, until_step=60, seconds=20)
    assert run.through and run.statuses[-1] == "ok" and run.ride.route_distance <= 0.35


@pytest.mark.parametrize("cause", ["list", "bus"])
@pytest.mark.parametrize("size", [CAR, WALKER])
def test_without_a_list_it_never_forgets_what_stood_in_its_way(sumo, go_blind, cause, size):
    for place, station in product((98, 104, 110), (66, 72, 78)):
        run = go_blind("straight", cause, station, None, in_a_line(as_in_a_car(sumo), place, 0, size=size))
        assert not run.collisions and run.speeds[-1] < 0.01, (place, station)


@pytest.mark.parametrize("cause", ["list", "bus"])
@pytest.mark.parametrize("station", [66, 72, 78])
def test_without_a_list_it_does_not_count_on_a_leader_to_drive_on(sumo, go_blind, cause, station):
    leader = in_a_line(as_in_a_car(sumo), station + 16, 0, speed=8.0)
    share = np.clip(1 - (PERIOD * np.arange(LONGEST) - 1.0) * 3 / 8, 0, 1)[:, None]  # it brakes unseen, at 3 m/s^2
    velocities = share * leader.velocities
    leader = replace(leader, velocities=velocities, positions=leader.positions[0] + PERIOD * velocities.cumsum(axis=0))
    assert not go_blind("straight", cause, station, None, leader).collisions


def test_one_that_has_never_had_a_list_brakes_as_usual_and_rolls_nowhere(sumo, go_blind):
    run = go_blind("straight", "list", 78, None, blind_from=0)
    assert run.stations[-1] < 98 and run.braking == pytest.approx(sumo.design.planned_braking)


@pytest.mark.parametrize("station", [98, 104])
def test_it_does_not_drive_on_blind_for_one_who_may_only_follow_it(sumo, station):
    project = without_rules(as_in_a_car(sumo))
    waiting = crossing(project, "east:right", 1e6, 2e-5)  # it stands 20 m short of the ego's lane

    def rest(*tracks):
        lose = lambda step, ego: replace(ego, x=nan) if step >= BLIND_FROM else ego  # noqa: E731
        return Run(project, ego_at(project, station), *tracks, locate=lose, seconds=14, until=250).stations[-1]

    assert rest(waiting) == pytest.approx(rest(), abs=8)  # it may still clear the place where that one would turn in


def test_objects_are_counted_as_left_out_until_the_ego_is_located(sumo):
    with load_controller(as_in_a_car(sumo).build("host", "static").folder) as controller:
        output = controller.step(Ego(nan, nan, nan, nan), [Vehicle(1, 0, 0, 0, 0)])
    assert (output.vehicles_omitted, output.vehicles_untracked) == (1, 1)
