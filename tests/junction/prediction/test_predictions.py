"""The calibrated predictor, through the compiled controller."""

from functools import cache

import numpy as np
import pytest

import gpmpc_codegen as gpmpc
from gpmpc_codegen import Vehicle
from gpmpc_codegen.junction.traffic.closed_loop import ego_on_route


@pytest.fixture
def watch(dlr):
    """Feeds frames of vehicles to a new controller, and returns its outputs."""

    def outputs(frames, station=60.0):
        with gpmpc.load_controller(dlr.build("host", "static").folder) as controller:
            return [controller.step(ego_on_route(dlr.design, station), vehicles) for vehicles in frames]

    return outputs


def along(dlr, name, stations, speed, vehicle_id=1):
    lane = next(movement.lane for movement in dlr.survey.movements if movement.name == name)
    frame = lane.frame(np.asarray(stations, dtype=float))
    return [Vehicle(vehicle_id, *position, *(speed * tangent)) for position, tangent in zip(*frame[:2], strict=True)]


def probability(output, intention):
    return sum(each.probability for each in output.predictions if each.intention == intention)


@cache
def validated(folder, compiled):
    return gpmpc.validate(folder, compiled=compiled)


@pytest.mark.parametrize("site", ["dlr", "sumo"])
def test_held_out_vehicles_stay_in_their_tubes(request, site):
    result = validated(request.getfixturevalue(site).project.folder, True)
    assert result["coverage"] >= 0.985
    assert result["end_radius_median"] <= 3
    assert result["end_error_mean"] <= min(0.7, result["constant_velocity_error_mean"] / 2)
    assert not result["warnings"]
    # The classifier may be too modest, but never too sure. A bin draws on some tens of drivers.
    assert result["reliability"][0]["observed"] < 0.01
    assert all(row["observed"] > row["stated"] - 0.1 for row in result["reliability"] if row["stated"] > 0.5)


def test_python_and_c_give_the_same_validation(dlr):
    python, compiled = (validated(dlr.project.folder, flag) for flag in (False, True))
    for key in ("coverage", "end_error_mean", "end_radius_median"):
        assert python[key] == pytest.approx(compiled[key], abs=1e-6)


def test_an_intention_is_taken_back_after_a_change_of_lane(dlr, watch):
    stations = 25 + 0.2 * np.arange(280)
    first, second = (
        np.array([[vehicle.x, vehicle.y] for vehicle in along(dlr, name, stations, 5)])
        for name in ("east:left", "east:straight")
    )
    share = np.clip((stations - 55) / 22, 0, 1)[:, None]
    positions = first + (second - first) * share**2 * (3 - 2 * share)
    outputs = watch(
        [
            [Vehicle(1, *position, *velocity)]
            for position, velocity in zip(positions, np.gradient(positions, 0.04, axis=0), strict=True)
        ]
    )
    assert min(probability(output, "straight") for output in outputs[:160]) < 0.01
    assert probability(outputs[-1], "straight") > 0.5
    assert all(sum(each.probability for each in output.predictions) == pytest.approx(1) for output in outputs)


@pytest.mark.parametrize("case", ["off the map", "the wrong way"])
def test_a_vehicle_that_fits_no_model_keeps_moving_in_a_wide_tube(dlr, watch, case):
    (vehicle,) = along(dlr, "south:straight", [40], -9)
    if case == "off the map":
        vehicle = Vehicle(1, vehicle.x + 150, vehicle.y - 90, 9, 0)
    (active,) = [each for each in watch([[vehicle]])[0].predictions if each.active]
    assert active.intention == "unknown"
    np.testing.assert_allclose(active.mean[-1] - active.mean[0], [1.6 * vehicle.vx, 1.6 * vehicle.vy], atol=1e-6)
    assert active.radius[-1] > 5


def test_a_waiting_vehicle_and_a_passing_one_are_told_apart(dlr, watch):
    def travelled(frames):
        best = max(watch([[vehicle] for vehicle in frames])[-1].predictions, key=lambda each: each.probability)
        return np.linalg.norm(best.mean[-1] - best.mean[0])

    assert travelled(along(dlr, "west:straight", np.full(50, 70), 0)) < 0.5
    assert travelled(along(dlr, "west:straight", 70 - 0.48 * np.arange(50)[::-1], 12)) > 17


def test_missed_frames_widen_the_tube_and_a_vanished_vehicle_is_forgotten(dlr, watch):
    drive = along(dlr, "east:straight", 30 + 0.48 * np.arange(60), 12)
    seen, missed = watch([[each] for each in drive]), watch([[each] for each in drive[:50]] + [[]] * 30)
    expected, coasted = (max(outputs[59].predictions, key=lambda each: each.probability) for outputs in (seen, missed))
    assert np.linalg.norm(coasted.mean[0] - expected.mean[0]) < 0.3
    assert coasted.radius[-1] > expected.radius[-1] + 1.5
    assert not missed[-1].predictions


def test_with_too_many_vehicles_the_critical_one_is_kept_and_the_output_says_so(dlr, watch):
    harmless = [along(dlr, "east:straight", [150 - 7 * number], 8, number)[0] for number in range(6)]
    crossing = along(dlr, "south:straight", [80], 10, "crossing")
    (output,) = watch([harmless + crossing])
    assert len({each.vehicle_id for each in output.predictions}) == 4
    assert output.predictions[0].vehicle_id == "crossing"
    assert (output.vehicles_omitted, output.vehicles_untracked) == (3, 0)
    crowd = [Vehicle(number, harmless[0].x + 300, harmless[0].y + 5 * number, 0, 0) for number in range(60)]
    (output,) = watch([crowd + crossing])
    assert output.predictions[0].vehicle_id == "crossing"
    assert (output.vehicles_omitted, output.vehicles_untracked) == (57, 13)
