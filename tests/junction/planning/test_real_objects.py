"""Object lists as real sensors give them: without headings, late, crowded, malformed, and with ghosts."""

from dataclasses import replace
from math import inf, nan, pi

import numpy as np
import pytest
from scenes import (
    BICYCLE,
    BUS,
    CAR,
    HARD_BRAKING,
    PERIOD,
    VAN,
    WALKER,
    Run,
    as_in_a_car,
    crossing,
    ego_at,
    in_a_line,
    reported,
)

from gpmpc_codegen import load_controller
from gpmpc_codegen.junction.traffic.sensor import Sensor

NO_HEADINGS = Sensor(reports_heading=False)


@pytest.fixture(scope="module")
def car(sumo):
    return as_in_a_car(sumo)


def meet_a_van(car, objects, **options):
    """An ego that ignores it is hit."""
    van = crossing(car, "east:straight", 4.7, 11, VAN)
    return Run(car, ego_at(car, 50), van, objects=objects, until=100, **options)


def each_with(**changes):
    return lambda _, vehicles: [replace(each, **changes) for each in vehicles]


def test_an_ego_that_is_not_told_of_the_van_is_hit(car):
    assert meet_a_van(car, lambda *_: []).collisions


@pytest.mark.parametrize("sensor", [None, NO_HEADINGS], ids=["with its heading", "without"])
@pytest.mark.parametrize(
    ("route", "station", "aside", "angle", "size"),
    [
        ("straight", 60, -5.5, 1.1, BUS),
        ("straight", 60, 8.5, -pi / 2, (18.0, 2.5)),
        ("straight", 55, -2.9, 2.3, VAN),
        ("straight", 88, 6.0, pi / 2, BUS),
        ("left", 90, -5.5, 1.4, BUS),
        ("right", 86, 3.0, 1.9, VAN),
    ],
)
def test_it_stops_for_a_vehicle_that_stands_with_one_end_in_its_way(sumo, route, station, aside, angle, size, sensor):
    project = as_in_a_car(sumo, route)
    scene = project, ego_at(project, station - 35), in_a_line(project, station, aside, angle, size=size)
    run = Run(*scene, sensor=sensor, seconds=10)
    assert not run.collisions and not run.through and run.braking <= HARD_BRAKING


@pytest.mark.parametrize(("aside", "angle"), [(-3.2, 0.0), (3.2, pi)])
def test_it_passes_a_bus_that_is_reported_to_stand_along_the_road(car, aside, angle):
    run = Run(car, ego_at(car, 15), in_a_line(car, 45, aside, angle, size=BUS), until=60)
    assert run.through and not run.collisions and run.speeds.min() > 8


def test_a_bus_without_a_heading_is_taken_to_lie_along_the_lane_that_it_stands_in(car):
    run = Run(car, ego_at(car, 15), in_a_line(car, 45, 3.2, pi, size=BUS), sensor=NO_HEADINGS, until=60)
    assert run.through and run.speeds.min() > 8


def test_a_bus_without_a_heading_is_taken_to_point_as_it_last_drove(car):
    moving = in_a_line(car, 50, -4.0, speed=3.0, size=BUS)
    steps = np.arange(len(moving))
    speeds = np.clip(3.0 - 1.5 * PERIOD * (steps - 25), 0.0, 3.0)[:, None] * [0.0, 1.0]
    parked = replace(moving, positions=moving.positions[0] + PERIOD * np.cumsum(speeds, axis=0), velocities=speeds)
    assert Run(car, ego_at(car, 5), parked, sensor=NO_HEADINGS, until=75, seconds=12).through


