"""The plants, the sensor and the starts that judge a controller, against closed forms and CommonRoad itself."""

import math
import sys
from dataclasses import astuple, replace
from itertools import groupby, islice
from typing import NamedTuple

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from vehiclemodels.parameters_vehicle2 import parameters_vehicle2
from vehiclemodels.vehicle_dynamics_st import vehicle_dynamics_st

from gpmpc_codegen import Ego, GpmpcError
from gpmpc_codegen.junction.planning.design import make_design
from gpmpc_codegen.junction.recordings.tracks import Track
from gpmpc_codegen.junction.settings import EgoSettings
from gpmpc_codegen.junction.traffic.anywhere import anywhere_starts
from gpmpc_codegen.junction.traffic.avoidance import FullBraking, is_unavoidable
from gpmpc_codegen.junction.traffic.car import Car
from gpmpc_codegen.junction.traffic.closed_loop import Scenario, drive, ego_on_route
from gpmpc_codegen.junction.traffic.conditions import Conditions
from gpmpc_codegen.junction.traffic.plant import Plant, advance
from gpmpc_codegen.junction.traffic.ride import measure_ride
from gpmpc_codegen.junction.traffic.scenarios import find_meetings, timed_conflict
from gpmpc_codegen.junction.traffic.sensor import IMPERFECT, PERFECT
from gpmpc_codegen.junction.traffic.single_track import commonroad_model

PERIOD = 0.04
PLANTS = "kinematic", "dynamic"
IDEAL = Car(wheelbase=2.7, max_steering=0.6)
DELAYS = {"dead_time": 0.2, "acceleration_lag": 0.3, "steering_lag": 0.12}


class Command(NamedTuple):
    acceleration: float = 0.0
    steering_rate: float = 0.0


def coast(ego, vehicles):
    return Command()


def response(car, start, commands, kind="kinematic"):
    """Rows of x, y, speed, heading and steering after each command."""
    plant = Plant(car, PERIOD, start, kind)
    return np.array([astuple(plant.step(command)) for command in commands])


def design_along(paper, path, **ego):
    """`path` is measured from the model's origin."""
    settings = EgoSettings(path=(np.array(path) + paper.model.origin).tolist(), **ego)
    return make_design(paper.model, paper.settings.model_copy(update={"ego": settings}), "a test")


@pytest.fixture(scope="module")
def road(paper):
    """120 m along x, for a car with delays."""
    return design_along(paper, [[0, 0], [120, 0]], **DELAYS)


def steady(design, position, velocity, samples=300, name="car"):
    positions = design.model.origin + position + PERIOD * np.arange(samples)[:, None] * velocity
    return Track(name, 0, 0, positions, np.tile(np.array(velocity, dtype=float), (samples, 1)))


@pytest.mark.parametrize("kind", PLANTS)
@pytest.mark.parametrize("dead_time", [0.0, 0.003, 0.137, 0.2])
def test_the_actuators_answer_a_step_as_a_dead_time_and_a_lag_do(kind, dead_time):
    car = replace(IDEAL, dead_time=dead_time, acceleration_lag=0.3, steering_lag=0.12)
    since = np.maximum(PERIOD * np.arange(1, 26) - dead_time, 0)
    speeds = response(car, Ego(0, 0, 5, 0), [Command(2, 0)] * 25, kind)[:, 2]
    angles = response(car, Ego(0, 0, 5, 0), [Command(0, 0.55)] * 25, kind)[:, 4]
    assert speeds == pytest.approx(5 + 2 * (since - 0.3 * (1 - np.exp(-since / 0.3))), abs=1e-12)
    assert angles == pytest.approx(0.55 * (since - 0.12 * (1 - np.exp(-since / 0.12))), abs=1e-12)


@pytest.mark.parametrize("kind", PLANTS)
def test_the_wheels_stop_at_their_limit_and_leave_it_at_once(kind):
    angles = response(IDEAL, Ego(0, 0, 0, 0), [Command(0, 0.7)] * 50 + [Command(0, -0.5)], kind)[:, 4]
    assert angles[-2:] == pytest.approx([0.6, 0.58])


@pytest.mark.parametrize("kind", PLANTS)
def test_the_brakes_stop_the_car_and_never_drive_it_backwards(kind):
    rows = response(replace(IDEAL, dead_time=0.2), Ego(0, 0, 15, 0), [Command(-14)] * 60, kind)
    assert rows[-1, 0] == pytest.approx(15 * 0.2 + 15**2 / 28, abs=1e-3)  # it stops within a sub-step
    assert rows[-1, 2] == 0 and (np.diff(rows[:, 0]) >= 0).all()


