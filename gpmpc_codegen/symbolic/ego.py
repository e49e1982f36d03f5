"""The ego: a kinematic bicycle, and a point that moves along its path."""

import casadi as ca

STATES = ("x", "y", "speed", "heading", "steering", "path_speed", "station")
INPUTS = ("acceleration", "steering_rate", "path_acceleration")


def ego_function(wheelbase: float, period: float) -> ca.Function:
    """(state, input) -> the state one period later, by the classical Runge-Kutta method."""
    state, control = ca.SX.sym("state", len(STATES)), ca.SX.sym("input", len(INPUTS))
    acceleration, steering_rate, path_acceleration = ca.vertsplit(control)

    def rate(at: ca.SX) -> ca.SX:
        _, _, speed, heading, steering, path_speed, _ = ca.vertsplit(at)
        turning = speed * ca.tan(steering) * (1 / wheelbase)
        velocity = speed * ca.cos(heading), speed * ca.sin(heading)
        return ca.vertcat(*velocity, acceleration, turning, steering_rate, path_acceleration, path_speed)

    k1 = rate(state)
    k2 = rate(state + period / 2 * k1)
    k3 = rate(state + period / 2 * k2)
    k4 = rate(state + period * k3)
    after = state + period / 6 * (k1 + 2 * (k2 + k3) + k4)
    # The integrators are exact in closed form, which spares every solver four evaluations of each.
    after[2] = state[2] + period * acceleration
    after[4] = state[4] + period * steering_rate
    after[5] = state[5] + period * path_acceleration
    after[6] = state[6] + period * state[5] + period**2 / 2 * path_acceleration
    return ca.Function("ego", [state, control], [ca.cse(after)], ["state", "input"], ["next_state"])
