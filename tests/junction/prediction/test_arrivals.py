"""The bounds on when a driver reaches a conflict and leaves it, and the intentions that their speed rules out."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from places import SAMPLES
from scenes import PERIOD

import gpmpc_codegen as gpmpc
from gpmpc_codegen import Vehicle, load_controller
from gpmpc_codegen.junction.prediction.arrivals import TIMES, time_to_cover
from gpmpc_codegen.junction.prediction.motion import filter_motion
from gpmpc_codegen.junction.traffic.closed_loop import ego_on_route
from gpmpc_codegen.junction.verification.arrival_coverage import arrival_coverage, timings


def held_out_coverage(project, predictor):
    tracks = [each.shifted(-project.model.origin) for each in project.survey.held_out]
    return arrival_coverage(list(timings(predictor, tracks, tracks, PERIOD)))


def test_validate_finds_both_bounds_as_often_true_as_omega_promises(dlr):
    found = gpmpc.validate(dlr.project.folder)["arrivals"]
    assert found["predictions"] > 5000
    assert [found["earliest"], found["latest"]] == pytest.approx([0.99, 0.99], abs=0.01)


@pytest.mark.parametrize(
    ("factors", "broken", "sound"), [([0, 1], "earliest", "latest"), ([1, 0], "latest", "earliest")]
)
def test_a_bound_without_its_calibration_is_caught(dlr, factors, broken, sound):
    predictor = dlr.model.predictor
    arrivals = replace(predictor.arrivals, factors=predictor.arrivals.factors * factors)
    found = held_out_coverage(dlr, replace(predictor, arrivals=arrivals))
    assert getattr(found, broken) < 0.9 < getattr(found, sound)


def test_the_gps_bound_an_arrival_more_tightly_than_constant_speed_at_the_same_omega(dlr):
    ours, plain = (held_out_coverage(dlr, each.design.model.predictor) for each in (dlr, dlr.without_gps()))
    assert plain.earliest > 0.97 and ours.earliest_slack_median < 0.85 * plain.earliest_slack_median


@given(st.lists(st.floats(0.01, 30), min_size=len(TIMES) - 1, max_size=len(TIMES) - 1), st.floats(0.01, 7.99))
def test_the_time_to_cover_a_distance_is_the_inverse_of_the_bound(gains, time):
    bound = np.cumsum([0.0, *gains])
    assert time_to_cover(bound, np.interp(time, TIMES, bound)) == pytest.approx(time, abs=1e-6)
    assert time_to_cover(bound, bound[-1] + 0.01) == np.inf


def test_a_driver_who_has_not_slowed_is_not_expected_to_turn(crossroads):
    """At 20 m before the middle, the three movements from the west still share their lane."""

    def going_straight(speed):
        controller.reset()
        for step in range(-25, 1):
            other = Vehicle(1, -20 + speed * PERIOD * step, -1.75, speed, 0.0)
            output = controller.step(ego_on_route(crossroads.design, 0.0), [other])
        return next(each.probability for each in output.predictions if each.intention == "straight")

    with load_controller(crossroads.build("host", "static").folder) as controller:
        assert going_straight(13.0) > 0.9 > 0.6 > going_straight(7.0)


def test_a_model_of_version_3_opens_and_bounds_arrivals_as_it_did():
    folder = SAMPLES / "version-3"
    arrivals = gpmpc.load_model(folder / "calibrated.npz").predictor.arrivals
    motion = filter_motion(np.zeros((1, 2)), np.array([[6.0, 0.0]]), PERIOD)
    expected = json.loads((folder / "predictions.json").read_text())
    found = [
        np.ravel(arrivals.travel(arrivals.band(each, motion, np.array([5.0])))) for each in range(len(arrivals.gps))
    ]
    np.testing.assert_allclose(found, expected["front_and_rear"], atol=1e-9)