def test_the_kinematic_centre_circles_the_point_abreast_of_the_rear_axle():
    rows, rear_radius = response(IDEAL, Ego(0, 0, 5, 0, 0.4), [Command()] * 200), 2.7 / math.tan(0.4)
    radius = math.hypot(rear_radius, 1.35)
    assert np.hypot(rows[:, 0] + 1.35, rows[:, 1] - rear_radius) == pytest.approx(radius, abs=1e-4)  # chords for arcs
    assert rows[-1, 3] == pytest.approx(5 * 8 / radius)


def test_the_papers_car_circles_the_point_abreast_of_its_centre(paper):
    ego, radius = Ego(0, 0, 5, 0, 0.4), paper.settings.ego.wheelbase / math.tan(0.4)
    for _ in range(100):
        ego = advance(ego, Command(), paper.design)
    assert math.hypot(ego.x, ego.y - radius) == pytest.approx(radius, abs=1e-4)


def test_advance_has_no_delays_and_a_drive_has_the_projects_times_the_factor(road):
    start = ego_on_route(road, 0.0, 10.0)
    assert advance(start, Command(-2), road).speed == pytest.approx(10 - 2 * PERIOD)
    for factor in (0.7, 1.0, 1.3):
        scenario = Scenario("", start, (), 0, 101, conditions=Conditions(actuators=factor))
        *_, last = drive(road, scenario, lambda ego, vehicles: Command(-2))
        assert last.ego.speed == pytest.approx(10 - 2 * (4 - 0.5 * factor), abs=1e-3)  # what is left of the lag


@pytest.mark.parametrize(("speed", "acceleration", "rate"), [(0.0, 1.5, 0.25), (3.0, -1.4, 0.25), (15.0, -6.0, 0.05)])
def test_the_dynamic_plant_agrees_with_commonroad_under_a_stiff_solver(speed, acceleration, rate):
    bmw, start = parameters_vehicle2(), [0, 0, 0, speed, 0, 0, 0]
    x, y, _, _, heading, _, _ = solve_ivp(
        lambda _, state: vehicle_dynamics_st(state, [rate, acceleration], bmw), (0, 2), start, "Radau", rtol=1e-8
    ).y[:, -1]
    ahead = (bmw.a - bmw.b) / 2  # from the centre of mass to the middle of the wheelbase
    car = replace(IDEAL, wheelbase=bmw.a + bmw.b)
    last = response(car, Ego(ahead, 0, speed, 0), [Command(acceleration, rate)] * 50, "dynamic")[-1]
    expected = x + ahead * math.cos(heading), y + ahead * math.sin(heading), heading
    assert last[[0, 1, 3]] == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("wheelbase", [1.0, 2.7, 6.0])
@pytest.mark.parametrize("speed", [0.05, 0.101, 0.5, 15.0])
def test_the_dynamic_plant_turns_steadily_as_its_wheelbase_demands(wheelbase, speed):
    rows = response(replace(IDEAL, wheelbase=wheelbase), Ego(0, 0, speed, 0, 0.02), [Command()] * 40, "dynamic")
    # CommonRoad's tyres make a car that steers neutrally, at a steady speed.
    assert (rows[-1, 3] - rows[-2, 3]) / PERIOD == pytest.approx(speed * 0.02 / wheelbase, rel=1e-3)


def test_the_dynamic_plant_stays_near_the_kinematic_one_in_stop_and_go():
    commands = ([Command(3, 0.7)] * 10 + [Command(-15, -0.5)] * 10) * 4
    kinematic, dynamic = (response(IDEAL, Ego(0, 0, 0, 0), commands, kind) for kind in PLANTS)
    assert dynamic == pytest.approx(kinematic, abs=0.03)  # CommonRoad takes the steering angle to be small


def test_the_dynamic_plant_names_its_extra(monkeypatch):
    commonroad_model.cache_clear()
    monkeypatch.setitem(sys.modules, "vehiclemodels.vehicle_dynamics_st", None)
    with pytest.raises(GpmpcError, match=r"gpmpc-codegen\[commonroad\]"):
        Plant(IDEAL, PERIOD, Ego(0, 0, 0, 0), "dynamic")


def watch(design, tracks, steps, sensor=None, seed=0):
    """From an ego that stands at the start of the road, one second into the tracks."""
    scenario = Scenario("", ego_on_route(design, 0.0, 0.0), tuple(tracks), 25, steps, noise_seed=seed)
    return list(drive(design, scenario, coast, sensor=sensor))


