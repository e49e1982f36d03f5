"""Nonlinear problems from the literature. Units are SI unless a docstring says otherwise."""

import casadi as ca
import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import fsolve

import gpmpc_codegen as gpmpc


def van_der_pol():
    """The oscillator with a bounded input and a bound on one state (Andersson, Gillis, Horn, Rawlings, Diehl, 2019)."""
    ocp = gpmpc.Ocp(20, 0.1)
    speed, position, force = ocp.state("speed"), ocp.state("position"), ocp.input("force", -1, 1)
    ocp.rates(speed=(1 - position**2) * speed - position + force, position=speed)
    ocp.cost("state", ca.vertcat(speed, position))
    ocp.terminal_cost("state", ca.vertcat(speed, position))
    ocp.constraint("least_speed", speed, lower=-0.25)
    ocp.scenario("settle", {"position": 1}, seconds=6)
    return ocp


def stirred_tank():
    """An exothermic reactor with a variable level (Pannocchia and Rawlings, 2003), in kmol, m, K and minutes."""
    ocp, area, inflow = gpmpc.Ocp(10, 0.25), np.pi * 0.219**2, 0.1
    concentration, temperature, level = map(ocp.state, ("concentration", "temperature", "level"))
    coolant, outflow = ocp.input("coolant", 285, 315, weight=0), ocp.input("outflow", 0.085, 0.115, weight=0)
    wanted = ocp.parameter("wanted_level", 0.659, 0.3, 1.0, per_stage=True)
    reaction, dilution = 7.2e10 * ca.exp(-8750 / temperature) * concentration, inflow / (area * level)
    ocp.rates(
        concentration=dilution * (1 - concentration) - reaction,
        temperature=dilution * (350 - temperature) + 209.2 * reaction + 2.099 * (coolant - temperature),
        level=(inflow - outflow) / area,
    )
    errors = ca.vertcat(concentration / 0.878 - 1, temperature / 324.5 - 1, (level - wanted) / 0.659)
    ocp.cost("errors", errors, 1e4)
    ocp.cost("effort", ca.vertcat(coolant / 300 - 1, outflow / inflow - 1), 1e4)
    ocp.terminal_cost("errors", errors, 1e4)
    start = {"concentration": 0.6, "temperature": 310, "level": 0.45}
    ocp.scenario("a new level", start, seconds=12, parameters={"wanted_level": ca.if_else(ocp.time > 6, 0.75, 0.659)})
    return ocp


def track_curvature():
    """A spline over the distance along a track of our own: straights, and bends of 0.25 m radius."""
    bend = np.pi / 8  # m, of a quarter turn
    pieces = [(2, 0), (2 * bend, -4), (0.5, 0), (bend, 4), (0.4, 0), (2 * bend, 4), (bend, -4), (1, 0), (bend, -4)]
    lengths, curvatures = np.array([*pieces, (0.5, 0), (2 * bend, 4), (6, 0)]).T
    grid = np.arange(-1, 12, 0.1)
    return ca.interpolant("curvature", "bspline", [grid], curvatures[np.searchsorted(np.cumsum(lengths) - 1, grid)])


def race_car():
    """A 1:43 car in curvilinear coordinates (Kloeser, Schoels, Sartor, Zanelli, Frison, Diehl, 2020).

    The model, the weights and the bounds are those of its example in acados. There the reference runs on at 3 m/s from
    the car itself. A scenario's parameters know only the time, so here it runs on from a point that moves at about the
    car's mean speed.
    """
    ocp, mass = gpmpc.Ocp(50, 0.02), 0.043
    names = "progress", "offset", "heading", "speed", "throttle", "steering"
    progress, offset, heading, speed, throttle, steering = map(ocp.state, names)
    throttle_rate = ocp.input("throttle_rate", -10, 10, weight=0.05)
    steering_rate = ocp.input("steering_rate", -2, 2, weight=0.25)
    ahead, lag = ocp.parameter("ahead", 0, 0, 100, per_stage=True), ocp.parameter("lag", 0, 0, 100)

    curvature, slip = track_curvature()(progress), steering / 2
    push = ((0.28 - 0.05 * speed) * throttle - 0.006 * speed**2 - 0.011 * ca.tanh(5 * speed)) / mass
    along, yaw_rate = speed * ca.cos(heading + slip) / (1 - curvature * offset), 15.5 * speed * steering
    ocp.rates(
        progress=along,
        offset=speed * ca.sin(heading + slip),
        heading=yaw_rate - curvature * along,
        speed=push * ca.cos(slip),
        throttle=throttle_rate,
        steering=steering_rate,
    )
    errors = ca.vertcat(progress - (ahead - lag), offset, heading, speed, throttle, steering)
    ocp.cost("errors", errors, [5, 5e-7, 5e-7, 5e-7, 0.05, 0.25])
    ocp.terminal_cost("errors", errors, [0.1, 0.2, 2e-10, 2e-10, 1e-4, 4e-5])
    ocp.constraint("track", offset, -0.12, 0.12, penalty=100)
    ocp.constraint("longitudinal", push, -4, 4, penalty=100)
    ocp.constraint("lateral", speed * yaw_rate + push * ca.sin(slip), -4, 4)
    ocp.constraint("actuators", ca.vertcat(throttle, steering), [-1, -0.4], [1, 0.4])
    ocp.scenario("a lap", {}, seconds=5, parameters={"ahead": 3 * ocp.time, "lag": (3 - 1.4) * ocp.time})
    return ocp


