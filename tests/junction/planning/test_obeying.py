"""The rules in the compiled controller, on the example's crossroads. Its road from west to east has priority."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from junction_projects import copy_project
from scenes import BUS, HARD_BRAKING, PERIOD, WALKER, without_rules
from trips import LINE, STEPS, Trip, driver

import gpmpc_codegen as gpmpc
from gpmpc_codegen import GpmpcError, load_controller
from gpmpc_codegen.junction.recordings.tracks import Track
from gpmpc_codegen.junction.traffic.avoidance import is_excused
from gpmpc_codegen.junction.traffic.closed_loop import ego_on_route


def test_it_takes_its_priority_over_a_driver_who_stops_where_it_waits_for_ever_without_rules(crossroads):
    stopping = driver(crossroads, "south:straight", 26, [0, 5], [10, 0])
    trip = Trip(crossroads, "west:straight", 55, 11.0, stopping)
    assert trip.through and trip.speeds.min() > 10.5 and not trip.reasons
    assert not Trip(without_rules(crossroads), "west:straight", 55, 11.0, stopping).through


@settings(max_examples=25)
@given(
    st.sampled_from(["south:straight", "north:straight", "south:left", "east:left"]),
    st.floats(4, 7),
    st.floats(-1.5, 1),
)
def test_a_driver_who_does_not_give_way_is_hit_only_if_full_braking_would_not_have_helped(
    crossroads, movement, speed, late
):
    trip = Trip(crossroads, "west:straight", 55, 11.0, driver(crossroads, movement, speed * (5 + late), [0], [speed]))
    assert trip.through and (not trip.collisions or is_excused(trip.design, trip.scenario, trip.steps))


def test_it_yields_to_a_driver_whose_tube_runs_over_the_line_while_they_could_still_stop(crossroads):
    trip = Trip(crossroads, "west:straight", 50, 11.0, other := driver(crossroads, "south:straight", 12, [0], [5], BUS))
    first = next(number for number, step in enumerate(trip.steps) if step.reply.reason == "other")
    to_lane = -3.5 - (other.positions[first, 1] + BUS[0] / 2)
    assert not trip.collisions and trip.through and to_lane > 5**2 / (2 * 4.6) + 1


def test_it_waits_at_its_line_for_traffic_with_priority_and_says_for_whom(crossroads):
    stream = [
        driver(crossroads, "west:straight", 35 + 30 * number, [0], [11], name=f"car {number}") for number in range(4)
    ]
    trip = Trip(crossroads, "south:straight", 40, 9.0, *stream)
    assert trip.through and not trip.collisions and trip.braking < HARD_BRAKING
    assert -2 < trip.past_line[np.argmin(trip.speeds)] < 0 and "car 3" in trip.reasons
    assert stream[3].positions[np.argmax(trip.past_line > LINE - 3.5), 0] > 3.5  # It enters their lane behind the last.


@pytest.mark.parametrize(("seconds_away", "goes_first"), [(7.0, True), (4.0, False)])
def test_it_merges_into_a_gap_that_a_careful_driver_would_take(crossroads, seconds_away, goes_first):
    trip = Trip(
        crossroads, "south:right", 1, 0.0, driver(crossroads, "west:straight", 11 * seconds_away - LINE, [0], [11])
    )
    assert trip.through and not trip.collisions and (trip.crossed_at < 2) == goes_first


def test_it_creeps_past_a_driver_who_has_priority_but_waits_for_it(crossroads):
    trip = Trip(crossroads, "south:straight", 1, 0.0, driver(crossroads, "west:straight", 1, [0], [0]))
    entering = (trip.past_line > 2) & (trip.past_line < 5)
    assert trip.through and trip.crossed_at > 2 and trip.speeds[entering].max() < 3.5


def test_it_gives_way_again_when_that_driver_sets_out(crossroads):
    trip = Trip(crossroads, "south:straight", 1, 0.0, driver(crossroads, "west:straight", 1, [2.6, 6], [0, 8]))
    assert trip.through and not trip.collisions and trip.past_line[round(5 / PERIOD)] < 5


@pytest.mark.parametrize("sets_out", [2.1, 2.3])
def test_a_start_that_it_gives_up_ends_close_to_its_line(crossroads, sets_out):
    """Within the limit on jerk, it takes 1.3 m to turn full acceleration into a stop."""
    other = driver(crossroads, "east:straight", 1, [sets_out, sets_out + 3, 20], [0, 3, 1])
    trip = Trip(crossroads, "south:straight", 1, 0.0, other, seconds=7)
    assert trip.speeds.max() > 0.5 and trip.past_line[-1] < 1.5


def test_it_keeps_out_of_a_junction_whose_exit_is_blocked(crossroads):
    trip = Trip(
        crossroads, "south:straight", 40, 9.0, driver(crossroads, "south:straight", -2 * LINE - 5, [0], [0]), seconds=12
    )
    assert trip.waits_at_line and trip.steps[-1].reply.reason == "blocked exit"


@pytest.mark.parametrize(("control", "light"), [("all-way stop", None), ("signal", "off")])
def test_it_stands_at_a_stop_sign_or_a_dark_signal_and_then_goes(controlled, control, light):
    trip = Trip(controlled(control), "west:straight", 50, 11.0, signals=[(0, light)])
    assert trip.through and trip.speeds.min() < 0.02 and -2 < trip.past_line[np.argmin(trip.speeds)] < 0
    assert trip.reasons == {"signal off" if light else "stop sign"} and trip.braking < HARD_BRAKING


def test_at_its_stop_sign_it_waits_for_a_driver_who_runs_theirs(controlled):
    project = controlled("stop")
    heedless = Trip(project, "west:left", 1, 0.0, driver(project, "east:straight", 28, [0], [10]))
    assert heedless.through and not heedless.collisions and "other" in heedless.reasons
    assert heedless.past_line[round(3.7 / PERIOD)] < 2  # They are at the middle of the junction then.


@pytest.mark.parametrize("first", ["the ego", "the other"])
def test_whoever_stopped_first_at_an_all_way_stop_goes_first(controlled, first):
    project = controlled("all-way stop")
    stops_at, starts_at = (3.0, 12.0) if first == "the ego" else (0.1, 1.6)
    other = driver(project, "south:straight", 1 + stops_at, [0, stops_at, starts_at, starts_at + 4], [2, 0, 0, 8])
    trip = Trip(project, "west:straight", *((1.0, 0.0) if first == "the ego" else (1.6, 1.0)), other)
    assert trip.through and not trip.collisions and (trip.crossed_at < 2) == (first == "the ego")


@pytest.mark.parametrize(
    ("light", "reason"), [("red", "red signal"), (None, "unknown signal"), ("amber", "amber signal")]
)
def test_it_stops_at_its_line_until_the_signal_is_green(controlled, light, reason):
    trip = Trip(controlled("signal"), "west:straight", 55, 11.0, signals=[(0, light), (12, "green")])
    assert trip.through and 12 < trip.crossed_at < 14 and trip.reasons == {reason} and trip.braking < HARD_BRAKING
    assert -2 < trip.past_line[round(11.9 / PERIOD)] < 0


def test_an_ego_that_is_engaged_beyond_its_line_leaves_the_junction_without_a_signal(controlled):
    assert Trip(controlled("signal"), "west:straight", -5, 0.0).through


@settings(max_examples=25)
@given(st.sampled_from(["west:straight", "west:left"]), st.floats(0.5, 6.5))
def test_whenever_amber_comes_it_neither_enters_on_red_nor_brakes_hard(controlled, route, onset):
    lights = [(0, "green"), (onset, "amber"), (onset + 3, "red")]
    trip = Trip(controlled("signal"), route, 60, 11.0, signals=lights, seconds=14)
    assert (trip.waits_at_line or (trip.through and trip.crossed_at < onset + 3)) and trip.braking < HARD_BRAKING


@pytest.mark.parametrize("onset", [3.6, 3.7, 3.9, 4.2, 4.6])
def test_a_turn_on_amber_is_clear_of_crossing_traffic_that_starts_as_amber_ends(controlled, onset):
    project, lights = controlled("signal"), [(0, "green"), (onset, "amber"), (onset + 3, "red")]
    starting = driver(project, "north:left", 0.2, [onset + 3, onset + 7], [0, 11])
    trip = Trip(project, "west:left", 60, 11.0, starting, signals=lights, seconds=14)
    assert not trip.collisions


def test_it_does_not_set_out_on_amber_from_just_beyond_its_line(controlled):
    project = controlled("signal")
    oncoming = driver(project, "east:straight", 2, [0], [11])
    trip = Trip(project, "west:left", -0.7, 0.0, oncoming, signals=[(0, "green"), (0.5, "amber"), (3.5, "red")])
    assert trip.past_line[-1] < 1.5 and "red signal" in trip.reasons


def test_a_green_that_is_never_shown_with_the_oncoming_one_counts_as_an_arrow(controlled, tmp_path):
    apart = '"west:left".never_green_with = ["east:straight", "east:right"]\n"east:straight" = {}'
    project = copy_project(controlled("signal"), tmp_path / "p", [('"east:straight" = {}', apart)])
    braking = driver(project, "east:straight", 45, [0, 2.2, 6], [11, 11, 0])
    assert Trip(project, "west:left", 30, 9.0, braking, signals=[(0, "green")]).speeds.min() > 4


@pytest.mark.parametrize("light", ["green", "protected"])
def test_a_left_turn_gives_way_to_oncoming_traffic_but_not_under_an_arrow(controlled, light):
    project = controlled("signal")
    braking = driver(project, "east:straight", 45, [0, 2.2, 6], [11, 11, 0])
    trip = Trip(project, "west:left", 30, 9.0, braking, signals=[(0, light)])
    assert trip.through and (trip.speeds.min() > 4) == (light == "protected")


def test_on_green_it_passes_a_queue_across_it_but_stops_for_a_person(controlled):
    project = controlled("signal")
    waiting, green = driver(project, "south:straight", 1, [0], [0]), [(0, "green")]
    assert Trip(project, "west:straight", 55, 11.0, waiting, signals=green).speeds.min() > 10.5
    steps = np.column_stack([np.full(STEPS, 11.0), -9 + 1.2 * PERIOD * np.arange(STEPS)])
    person = Track("person", 0, 0, steps, np.tile([0.0, 1.2], (STEPS, 1)), *WALKER)
    trip = Trip(project, "west:straight", 55, 11.0, waiting, person, signals=green)
    assert trip.through and not trip.collisions and "person" in trip.reasons and trip.speeds.min() < 5


def test_the_set_speed_and_the_stop_at_the_end_are_given_at_run_time(crossroads):
    assert Trip(crossroads, "west:straight", 60, 11.0, seconds=8, set_speed=5.0).speeds[-1] == pytest.approx(
        5, abs=0.05
    )
    halted = Trip(crossroads, "west:straight", 60, 11.0, seconds=8, set_speed=0.0)
    assert halted.speeds[-1] < 0.05 and halted.reasons == {"set speed"} and halted.braking < HARD_BRAKING
    ending = Trip(crossroads, "west:straight", 0, 11.0, seconds=16, stop_at_end=True)
    assert ending.speeds[-1] == 0 and 0 < ending.design.route.curve.length - ending.steps[-1].station < 1.5
    assert ending.reasons == {"route's end"}


def test_a_route_is_taken_up_only_where_the_ego_is_on_it(crossroads):
    with load_controller(crossroads.build("host", "static").folder) as controller:
        for station, speed, route in (
            (10.0, 11.0, "south:right"),
            (64.0, 11.0, "south:straight"),
            (85.0, 3.0, "south:straight"),
        ):
            controller.select_route("south:straight")
            controller.reset()
            ego = ego_on_route(crossroads.design, station, speed)
            assert controller.step(ego).route == "south:straight"
            controller.select_route("south:right")
            assert controller.step(ego).route == route
        with pytest.raises(GpmpcError, match=r"no route 'north:left'.*ego\.routes"):
            controller.select_route("north:left")
        with pytest.raises(GpmpcError, match="no signal 'yellow'"):
            controller.step(ego, signal="yellow")
        assert controller.step(ego, set_speed=np.nan).status == "invalid_input"


def test_a_stop_line_that_lies_off_its_road_is_refused(crossroads, tmp_path):
    project = copy_project(crossroads, tmp_path / "p", [("[[0.0, -9.0], [3.5, -9.0]]", "[[20.0, -9.0], [23.5, -9.0]]")])
    with pytest.raises(GpmpcError, match=r"rules\.approaches\.south\.stop_line: no movement"):
        gpmpc.build(project.project.folder, backend="static")