def test_a_perfect_sensor_reports_the_truth(road):
    for step in watch(road, [steady(road, (200, -9), (0, 6))], 20):
        assert (step.ego, step.vehicles) == (step.true_ego, step.true_vehicles)
        assert (step.vehicles[0].heading, step.vehicles[0].age) == (pytest.approx(math.pi / 2), 0)


def test_an_imperfect_sensor_reports_where_a_vehicle_in_range_was_and_how_long_ago(road):
    tracks = [steady(road, (40, 9), (10, 0))]
    steps = watch(road, tracks, 100, replace(IMPERFECT, drop_out_rate=0, ghost_rate=0))
    assert [step.vehicles[0].age for step in steps[:6]] == [0.2, 0.24, 0.28, 0.22, 0.26, 0.2]
    seen = [(step.vehicles[0], step.true_vehicles[0]) for step in steps if step.vehicles]
    assert all(told.x == pytest.approx(true.x - 10 * told.age) and told.heading is None for told, true in seen)
    assert seen[-1][0].x - road.model.origin[0] == pytest.approx(69)  # the last frame within 70 m


@pytest.fixture(scope="module")
def frames(road):
    """The first step of each frame, in 1,000 s with one parked car."""
    steps = watch(road, [steady(road, (30, 20), (0, 0), 26_000)], 25_000, IMPERFECT)
    return [steps[math.ceil(2.5 * frame)] for frame in range(10_000)]


def is_about_200(count):
    return 200 - 3 * 200**0.5 < count < 200 + 3 * 200**0.5  # three standard deviations of a Poisson count


def test_drop_outs_come_every_five_seconds_and_last_up_to_half_a_second(frames):
    seen = [any(each.y == step.true_vehicles[0].y for each in step.vehicles) for step in frames]
    gaps = [len(list(run)) for present, run in groupby(seen) if not present]
    assert is_about_200(len(gaps)) and set(gaps) == {1, 2, 3, 4, 5}


def test_ids_switch_every_five_seconds_and_the_step_knows_whose_they_are(road, frames):
    track = steady(road, (30, 20), (0, 0))
    told = [(each.id, step) for step in frames for each in step.vehicles if each.y == step.true_vehicles[0].y]
    assert is_about_200(len({name for name, _ in told}))
    assert all(name == step.reported_id(track) and step.true_vehicle(track) for name, step in told)


def test_ghosts_come_every_five_seconds_for_one_frame_and_some_stand_in_the_lane(road, frames):
    ghosts = [each for step in frames for each in step.vehicles if each.y != step.true_vehicles[0].y]
    assert is_about_200(len(ghosts)) and len({each.id for each in ghosts}) == len(ghosts)
    ahead, aside = (np.array([[each.x, each.y] for each in ghosts]) - road.model.origin).T
    assert ahead.min() > 5 and 0.3 < np.mean(np.abs(aside) < 1.75) < 0.6
    assert {each.length for each in ghosts} == {0.5, 4.5}


def test_the_scenarios_seed_decides_every_fault(road):
    tracks = [steady(road, (30, 20), (0, 0), 600)]
    first, again, other = ([step.vehicles for step in watch(road, tracks, 500, IMPERFECT, seed)] for seed in (1, 1, 2))
    assert first == again != other


def test_localisation_noise_reaches_the_controller_and_not_the_truth(road):
    steps = watch(road, [], 2000, replace(PERFECT, ego_position_noise=0.1, ego_heading_noise=0.01))
    assert len({step.true_ego for step in steps}) == 1
    spread = np.std([astuple(step.ego) for step in steps], axis=0)
    assert spread == pytest.approx([0.1, 0.1, 0, 0.01, 0], rel=0.05, abs=1e-9)  # three standard errors


@pytest.mark.parametrize("plant", PLANTS)
def test_a_collision_is_unavoidable_only_within_the_distance_that_the_actual_car_needs(road, plant):
    def unavoidable(gap, factor, start="anywhere"):
        parked, conditions = steady(road, (4.5 + gap, 0), (0, 0)), Conditions(plant, factor, start=start)
        return is_unavoidable(road, Scenario("", ego_on_route(road, 0, 12.0), (parked,), 0, 99, conditions=conditions))

    needed = 12 * (0.2 + 0.3) + 12**2 / (2 * 6) - 6 * 0.3**2 / 2
    assert unavoidable(needed - 0.1, 1) and not unavoidable(needed + 0.1, 1)
    assert unavoidable(needed + 0.1, 1.3) and not unavoidable(needed - 0.1, 1, "approach")


