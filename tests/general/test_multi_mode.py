"""The example multi-mode against its source paper's published run. The plant is integrated here, by NumPy and SciPy."""

import runpy
import sys

import numpy as np
import pytest
from projects import shared_project
from running import run
from scipy.integrate import solve_ivp

import gpmpc_codegen as gpmpc
from gpmpc_codegen.resources import EXAMPLES

PERIOD, STEPS, KMH = 0.1, 60, 3.6
TIMES = PERIOD * np.arange(STEPS)
BUILD_ALONE = """
import sys, gpmpc_codegen as gpmpc
gpmpc.build(gpmpc.init(sys.argv[1], example="multi-mode")["project"], backend="static")
assert not [name for name in sys.modules if "junction" in name]
"""


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    """A new interpreter builds it, and shows that this never loads the junction."""
    return shared_project(tmp_path_factory, "multi-mode", lambda folder: run(sys.executable, "-c", BUILD_ALONE, folder))


@pytest.fixture(scope="module")
def chances(project):
    """(steps, modes): the probabilities of right, straight and left, while the other car turns right."""
    return project.design.problem.scenarios[0].probabilities(TIMES)


@pytest.fixture(scope="module")
def drive(project):
    stated, scenario = runpy.run_path(EXAMPLES / "multi-mode/problem.py"), project.design.problem.scenarios[0]

    def rates(time, state, acceleration, steering_rate, path_acceleration):
        _, _, speed, heading, steering, _, path_speed, _, _ = state
        moving, turning = speed * np.array([np.cos(heading), np.sin(heading)]), speed * np.tan(steering) / 2.7
        other = stated["driver"]("right", time).full().ravel()
        return [*moving, acceleration, turning, steering_rate, path_speed, path_acceleration, *other]

    def speeds_and_distances(chances):
        states, names = [np.array(scenario.start)], ("speed", "heading", "steering", "station", "path_speed")
        with gpmpc.load_controller(project.build("host", "static").folder) as controller:
            for time, row in zip(TIMES, chances, strict=True):
                now = states[-1]
                given = {"position": now[:2], **dict(zip(names, now[2:7], strict=True)), "other": now[7:]}
                output = controller.step(given, probabilities=dict(zip(stated["INTENTIONS"], row, strict=True)))
                assert output.status == "ok", output.reason
                states.append(solve_ivp(rates, (time, time + PERIOD), now, args=[*output.commands.values()]).y[:, -1])
        found = np.array(states[:-1])
        return found[:, 2], np.linalg.norm(found[:, :2] - found[:, 7:], axis=1)

    return speeds_and_distances


def the_papers_behaviour(speeds, chances):
    """Whether it slows as the paper's ego does while two intentions are possible, and whether it then goes."""
    published = np.genfromtxt(EXAMPLES / "paper/published_run.csv", delimiter=",", names=True)
    dropped = np.argmax(chances[:, 1] == 0)
    theirs = np.interp(TIMES, published["t"], published["ego_speed_kmh"])
    # The drivers here are synthetic and the tightening is smaller, so the two runs agree only to about 1 km/h.
    slows = np.abs(KMH * speeds - theirs)[:dropped].max() < 1.5
    # The paper's ego is slowest at that step too, and gains 3 km/h within the next 0.6 s.
    goes = np.argmin(speeds) == dropped and KMH * (speeds[dropped + 6] - speeds[dropped]) > 3
    return slows, goes


def test_it_slows_while_two_intentions_are_possible_and_goes_once_one_is_dropped(drive, chances):
    speeds, distances = drive(chances)
    assert np.count_nonzero(chances, axis=1)[[0, 20, -1]].tolist() == [3, 2, 1]
    assert the_papers_behaviour(speeds, chances) == (True, True)
    assert (distances > 1.0 * speeds).all() and KMH * speeds[-1] > 28


def test_it_slows_less_without_the_constraint_of_the_intention_that_is_wrong(drive, chances):
    speeds, _ = drive(chances * [1, 0, 0])
    assert not the_papers_behaviour(speeds, chances)[0] and KMH * speeds.min() > 21


def test_it_does_not_go_if_that_intention_only_becomes_improbable(drive, chances):
    speeds, _ = drive(np.maximum(chances, [0, 0.001, 0]))
    assert the_papers_behaviour(speeds, chances) == (True, False)
