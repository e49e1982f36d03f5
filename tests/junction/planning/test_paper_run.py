"""The paper's closed loop, with the compiled controller."""

import math

import numpy as np
import pandas as pd
import pytest
from driving import closed_loop
from running import failed_checks, plant

import gpmpc_codegen as gpmpc
from gpmpc_codegen.resources import EXAMPLES


@pytest.fixture(scope="module", params=["acados", "static"])
def steps(paper, request):
    return closed_loop(paper, request.param)


def test_intentions_are_dropped_when_the_paper_drops_them(steps):
    def dropped_at(intention):
        times = (
            step.time
            for step in steps
            for each in step.reply.predictions
            if each.intention == intention and not each.active
        )
        return next(times, None)

    assert dropped_at("left") <= 0.5
    assert 2.8 <= dropped_at("straight") <= 3.8
    assert dropped_at("right") is None


def test_the_ego_slows_yields_and_speeds_up_as_in_the_paper(steps):
    speeds = 3.6 * np.array([step.ego.speed for step in steps])
    assert 14 <= speeds.min() <= 22
    assert speeds[-1] > 26
    assert steps[-1].vehicles[0].y > steps[-1].ego.y
    # The paper gives neither its weights nor its training set, so the curves can only be alike.
    assert np.abs(speeds - pd.read_csv(EXAMPLES / "paper/published_run.csv").ego_speed_kmh).max() < 4


def test_the_distance_never_falls_below_the_time_gap(steps):
    for step in steps:
        assert math.hypot(step.vehicles[0].x - step.ego.x, step.vehicles[0].y - step.ego.y) >= step.ego.speed
        assert step.reply.status == "ok"


def test_the_output_carries_the_papers_probability_bound(steps):
    for step in steps:
        dropped = [each for each in step.reply.predictions if not each.active]
        assert step.reply.probability_bound == pytest.approx(1 - 0.01 - sum(each.probability for each in dropped))
        assert all(each.mean is None and each.radius is None for each in dropped)
    assert steps[0].reply.predictions[0].mean.shape == (41, 2)


def test_the_ego_follows_a_curved_path_with_other_settings(own_paper):
    angles = np.linspace(0, 1.5 * np.pi, 60)
    loop = np.column_stack([60 + 12 * np.sin(angles), -48 - 12 * np.cos(angles)]).round(3).tolist()
    changes = ("[[15.0, -20.0], [-10.352, 26.648]]", str([[45.0, -60.0], *loop])), ("period = 0.04", "period = 0.08")
    project = own_paper(*changes, ("horizon = 40", "horizon = 25"))
    on_the_loop = [step.ego for step in closed_loop(project, "static") if step.station > 20]
    assert max(abs(math.hypot(ego.x - 60, ego.y + 48) - 12) for ego in on_the_loop) < 0.1
    assert on_the_loop[-1].heading > 2.5
    assert on_the_loop[-1].speed == pytest.approx(math.sqrt(3.0 * 12), abs=0.1)
    assert not failed_checks(gpmpc.verify(project.project.folder, backend="static"))


def test_a_long_plan_stays_behind_a_slow_tube_and_does_not_drive_through_it(own_paper):
    project = own_paper(("horizon = 40", "horizon = 400"))

    def steps_whose_plan_enters_a_tube():
        return sum(
            np.linalg.norm(step.reply.plan[:, :2] - each.mean, axis=1).min() < 1
            for step in closed_loop(project, "static")[10:]  # one iteration a step needs a few to settle
            for each in step.reply.predictions
            if each.active
        )

    assert steps_whose_plan_enters_a_tube() == 0
    plant(project.build("host", "static"), "src/gpmpc_guess.c", "    return found;", "    return found && false;")
    plant(project.build("host", "static"), "src/gpmpc_guess.c", "return blocked ", "return (blocked && false) ")
    assert steps_whose_plan_enters_a_tube() > 5


def test_a_path_that_cannot_be_steered_is_refused(own_paper):
    project = own_paper(("[-10.352, 26.648]]", "[15.0, 20.0], [15.5, -20.0]]"))
    with pytest.raises(gpmpc.GpmpcError, match="bends more sharply than it can steer"):
        project.build("host", "static")


def test_validate_gives_the_papers_table_and_plots_are_written(paper):
    result = gpmpc.validate(paper.project.folder)
    assert [row["steps"] for row in result["by_horizon"]] == [5, 10, 15, 20, 25, 30, 35, 40]
    for shorter, longer in zip(result["by_horizon"], result["by_horizon"][1:], strict=False):
        assert shorter["coverage"] >= longer["coverage"]
        assert min(longer["tracks_x"], longer["tracks_y"]) >= longer["tracks_both"] > 0.5
    with open(gpmpc.simulate(paper.project.folder)["plot"], "rb") as plot:  # noqa: PTH123
        assert plot.read(4) == b"\x89PNG"