def test_standing_still_avoids_a_crossing_car_unless_the_ego_stands_in_its_way(road):
    tracks, conditions = (steady(road, (50, -30), (0, 9)),), Conditions(start="anywhere")
    for station, unavoidable in ((46.7, False), (47.0, True)):  # they touch from 50 - 0.9 - 2.25 on
        scenario = Scenario("", ego_on_route(road, station, 0.0), tracks, 0, 200, conditions=conditions)
        assert is_unavoidable(road, scenario) == unavoidable


@pytest.mark.parametrize("plant", PLANTS)
def test_full_braking_keeps_to_a_bend(paper, plant):
    arc = [[30 + 15 * math.sin(angle), 15 - 15 * math.cos(angle)] for angle in np.linspace(0, math.pi / 2, 20)]
    design = design_along(paper, [[0, 0], *arc, [45, 50]], **DELAYS)
    scenario = Scenario("", ego_on_route(design, 22.0, 15.0), (), 0, 100, conditions=Conditions(plant))
    steps = list(drive(design, scenario, FullBraking(design, Car.of(design), scenario.start)))
    assert steps[-1].ego.speed == 0 and steps[-1].station > 45
    ride = measure_ride(design, [step.true_ego for step in steps])
    assert ride.lateral_acceleration > 9 and ride.route_distance < design.settings.ego.corridor


def test_anywhere_starts_cover_the_route_and_the_speeds_and_many_are_threats(road):
    meetings = find_meetings(road, [steady(road, (60, -60), (0, 9))])
    scenarios = list(islice(anywhere_starts(road, meetings, [0]), 200))
    stations, speeds = np.array([[each.start.x - road.model.origin[0], each.start.speed] for each in scenarios]).T
    assert stations.min() < 10 and stations.max() > 110 and np.sum(np.abs(stations - 60) < 3) > 10
    assert 0.15 < np.mean(speeds == 0) < 0.35 and 14 < speeds.max() <= 15
    firsts = [next(drive(road, each, coast, sensor=replace(PERFECT, latency=0.3))) for each in scenarios]
    assert all(step.vehicles and not step.collisions for step in firsts)

    def ignoring(ego, vehicles):
        return Command(min(max(8.33 - ego.speed, -2), 2))

    hit = [each for each in scenarios[:40] if any(step.collisions for step in drive(road, each, ignoring))]
    assert sum(not is_unavoidable(road, each) for each in hit) >= 8


def test_a_timed_conflict_leaves_room_for_the_actuators(paper):
    def start(**delays):
        design = design_along(paper, [[0, 0], [120, 0]], **delays)
        (meeting,) = find_meetings(design, [steady(design, (19, -60), (0, 9))])
        return design, timed_conflict(design, meeting, 5.0, 0.0).start

    (_, prompt), (design, delayed) = start(), start(**DELAYS)
    room = 12.7  # m, where the route's own speed needs 14.7 m
    assert delayed.speed < prompt.speed and design.stopping_distance(delayed.speed) < room
    assert design.stopping_distance(design.settings.ego.speed) > room


def test_the_ride_is_measured_on_the_true_motion(road):
    def ride(car, start, commands):
        return measure_ride(road, [start, *(Ego(*row) for row in response(car, start, commands))])

    start, radius = ego_on_route(road, 50.0, 5.0), math.hypot(2.7 / math.tan(0.3), 1.35)
    circle = ride(IDEAL, replace(start, steering=0.3), [Command()] * 200)
    assert astuple(circle) == pytest.approx((radius + 2.7 / math.tan(0.3), 0, 25 / radius), rel=1e-3)
    stop = ride(IDEAL, start, [Command(-0.1 * step) for step in range(80)])
    assert stop.jerk == pytest.approx(0.1 / PERIOD)  # and not the jolt as the wheels stop


def test_conditions_are_named_by_what_differs_and_refuse_what_they_do_not_know():
    assert Conditions("kinematic").name == "kinematic plant"
    hardest = Conditions("dynamic", 1.3, "imperfect", "anywhere")
    assert hardest.name == "dynamic plant, actuators x1.3, imperfect sensor, start anywhere"
    for bad in ({"plant": "dynamc"}, {"sensor": ""}, {"start": 1}, {"actuators": -1}, {"actuators": math.nan}):
        with pytest.raises(GpmpcError):
            Conditions(**bad)
