import casadi as ca
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import gpmpc_codegen as gpmpc
from gpmpc_codegen.junction.prediction.paper import paper_tubes
from gpmpc_codegen.junction.symbolic.vehicle import papers_bicycle
from gpmpc_codegen.junction.traffic.closed_loop import ego_on_route


def test_the_papers_rollout_equals_the_numpy_one(paper):
    model, start = paper.model, np.array([12.0, 11.5])
    expected = paper_tubes(model.predictor.fields[0].sparse, (start - model.origin)[None], 40, 0.04, 0.01)
    found = gpmpc.rollout_function(model, "east:right")(position=start)
    np.testing.assert_allclose(found["mean"].full() - model.origin, expected.mean[0], rtol=0, atol=1e-8)
    np.testing.assert_allclose(found["radius"].full().ravel(), expected.radius[0], rtol=0, atol=1e-8)


def test_the_calibrated_rollout_equals_the_compiled_one(dlr):
    track = next(track for track in dlr.survey.held_out if (track.approach, track.intention) == ("south", "left"))
    rows = slice(track.trail_samples[-60], track.trail_samples[-60] + 12)
    with gpmpc.load_controller(dlr.build("host", "static").folder) as controller:
        for state in np.hstack([track.positions, track.velocities])[rows]:
            output = controller.step(ego_on_route(dlr.design, 0.0), [gpmpc.Vehicle(1, *state)])
    compiled = next(each for each in output.predictions if each.intention == "left")
    mean, radius = gpmpc.rollout_function(dlr.model, "south:left", 12)(
        track.positions[rows].T, track.velocities[rows].T
    )
    np.testing.assert_allclose(
        np.hstack([mean.full(), radius.full()]), np.column_stack([compiled.mean, compiled.radius]), rtol=0, atol=1e-8
    )


def test_the_rollout_can_be_optimised_through_in_a_users_own_problem(paper):
    rollout = gpmpc.rollout_function(paper.model, "straight")
    problem = ca.Opti()
    start = problem.variable(2)
    problem.minimize(ca.sumsqr(rollout(start)[0][-1, :] - rollout([20.0, 14.0])[0][-1, :]))
    problem.set_initial(start, [22.0, 15.0])
    problem.solver("ipopt", {"print_time": False}, {"print_level": 0, "sb": "yes"})
    assert problem.solve().value(start) == pytest.approx([20.0, 14.0], abs=1e-5)


def test_the_ego_model_follows_the_bicycle_equations():
    def rate(_, state):
        _, _, speed, heading, steering, path_speed, _ = state
        return [
            speed * np.cos(heading),
            speed * np.sin(heading),
            -2,
            speed * np.tan(steering) / 2.7,
            0.5,
            1,
            path_speed,
        ]

    start = [1, 2, 9, 0.7, 0.3, 8, 5]
    expected = solve_ivp(rate, (0, 0.04), start, rtol=1e-12, atol=1e-12).y[:, -1]
    found = papers_bicycle(2.7).step(0.04)(start, [-2, 0.5, 1], [])
    np.testing.assert_allclose(found.full().ravel(), expected, atol=1e-6)


def test_an_unknown_movement_gets_a_suggestion(paper):
    with pytest.raises(gpmpc.GpmpcError, match="Did you mean 'east:right'"):
        gpmpc.gp_function(paper.model, "east:rigth")