def chain(free_masses):
    """Masses on springs, fixed at one end and moved at the other, beside a wall (Wirsching, Bock and Diehl, 2006).

    The figures are those of its example in acados. It has 6 states for each free mass, and 3 for the moved end. That
    example's wall costs 1 for each metre and 1,000 for each square metre; here it costs 100 for each metre.
    """
    mass, stiffness, length, count = 0.033, 1.0, 0.033, 3 * free_masses
    ocp = gpmpc.Ocp(40, 0.2)
    positions, velocities = ocp.state("positions", size=count + 3), ocp.state("velocities", size=count)
    hand = ocp.input("hand", -1, 1, weight=0.02, size=3)

    links = ca.diff(ca.horzcat(ca.SX.zeros(3), ca.reshape(positions, 3, -1)), 1, 1)
    tensions = ca.horzcat(*(stiffness * (1 - length / ca.norm_2(each)) * each for each in ca.horzsplit(links)))
    accelerations = ca.vec(ca.diff(tensions, 1, 1) / mass + ca.repmat(ca.DM([0, 0, -9.81]), 1, free_masses))
    ocp.rates(positions=ca.vertcat(velocities, hand), velocities=accelerations)

    state = ca.vertcat(positions, velocities)
    rates = ca.Function("rates", [state, hand], [ca.vertcat(velocities, hand, accelerations)])
    line = np.linspace(0, [6 * length * (free_masses + 1), 0, 0], free_masses + 2)[1:].ravel()

    def still(free):
        return np.r_[free, line[count:], np.zeros(count)]

    rest = still(fsolve(lambda free: rates(still(free), 0).full().ravel()[-count:], line[:count])).round(9)
    weights = 2 * np.r_[np.ones(count), np.full(3, free_masses + 1), np.ones(count)]
    ocp.cost("rest", state - rest, weights)
    ocp.terminal_cost("rest", state - rest, weights)
    ocp.constraint("wall", positions[1::3], lower=-0.05, penalty=100)

    pulled = (
        solve_ivp(lambda _, each: rates(each, [-1, 1, 1]).full().ravel(), (0, 1), rest, rtol=1e-8).y[:, -1].round(5)
    )
    ocp.scenario("pulled aside", {"positions": pulled[: count + 3], "velocities": pulled[count + 3 :]}, seconds=5)
    return ocp


def uncertain_reactor():
    """The van de Vusse reactor of Klatt and Engell (1998), in mol, litres, degrees Celsius, kJ and hours.

    As in do-mpc's example, two reaction rates are uncertain, and the tree branches after one step. Three of its nine
    scenarios are the modes here, and the weights are ours.
    """
    ocp = gpmpc.Ocp(20, 0.005)
    educt, product, temperature, jacket = map(ocp.state, ("educt", "product", "temperature", "jacket"))
    flow, heat = ocp.input("flow", 5, 100, weight=0), ocp.input("heat", -8500, 0, weight=0)
    mode = ocp.modes(["nominal", "slow", "fast"], shared_steps=1)

    kelvin, transfer, capacity = temperature + 273.15, 4032 * 0.215, 0.9342 * 3.01
    main = (1 - 0.1 * mode["slow"] + 0.1 * mode["fast"]) * 1.287e12 * ca.exp(-9758.3 / kelvin) * educt
    onward = 1.287e12 * ca.exp(-9758.3 / kelvin) * product
    side = 9.043e9 * ca.exp(-(1 + 0.05 * mode["slow"] - 0.05 * mode["fast"]) * 8560 / kelvin) * educt**2
    released = (11 * onward + 41.85 * side - 4.2 * main) / capacity
    ocp.rates(
        educt=flow * (5.1 - educt) - main - side,
        product=main - onward - flow * product,
        temperature=released + flow * (130 - temperature) + transfer * (jacket - temperature) / (capacity * 10.01),
        jacket=(heat + transfer * (temperature - jacket)) / (5 * 2.0),
    )
    ocp.cost("product", product - 0.6, 400)
    ocp.cost("effort", ca.vertcat((flow - 20) / 100, heat / 2000), [4, 0.4])
    ocp.terminal_cost("product", product - 0.6, 2)
    ocp.constraint("educt_limit", educt, upper=2)
    ocp.constraint("too_hot", temperature, upper=140, penalty=2e4)
    ocp.scenario("start up", {"educt": 0.8, "product": 0.5, "temperature": 134.14, "jacket": 130}, seconds=0.25)
    return ocp
