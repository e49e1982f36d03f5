"""A dynamic single-track model, a GP that learns what it gets wrong, and one more constraint."""

import casadi as ca
import pandas as pd
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, WhiteKernel

import gpmpc_codegen as gpmpc

# A data sheet's figures for an ordinary saloon. The car that made drives.csv is lighter, and understeers less.
MASS = 1500.0  # kg
GYRATION = 1.3  # m
FRONT_STIFFNESS, REAR_STIFFNESS = 70e3, 110e3  # N/rad
CRAWL = 4.0  # m/s: tyre slip is divided by about this at low speeds, so the model also holds at rest


def single_track(speed, steering, slip_angle, yaw_rate, mass, wheelbase):
    """The rates of the slip angle and of the yaw rate. It takes symbols, and also columns of numbers."""
    arm, pace = wheelbase / 2, (speed**2 + CRAWL**2) ** 0.5
    front = FRONT_STIFFNESS * (speed * (steering - slip_angle) - arm * yaw_rate) / pace
    rear = REAR_STIFFNESS * (arm * yaw_rate - speed * slip_angle) / pace
    return ((front + rear) / mass - speed * yaw_rate) / pace, arm * (front - rear) / (mass * GYRATION**2)


def features(speed, steering, yaw_rate, wheelbase):
    """The speed, how fast the car turns, and how much faster it would without slip."""
    return [speed, yaw_rate, speed * steering / wheelbase - yaw_rate]


def learn_residual(wheelbase):
    drives = pd.read_csv("drives.csv")
    modelled = single_track(drives.speed, drives.steering, drives.slip_angle, drives.yaw_rate, MASS, wheelbase)
    errors = pd.concat([drives.slip_rate - modelled[0], drives.yaw_acceleration - modelled[1]], axis=1).values
    inputs = pd.concat(features(drives.speed, drives.steering, drives.yaw_rate, wheelbase), axis=1).values
    regressor = GaussianProcessRegressor(RBF([8.0, 1.5, 0.1]) + WhiteKernel(0.03), normalize_y=True, optimizer=None)
    return gpmpc.compress(regressor.fit(inputs, errors), error=0.08, queries=inputs)


def define(problem):
    speed, wheelbase = problem.speed, problem.ego.wheelbase
    slip_angle = problem.state("slip_angle", limit=1.0)
    yaw_rate = problem.state("yaw_rate", limit=3.0, measured=True)
    mass = problem.parameter("mass", MASS, lower=1200, upper=2000)
    trust = problem.parameter("trust", 1.0, lower=0, upper=1)  # in the residual

    # Left and right are alike, so the mirror image is taken off: the residual is then zero straight ahead, and at rest.
    gp = learn_residual(wheelbase).function
    left, right = (
        ca.vertcat(*features(speed, side * problem.steering, side * yaw_rate, wheelbase)) for side in (1, -1)
    )
    residual = problem.held(trust * (gp(left)[0] - gp(right)[0]) / 2)
    slip_rate, yaw_acceleration = single_track(speed, problem.steering, slip_angle, yaw_rate, mass, wheelbase)
    problem.rates(
        x=speed * ca.cos(problem.heading + slip_angle),
        y=speed * ca.sin(problem.heading + slip_angle),
        heading=yaw_rate,
        slip_angle=slip_rate + residual[0],
        yaw_rate=yaw_acceleration + residual[1],
    )

    # It speeds up only with the grip that the bend leaves.
    grip = problem.parameter("grip", 2.8, lower=2.6, upper=6)  # m/s^2
    problem.constraint("traction", ca.fmax(problem.acceleration, 0) ** 2 + (speed * yaw_rate) ** 2, upper=grip**2)
    problem.tune("across_path", lower=25, upper=100)
