"""Problems that the solver is never tuned on. They show whether its speed carries over, so do not profile them."""

import casadi as ca
import numpy as np
from linear_problems import sampled
from scipy.linalg import solve_discrete_are
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, WhiteKernel

import gpmpc_codegen as gpmpc


def aircraft():
    """The unstable pitch dynamics of the AFTI-16 (Kapasouris, Athans and Stein, 1988), in feet, degrees and seconds."""
    period = 0.05
    rates = [[-0.0151, -60.5651, 0, -32.174], [-0.0001, -1.3411, 0.9929, 0], [0.00018, 43.2541, -0.86939, 0]]
    surfaces = [[-2.516, -13.136], [-0.1689, -0.2514], [-17.251, -1.5766], [0, 0]]
    A, B = sampled(np.array([*rates, [0, 0, 1, 0]]), np.array(surfaces), period)
    Q, R = np.array([1e-4, 100, 1e-3, 100]), np.full(2, 0.01)

    ocp = gpmpc.Ocp(10, period)
    motion, flaps = ocp.state("motion", size=4), ocp.input("flaps", -25, 25, weight=R / period, size=2)
    ocp.next(motion=ca.DM(A) @ motion + ca.DM(B) @ flaps)
    ocp.cost("motion", motion, Q / period)
    terminal = solve_discrete_are(A, B, np.diag(Q), np.diag(R))
    ocp.terminal_cost("motion", motion, (terminal + terminal.T) / 2)
    ocp.constraint("attack", motion[1], -0.5, 0.5)
    ocp.scenario("level off", {"motion": [0, 0, 0, -10]}, seconds=3)
    return ocp


def crane():
    """An overhead crane that lifts its load over an obstacle (Kaepernick and Graichen, 2013), in SI units."""
    ocp = gpmpc.Ocp(20, 0.1)
    cart, cart_speed, rope, rope_speed, angle, spin = states = [
        ocp.state(name) for name in ("cart", "cart_speed", "rope", "rope_speed", "angle", "spin")
    ]
    drive, hoist = ocp.input("drive", -2, 2, weight=0.05), ocp.input("hoist", -2, 2, weight=0.05)
    swing = -(9.81 * ca.sin(angle) + drive * ca.cos(angle) + 2 * rope_speed * spin) / rope
    ocp.rates(cart=cart_speed, cart_speed=drive, rope=rope_speed, rope_speed=hoist, angle=spin, spin=swing)
    ocp.cost("goal", ca.vertcat(*states) - ca.DM([2, 0, 2, 0, 0, 0]), [1, 2, 2, 1, 1, 4])
    ocp.terminal_cost("goal", ca.vertcat(*states) - ca.DM([2, 0, 2, 0, 0, 0]), [1, 2, 2, 1, 1, 4])
    ocp.constraint("obstacle", rope * ca.cos(angle) - 0.2 * (cart + rope * ca.sin(angle)) ** 2, upper=1.25)
    ocp.constraint("sway", spin, -0.3, 0.3)
    ocp.scenario("carry", {"cart": -2, "rope": 2}, seconds=8)
    return ocp


def four_tanks():
    """The quadruple tank of Johansson (2000) at its minimum-phase setting, in cm, V and seconds.

    We add a leak in the first tank, which a GP has learned from synthetic data, and a brim near the wanted levels.
    """

    def leak(level):
        return -0.004 * level

    random = np.random.default_rng(3)
    seen = random.uniform(2, 20, 80)
    regressor = GaussianProcessRegressor(0.01 * RBF(10.0) + WhiteKernel(1e-4), optimizer=None)
    gp = gpmpc.compress(regressor.fit(seen[:, None], leak(seen) + random.normal(0, 0.01, 80)), error=0.001)

    ocp = gpmpc.Ocp(30, 3.0)
    levels, pumps = ocp.state("levels", size=4), ocp.input("pumps", 0, 10, weight=0, size=2)
    outflows = ca.DM([0.071, 0.057, 0.071, 0.057]) * ca.sqrt(2 * 981 * levels)
    first, second = 3.33 * pumps[0], 3.35 * pumps[1]
    inflows = ca.vertcat(outflows[2] + 0.7 * first, outflows[3] + 0.6 * second, 0.4 * second, 0.3 * first)
    known, leaking = (inflows - outflows) / ca.DM([28, 32, 28, 32]), ca.DM([1, 0, 0, 0])
    ocp.rates(levels=known + leaking * ocp.learned(gp, levels[0]))
    ocp.cost("levels", levels[:2] - 15)
    ocp.cost("pumps", pumps - 3.5, 0.1)
    ocp.terminal_cost("levels", levels[:2] - 15, 10)
    ocp.constraint("brim", levels[:2], upper=15.1, penalty=100, probability=0.99)
    ocp.scenario("fill", {"levels": [8, 8, 1.8, 1.4]}, seconds=180, rates={"levels": known + leaking * leak(levels[0])})
    return ocp


HELD_OUT = {"aircraft": aircraft, "crane": crane, "four-tanks": four_tanks}
