"""A car with actuators and a noisy pose: it holds its route, rides smoothly, and gives that up in an emergency."""

from dataclasses import replace

import numpy as np
import pytest
from scenes import BUS, CAR, HARD_BRAKING, PERIOD, VAN, Run, as_in_a_car, crossing, ego_at, in_a_line

from gpmpc_codegen.junction.traffic.car import Car
from gpmpc_codegen.junction.traffic.sensor import Sensor

CLEARANCE = 0.35  # m off the route, which the safety layer allows for
# The settings, and 5% for measuring them by differences of the centre's motion over one period.
JERK, LATERAL_ACCELERATION = 1.05 * 5.0, 1.05 * 3.0


def assert_is_comfortable(run):
    assert run.ride.jerk <= JERK
    assert run.ride.lateral_acceleration <= LATERAL_ACCELERATION
    assert run.braking <= HARD_BRAKING


@pytest.mark.parametrize("plant", ["kinematic", "dynamic"])
@pytest.mark.parametrize("route", ["straight", "left", "right"])
def test_the_centre_holds_the_route_in_comfort_through_slow_actuators(sumo, route, plant):
    project = as_in_a_car(sumo, route)
    run = Run(project, ego_at(project, 35, aside=-0.15), plant=plant)
    assert run.through and set(run.statuses) == {"ok"}
    assert run.ride.route_distance <= CLEARANCE
    assert_is_comfortable(run)


def test_acados_yields_and_turns_through_slow_actuators(sumo):
    project = sumo.variant(ego={"route": "south:left"})
    scene = project, ego_at(project, 40, aside=0.2), crossing(project, "west:straight", 5.5, 11, VAN)
    run = Run(*scene, build=project.build("host", "acados"))
    assert run.through and not run.collisions and "fallback" not in run.statuses
    assert "west:straight" in {step.reply.reason for step in run.steps} and run.ride.route_distance <= CLEARANCE
    assert_is_comfortable(run)


@pytest.mark.parametrize(("route", "speed"), [("straight", None), ("straight", 14.0), ("left", None), ("right", None)])
def test_it_stays_stable_with_a_fifth_of_a_second_more_dead_time_than_it_was_told(sumo, route, speed):
    project = as_in_a_car(sumo, route)
    car = Car.of(project.design)
    run = Run(
        project, ego_at(project, 10, speed, 0.3), car=replace(car, dead_time=car.dead_time + 0.2), until=160, seconds=28
    )
    assert run.through
    assert run.ride.route_distance < 0.85  # it stays in a lane of 3.5 m
    assert np.abs(run.offsets[-50:]).max() < 0.05 and np.ptp(run.speeds[-50:]) < 0.2  # and nothing rings on


@pytest.mark.parametrize(
    ("route", "station", "speed", "aside", "heading_error"),
    [
        ("straight", 10, 13.0, -1.2, 0.0),
        ("straight", 10, 15.0, 0.8, 0.06),
        ("straight", 30, 6.0, 2.4, 0.15),
        ("straight", 50, 0.0, -1.0, -0.3),
        ("straight", 50, 1.5, 0.0, 0.45),
        ("left", 30, 14.0, -0.7, 0.0),
        ("left", 82, 3.0, -0.9, 0.0),
        ("right", 80, 0.0, 0.8, 0.1),
    ],
)
def test_engaging_off_the_route_or_too_fast_is_comfortable(sumo, route, station, speed, aside, heading_error):
    project = as_in_a_car(sumo, route)
    run = Run(project, ego_at(project, station, speed, aside, heading_error), until=125)
    assert run.through and "fallback" not in run.statuses
    assert abs(run.offsets[-1]) < 0.1  # it has rejoined
    assert_is_comfortable(run)


@pytest.mark.parametrize(
    ("aside", "heading_error", "steering"), [(0.5, 0.6, 0.55), (1.5, 0.35, 0.55), (-1.5, -0.9, 0.0)]
)
def test_an_ego_at_rest_sets_out_though_it_and_its_wheels_point_away_from_the_route(
    sumo, aside, heading_error, steering
):
    project = as_in_a_car(sumo)
    run = Run(project, replace(ego_at(project, 10, 0.0, aside, heading_error), steering=steering), seconds=12, until=70)
    assert run.through and abs(run.offsets[-1]) < 0.1


@pytest.mark.parametrize(
    ("route", "movement", "speed", "size"),
    [
        ("straight", "east:straight", 13, CAR),
        ("straight", "north:left", 6, VAN),
        ("left", "north:straight", 8, BUS),
        ("right", "west:straight", 10, CAR),
    ],
)
def test_yielding_in_good_time_is_comfortable(sumo, route, movement, speed, size):
    project = as_in_a_car(sumo, route)
    run = Run(project, ego_at(project, 35), crossing(project, movement, 6.3, speed, size), seconds=22)
    assert run.through and not run.collisions
    assert_is_comfortable(run)


def test_the_limit_on_jerk_gives_way_to_a_sudden_obstacle(sumo):
    """11 m are left. Full braking needs 9 m with the actuators, and 12 m under the limit on jerk."""
    project = as_in_a_car(sumo)
    run = Run(project, ego_at(project, 30), in_a_line(project, 30 + 4.5 + 11.0, 0.3), seconds=4)
    assert not run.collisions and run.speeds[-1] < 0.1
    assert run.ride.jerk > 1.5 * JERK


def test_the_limit_on_lateral_acceleration_gives_way_to_a_bend_that_is_too_near(sumo):
    project = as_in_a_car(sumo, "left")
    run = Run(project, ego_at(project, 78, 11.0))
    assert run.through and run.ride.route_distance < 0.85  # it stays in a lane of 3.5 m
    assert run.ride.lateral_acceleration > LATERAL_ACCELERATION


@pytest.mark.parametrize(("route", "speed"), [("straight", None), ("straight", 0.0), ("left", None), ("right", None)])
def test_the_steering_does_not_chatter_under_localisation_noise(sumo, route, speed):
    """A rate under 0.05 rad/s moves the steering wheel by less than 2 degrees in a period."""
    project = as_in_a_car(sumo, route)
    noisy = Sensor(ego_position_noise=0.1, ego_heading_noise=np.radians(0.5))
    run = Run(project, ego_at(project, 20, speed), sensor=noisy)
    felt = run.steering_rates[np.abs(run.steering_rates) > 0.05]
    assert run.through and run.ride.route_distance <= CLEARANCE
    assert np.count_nonzero(np.diff(np.sign(felt))) <= 0.5 * PERIOD * len(run.steps)  # one in two seconds


@pytest.mark.parametrize("seconds", [1.4, 2.2, 3.0])
@pytest.mark.parametrize(("movement", "size"), [("west:straight", BUS), ("east:straight", VAN)])
@pytest.mark.parametrize("room", [0.5, 1.5])
def test_an_ego_at_rest_just_short_of_a_crossing_lane_does_not_set_out_into_its_traffic(
    sumo, movement, size, room, seconds
):
    project = as_in_a_car(sumo)
    other = crossing(project, movement, seconds, 12, size)
    stations, offsets = project.design.route.curve.project(other.positions - project.model.origin)
    start = ego_at(project, stations[np.abs(offsets).argmin()] - size[1] / 2 - room - CAR[0] / 2, 0.0)
    run = Run(project, start, other, until=105)
    assert run.through and not run.collisions
