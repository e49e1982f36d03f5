"""Linear dynamics, a quadratic cost and bounds: what TinyMPC and OSQP can solve too. Units are SI."""

import casadi as ca
import numpy as np
from scipy.linalg import expm, solve_discrete_are

import gpmpc_codegen as gpmpc


def sampled(A, B, period):
    """The matrices of x' = A x + B u over one period, with the input held."""
    states, inputs = B.shape
    flow = expm(period * np.block([[A, B], [np.zeros((inputs, states + inputs))]]))[:states]
    return np.hsplit(np.where(np.abs(flow) < 1e-13, 0.0, flow), [states])


def crazyflie(period):
    """At hover. The states are the position, the Rodrigues parameters, the velocity and the body rates."""
    mass, arm = 0.035, 0.046 / np.sqrt(2)
    thrust, drag = 2.245365e-6 * 65535, 0.0008  # N of a motor at full command, and N m of yaw for each N
    inertia = 1e-6 * np.array([[16.6, 0.83, 0.72], [0.83, 16.6, 1.8], [0.72, 1.8, 29.3]])
    torques = thrust * np.array([[-arm, -arm, arm, arm], [-arm, arm, arm, -arm], [-drag, drag, -drag, drag]])
    A, B = np.zeros((12, 12)), np.zeros((12, 4))
    A[0:3, 6:9], A[3:6, 9:12] = np.eye(3), np.eye(3) / 2
    A[6, 4], A[7, 3] = 2 * 9.81, -2 * 9.81  # a Rodrigues parameter is half of a small angle
    B[8], B[9:12] = thrust / mass, np.linalg.solve(inertia, torques)
    return sampled(A, B, period)


def quadrotor():
    """The hovering Crazyflie of TinyMPC's examples, at 20 Hz (Nguyen, Schoedel, Alavilli, Plancher, Manchester, 2024).

    TinyMPC adds its ADMM penalty to the weights that it is given, and takes its terminal cost from the Riccati equation
    with that penalty added once more. The weights here are those that it thus minimises in its example, so that it can
    reach this problem's optimum. The height is measured from the goal, which is 2 m up. The example has ten
    states along its horizon, and this has ten inputs.
    """
    period, penalty = 0.05, 5.0
    A, B = crazyflie(period)
    Q = penalty + np.array([100, 100, 100, 4, 4, 400, 4, 4, 4, 1 / 0.7**2, 1 / 0.7**2, 4])
    R = penalty + np.full(4, 4.0)
    terminal = solve_discrete_are(A, B, np.diag(Q + penalty), np.diag(R + penalty)) - penalty * np.eye(12)
    goal = 2.0 * np.eye(12)[2]

    ocp = gpmpc.Ocp(10, period)
    error, thrusts = ocp.state("error", size=12), ocp.input("thrusts", -0.5, 0.5, weight=R / period, size=4)
    ocp.next(error=ca.sparsify(ca.DM(A)) @ error + ca.DM(B) @ thrusts)
    ocp.cost("error", error, Q / period)
    ocp.terminal_cost("error", error, (terminal + terminal.T) / 2)
    ocp.constraint("envelope", error, -5 - goal, 5 - goal)
    ocp.scenario("hover", {"error": np.array([0, 1, 0, 0.2, 0, 0, 0.1, 0, 0, 0, 0, 0]) - goal}, seconds=5)
    return ocp


def oscillating_masses():
    """Six masses on springs between two walls, with three actuators that each pull on two (Wang and Boyd, 2010).

    Sinusoids stand for their random pushes. The start is ours: from it, the bounds on the displacements bind. The
    pushes begin after that, since one at a bound would leave the problem without a solution.
    """
    period = 0.5
    springs = np.eye(6, k=1) + np.eye(6, k=-1) - 2 * np.eye(6)
    pulls = np.zeros((6, 3))
    pulls[[0, 2, 3], range(3)], pulls[[1, 4, 5], range(3)] = 1, -1
    rates = np.block([[np.zeros((6, 6)), np.eye(6)], [springs, np.zeros((6, 6))]])
    A, B = sampled(rates, np.vstack([np.zeros((6, 3)), pulls]), period)

    ocp = gpmpc.Ocp(30, period)
    motion, forces = ocp.state("motion", size=12), ocp.input("forces", -0.5, 0.5, weight=1 / period, size=3)
    ocp.next(motion=(reached := ca.DM(A) @ motion + ca.DM(B) @ forces))
    ocp.cost("motion", motion, 1 / period)
    terminal = solve_discrete_are(A, B, np.eye(12), np.eye(3))
    ocp.terminal_cost("motion", motion, (terminal + terminal.T) / 2)
    ocp.constraint("travel", motion[:6], -4, 4)
    pushes = ca.vertcat(np.zeros(6), *(0.1 * ca.sin((2.3 + 0.7 * each) * ocp.time + each) for each in range(6)))
    start = np.repeat([0, 1.63], 6)
    ocp.scenario("released", {"motion": start}, seconds=40, rates={"motion": reached + (ocp.time > 5) * pushes})
    return ocp
