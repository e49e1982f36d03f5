"""A slippery road and walls that block the sensor, against closed forms and Shapely."""

import json
import math
from dataclasses import astuple
from itertools import islice
from types import SimpleNamespace

import numpy as np
import pytest
import shapely
import shapely.affinity
from running import gpmpc_command, gpmpc_json
from scenes import crossing

import gpmpc_codegen as gpmpc
from gpmpc_codegen import Ego
from gpmpc_codegen.commands.junction.campaign_plan import combine
from gpmpc_codegen.commands.junction.traffic_plan import plan_traffic
from gpmpc_codegen.junction.traffic.car import Car
from gpmpc_codegen.junction.traffic.closed_loop import Scenario, drive, ego_on_route
from gpmpc_codegen.junction.traffic.conditions import Conditions
from gpmpc_codegen.junction.traffic.occlusion import Occlusion
from gpmpc_codegen.junction.traffic.plant import Plant

PERIOD = 0.04
CAR = Car(wheelbase=2.7, max_steering=0.6)
GRIP = 0.2 * 9.81
WALL = -5.0, -6.0, -5.0, -200.0  # along the road from the south, on its western side


def command(acceleration=0.0):
    return SimpleNamespace(acceleration=acceleration, steering_rate=0.0, commands={})


def coast(*_, **__):
    return command()


def response(kind, grip, start, acceleration, steps):
    plant = Plant(CAR, PERIOD, start, kind, grip)
    return np.array([astuple(plant.step(command(acceleration))) for _ in range(steps)])


@pytest.mark.parametrize("kind", ["kinematic", "dynamic"])
def test_braking_and_acceleration_saturate_at_the_grip(kind):
    stop = response(kind, GRIP, Ego(0, 0, 10, 0), -6, 150)[-1]
    assert stop[[0, 2]] == pytest.approx([10**2 / (2 * GRIP), 0], abs=1e-3)  # the last sub-step is a whole one
    assert response(kind, GRIP, Ego(0, 0, 5, 0), 3, 25)[-1, 2] == pytest.approx(5 + GRIP)
    assert response(kind, GRIP, Ego(0, 0, 5, 0), -1, 25)[-1, 2] == pytest.approx(4)


def test_the_dynamic_plant_slides_in_a_bend_only_beyond_its_grip():
    def lateral_acceleration(grip):
        """In the fourth second, from the direction in which it moves."""
        strides = np.diff(response("dynamic", grip, Ego(0, 0, 12, 0, 0.06), 0, 100)[:, :2], axis=0)
        directions = np.unwrap(np.arctan2(strides[:, 1], strides[:, 0]))
        return 12 * (directions[-1] - directions[-26])

    assert lateral_acceleration(9.81) == lateral_acceleration(None) == pytest.approx(12**2 * 0.06 / 2.7, rel=0.01)
    assert lateral_acceleration(GRIP) == pytest.approx(GRIP, rel=0.01)  # its centre of mass is not quite its centre


def test_the_sight_past_a_corner_is_that_of_similar_triangles(crossroads):
    design = crossroads.design
    occlusion = Occlusion(design, [WALL])
    for station in np.linspace(0, design.route.curve.length, 60):
        ego = ego_on_route(design, station)
        front, sight = ego.y + design.settings.ego.length / 2, occlusion.sight(ego)
        assert set(sight) <= {"west"} and (front < WALL[1] or not sight)
        if front < -12:  # nearer, the line of sight is so flat that the recorded lane's centimetres would show
            exact = (ego.x - WALL[0]) * (-1.75 - front) / (WALL[1] - front) - 1.8  # cars touch 1.8 m from the route
            assert sight["west"] == pytest.approx(exact, abs=0.7)  # two spacings of the points, and the lane's scatter