@pytest.mark.parametrize(
    ("steps", "velocity"), [([0], (-1.6, 0.0)), ([30, 31], (-0.9, 0.5)), (range(0, 600, 20), (-0.8, 0))]
)
def test_a_parked_car_with_some_noisy_velocities_does_not_hold_the_ego_for_ever(car, steps, velocity):
    def noisy(step, vehicles):
        return [replace(each, vx=velocity[0], vy=velocity[1]) if step in steps else each for each in vehicles]

    parked = in_a_line(car, 50, -4.2)
    run = Run(car, ego_at(car, 15), parked, objects=noisy, sensor=NO_HEADINGS, until=65, seconds=12)
    assert run.through and run.braking <= HARD_BRAKING


def crowd(car, count, pace, size=WALKER):
    """On both pavements of the ego's road, walking along them."""
    people = [
        reported(
            car,
            number,
            48 + 0.9 * (number // 10),
            (-1) ** number * (6.5 + 0.4 * (number % 10)),
            pi * (number % 3 == 0),
            pace,
            size,
        )
        for number in range(count)
    ]
    return lambda step: [replace(each, y=each.y + each.vy * PERIOD * step) for each in people]


@pytest.mark.parametrize(("count", "pace", "place"), [(70, 0.0, 0), (120, 1.3, 60), (255, 0.0, 255), (255, 1.3, 255)])
def test_a_crowd_on_the_pavements_does_not_hide_a_crossing_van(car, count, pace, place):
    people = crowd(car, count, pace)

    def objects(step, vehicles):
        listed = people(step)
        return listed[:place] + vehicles * (step >= 10) + listed[place:]  # the crowd has taken every track by then

    run = meet_a_van(car, objects)
    assert run.through and not run.collisions and run.braking <= HARD_BRAKING


def test_a_list_that_is_too_long_is_flagged_and_its_beginning_is_used(car):
    people = crowd(car, 300, 0.0)
    run = meet_a_van(car, lambda step, vehicles: vehicles + people(step))
    assert run.through and not run.collisions
    assert set(run.statuses) == {"invalid_input"} and {step.reply.probability_bound for step in run.steps} == {0}


def test_a_shuffled_list_changes_nothing(car):
    people, random = crowd(car, 30, 1.0), np.random.default_rng(0)
    ordered = meet_a_van(car, lambda step, vehicles: vehicles + people(step))
    shuffled = meet_a_van(car, lambda step, vehicles: list(random.permutation(vehicles + people(step))))
    np.testing.assert_allclose(shuffled.stations, ordered.stations, atol=0.01)  # rounding, in float32


@pytest.mark.parametrize("bystanders", [0, 9, 100])
def test_a_van_is_yielded_to_although_every_id_changes_in_every_frame(car, bystanders):
    people = crowd(car, bystanders, 1.3)

    def renamed(step, vehicles):
        return [replace(each, id=1000 * step + number) for number, each in enumerate(people(step) + vehicles)]

    run = meet_a_van(car, renamed)
    assert run.through and not run.collisions and run.braking <= HARD_BRAKING


@pytest.mark.parametrize("order", [1, -1])
def test_a_van_is_yielded_to_although_others_have_its_id(car, order):
    people = crowd(car, 5, 0.0)
    run = meet_a_van(car, lambda step, vehicles: each_with(id=7)(step, people(step) + vehicles)[::order])
    assert run.through and not run.collisions and run.braking <= HARD_BRAKING
    assert set(run.statuses) == {"invalid_input"}


def test_the_status_degrades_when_a_threat_finds_no_track_and_not_when_a_bystander_does(car):
    def answer(objects):
        with load_controller(car.build("host", "static").folder) as controller:
            return [controller.step(ego_at(car, 20, 0.0), objects) for _ in range(3)][-1]

    in_the_road = [reported(car, number, 40 + number // 3, number % 3 - 1.0, size=WALKER) for number in range(60)]
    far_aside = [reported(car, number, 40 + number // 3, number % 3 + 25.0, size=WALKER) for number in range(60)]
    missed, harmless = answer(in_the_road), answer(far_aside)
    assert missed.vehicles_untracked == harmless.vehicles_untracked == 12
    assert (missed.status, missed.probability_bound) == ("softened", 0)
    assert (answer(in_the_road[:48]).status, harmless.status) == ("ok", "ok")


MALFORMED = [
    *({name: value} for name in ("vx", "vy") for value in (nan, 1e3)),
    *({name: value} for name in ("length", "width", "age") for value in (nan, -1.0, inf)),
    *({"heading": value} for value in (nan, -inf, 1e30)),
    {"vx": nan, "vy": nan, "length": nan, "width": nan, "heading": nan, "age": nan},
]


@pytest.mark.parametrize("changes", [*MALFORMED, {"x": nan}, {"y": -inf}, {"x": 1e300}], ids=str)
def test_a_malformed_bystander_is_flagged_and_changes_nothing_else(car, changes):
    bystander = replace(reported(car, "bad", 20, 60.0), **changes)
    clean, run = meet_a_van(car, None), meet_a_van(car, lambda _, vehicles: [bystander, *vehicles])
    assert set(run.statuses) == {"invalid_input"} and all(step.reply.plan is not None for step in run.steps)
    np.testing.assert_allclose(run.stations, clean.stations, atol=0.01)  # rounding, in float32


@pytest.mark.parametrize("changes", MALFORMED, ids=str)
def test_what_is_usable_of_a_van_that_is_always_malformed_is_yielded_to(car, changes):
    run = meet_a_van(car, each_with(**changes))
    assert run.through and not run.collisions and set(run.statuses) == {"invalid_input"}


@pytest.mark.parametrize("changes", [{"x": nan}, {"x": nan, "y": nan, "vx": nan, "vy": nan}], ids=str)
def test_a_van_whose_position_turns_malformed_is_still_yielded_to(car, changes):
    run = meet_a_van(car, lambda step, vehicles: each_with(**changes)(step, vehicles) if step > 25 else vehicles)
    assert not run.collisions


@pytest.mark.parametrize("age", [0.15, 0.5])
def test_an_old_measurement_is_carried_on_to_the_present(car, age):
    def predicted(age):
        van = reported(car, "van", 89, -40.0, pi / 2, 12.0)
        with load_controller(car.build("host", "static").folder) as controller:
            for step in range(10):
                measured = replace(van, x=van.x + van.vx * (PERIOD * step - age), age=age)
                output = controller.step(ego_at(car, 20, 0.0), [measured])
        return np.array([each.mean for each in output.predictions if each.active])

    np.testing.assert_allclose(predicted(age), predicted(0.0), atol=0.01)  # rounding, in float32


def test_a_sensor_that_is_slow_and_half_a_second_late_causes_no_collision(car):
    run = meet_a_van(car, None, sensor=Sensor(latency=0.5, frame_time=0.2))
    assert run.through and not run.collisions and run.braking <= HARD_BRAKING


# Emergency braking from 8.33 m/s takes 9.8 m with the actuators, and a second look 1.7 m more.
@pytest.mark.parametrize(
    ("gap", "size", "angle", "speed"), [(13, WALKER, 0, 0), (14, BUS, 0, 0), (20, CAR, 0, 0), (18, CAR, pi / 2, 6)]
)
@pytest.mark.parametrize("repeats", [1, 3], ids=["in one step", "in one frame of a slow sensor"])
def test_an_object_seen_once_earns_no_hard_braking_while_there_is_time(car, gap, size, angle, speed, repeats):
    station = 20 + 20 * PERIOD * 8.33 + CAR[0] / 2 + gap + size[0] / 2
    ghost = reported(car, "ghost", station, -0.4, angle, speed, size)
    run = Run(
        car,
        ego_at(car, 20),
        objects=lambda step, _: [replace(ghost, age=PERIOD * (step - 20))] * (20 <= step < 20 + repeats),
        until=70,
    )
    assert run.through and run.braking <= HARD_BRAKING and run.speeds.min() > 6


@pytest.mark.parametrize(("speed", "gap"), [(8.33, 10.3), (5.0, 5.0), (13.0, 21.0)])
def test_an_object_seen_once_is_braked_for_at_once_when_waiting_would_be_too_late(car, speed, gap):
    obstacle = in_a_line(car, 30 + CAR[0] + gap, 0.0)
    run = Run(car, ego_at(car, 30, speed), obstacle, sensor=Sensor(frame_time=0.2), seconds=4)
    assert run.accelerations[0] < -HARD_BRAKING and not run.collisions


def test_a_pedestrian_is_passed_more_slowly_the_nearer_they_stand(car):
    def passing_speed(aside, size=WALKER):
        run = Run(car, ego_at(car, 15), in_a_line(car, 50, aside, size=size), until=60)
        assert run.through and not run.collisions and run.braking <= HARD_BRAKING
        return np.interp(50 - CAR[0] / 2, run.stations, run.speeds)

    near, further, far = passing_speed(-2.0), passing_speed(-2.8), passing_speed(-6.0)
    assert near + 1 < further < far - 1 and near < 4 and far > 8.2
    assert passing_speed(-2.8, CAR) > 8.2


@pytest.mark.parametrize(
    ("route", "station", "aside", "angle", "speed"),
    [
        ("straight", 65, 6.0, -pi / 2, 1.4),
        ("straight", 65, -11.0, pi / 2, 2.6),
        ("straight", 69, -4.0, 2.3, 1.2),
        ("straight", 58, -0.6, 0.0, 1.3),
        ("left", 97, 9.0, -pi / 2, 1.1),
        ("right", 91, -8.0, pi / 2, 1.0),
    ],
)
def test_a_pedestrian_in_the_road_is_not_hit(sumo, route, station, aside, angle, speed):
    project = as_in_a_car(sumo, route)
    scene = (
        project,
        ego_at(project, 30 if route == "straight" else 40),
        in_a_line(project, station, aside, angle, speed, WALKER),
    )
    run = Run(*scene, seconds=14)
    assert not run.collisions and run.braking <= HARD_BRAKING


@pytest.mark.parametrize("aside", [-2.0, -2.8])
@pytest.mark.parametrize("speed", [5.0, 7.0, 9.0])
def test_a_turning_ego_lets_a_cyclist_pass_on_its_inside(sumo, aside, speed):
    project = as_in_a_car(sumo, "right")
    start, hits = ego_at(project, 60, 5.0), 0
    for seconds in (3.4, 3.9, 4.4):  # until the cyclist is in the middle of the junction's near lane
        rider = in_a_line(project, 60, aside, speed=speed, size=BICYCLE)
        rider = rider.shifted(np.array([0.0, 23 - speed * seconds]))
        hits += bool(Run(project, start, rider, objects=lambda *_: [], until=100).collisions)
        run = Run(project, start, rider, until=100)
        assert run.through and not run.collisions
    assert hits  # by an ego that is not told


def test_a_motorcycle_that_is_reported_as_small_as_a_person_is_still_predicted_on_its_movement(sumo):
    project = as_in_a_car(sumo, "right")
    run = Run(project, ego_at(project, 35), crossing(project, "north:left", 6.3, 6, WALKER), seconds=22)
    assert run.through and not run.collisions
    assert {"left"} <= {each.intention for step in run.steps for each in step.reply.predictions if each.active}


def test_a_vehicle_in_front_may_roll_back_by_two_metres(sumo):
    project = as_in_a_car(sumo)
    standing = in_a_line(project, 60, 0.0)
    back = np.clip(np.arange(len(standing)) * PERIOD - 15, 0, 4)[:, None] * (0, -0.5)
    rolling = replace(standing, positions=standing.positions + back, velocities=np.gradient(back, PERIOD, axis=0))
    run = Run(project, ego_at(project, 20), rolling, seconds=22)
    assert not run.collisions and 60 - 4.5 - run.stations[-1] < 3.5