def test_a_road_user_is_hidden_just_when_shapely_cuts_the_lines_to_all_its_corners(crossroads):
    random, found = np.random.default_rng(0), []
    for _ in range(300):
        walls, (x, y), heading = random.uniform(-20, 20, (2, 4)), random.uniform(-30, 30, 2), random.uniform(-4, 4)
        footprint = shapely.affinity.rotate(shapely.box(x - 3, y - 1, x + 3, y + 1), heading, use_radians=True)
        rays = [
            shapely.LineString([(0, crossroads.settings.ego.length / 2), each]) for each in footprint.exterior.coords
        ]
        found.append(shapely.intersects(rays, shapely.MultiLineString(walls.reshape(2, 2, 2).tolist())).all())
        assert (
            Occlusion(crossroads.design, walls).hides(Ego(0, 0, 0, math.pi / 2), np.array([x, y]), heading, 6, 2)
            == found[-1]
        )
    assert 30 < sum(found) < 270


@pytest.mark.parametrize("sensor", ["perfect", "imperfect"])
def test_a_car_is_first_reported_where_the_sight_that_is_told_ends(crossroads, sensor):
    design, track = crossroads.design, crossing(crossroads, "west:straight", 5.0, 10.0)
    start = ego_on_route(
        design, design.route.locate(np.array([1.75, -14.0]) - design.model.origin, math.pi / 2)[0], 0.0
    )

    def steps(**conditions):
        scenario = Scenario("", start, (track,), 0, 125, conditions=Conditions(sensor=sensor, **conditions))
        return list(drive(design, scenario, coast))

    def reported(step):
        return [each for each in step.vehicles if each.id.startswith(track.id)]

    told, untold = steps(walls=(WALL,), friction=0.2), steps(walls=(WALL,), tells_sight=False)
    first = next(each for each in told if reported(each))
    front_to_meeting = start.x - 1.8 - (reported(first)[0].x + track.length / 2)
    # Its far corner is seen up to 1.5 m before its lane's centre is, and it moves by 1 m between two frames.
    assert -1.0 < front_to_meeting - first.request.sight["west"] < 2.0
    assert any(map(reported, steps()[: told.index(first) - 25])) and all(each.true_vehicles for each in told)
    assert [each.vehicles for each in untold] == [each.vehicles for each in told]
    assert {each.request.max_braking for each in told} == {GRIP} and not any(each.request.given for each in untold)


def test_walls_hide_drivers_who_react_too(crossroads):
    around = [(-500, -25, 500, -25)]
    conditions = combine(crossroads, frictions=[0.3], walls=around)
    (run,) = plan_traffic(crossroads, None, ["south:straight"], 1, 0, conditions=conditions).runs
    steps = [each for each in islice(drive(run.design, run.scenario, coast), 60) if each.true_ego.y < -30]
    assert any(other.y > -20 for each in steps for other in each.true_vehicles)
    assert all(other.y < -20 for each in steps for other in each.vehicles)
    assert all(each.request.sight["west"] == 0 and each.request.max_braking == 0.3 * 9.81 for each in steps)


def test_a_campaign_records_both_and_replays_a_run_under_them(own_paper):
    project = own_paper().project
    options = "--runs", 1, "--traffic-runs", 0, "--baselines", "none", "--backend", "static", "--workers", 1
    options += "--friction", 0.2, "--friction", 0.9, "--wall", "-5,0,20.5,0"
    gpmpc_command("campaign", *options, cwd=project.folder)
    names = [each["name"] for each in json.loads((project.results / "campaign.json").read_text())["conditions"]]
    assert names == [f"kinematic plant, friction {each}, wall -5,0,20.5,0" for each in (0.2, 0.9)]
    assert gpmpc_json("campaign", *options, "--replay", 1, cwd=project.folder)["conditions"] == names[1]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        *(({"frictions": [each]}, "from 0.06 to 2") for each in (0, math.nan, "ice")),
        *(({"walls": [each]}, "is not four numbers. Give its two ends") for each in ("1,2,3", "a,b,c,d", 1.0)),
        *(({"walls": [each]}, "has no length") for each in ((1, 2, 1, 2), "0,0,inf,0", "0,0,nan,0")),
    ],
)
def test_a_bad_friction_or_wall_is_refused_with_its_cure(paper, options, words):
    with pytest.raises(gpmpc.GpmpcError, match=words):
        gpmpc.campaign(paper.project.folder, **options)
