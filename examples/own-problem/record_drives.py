"""Writes drives.csv: synthetic drives of CommonRoad's single-track model, which stands in for your test car.

It needs the `commonroad` extra. The driver weaves, speeds up and slows down, and sometimes stops.
"""

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp
from vehiclemodels.parameters_vehicle2 import parameters_vehicle2
from vehiclemodels.vehicle_dynamics_st import vehicle_dynamics_st

PERIOD, SECONDS = 0.04, 400
CAR = parameters_vehicle2()
WHEELBASE = CAR.a + CAR.b


def wanted(time):
    """The speed, and the steering angle for up to 3.5 m/s^2 sideways."""
    speed = 6.2 + 6 * np.sin(time / 3.1) * np.cos(time / 17)
    return speed, min(0.55, 3.5 * WHEELBASE / speed**2) * np.sin(time / 1.3) * np.cos(time / 7.7)


def rates(time, state):
    speed, steering = wanted(time)
    return vehicle_dynamics_st(state, [3 * (steering - state[2]), speed - state[3]], CAR)


times = np.arange(0, SECONDS, PERIOD)
drive = solve_ivp(rates, (0, SECONDS), [0, 0, 0, 6.2, 0, 0, 0], "LSODA", times, rtol=1e-8, atol=1e-10)
_, _, steering, speed, _, yaw_rate, slip = drive.y
# CommonRoad's state is the centre of mass's, and the controller's is that of the footprint's centre.
forwards, sideways = speed * np.cos(slip), speed * np.sin(slip) + (WHEELBASE / 2 - CAR.b) * yaw_rate
log = pd.DataFrame({"speed": np.hypot(forwards, sideways), "steering": steering, "yaw_rate": yaw_rate})
log["slip_angle"] = np.arctan2(sideways, forwards)
for name, rate in (("speed", "acceleration"), ("slip_angle", "slip_rate"), ("yaw_rate", "yaw_acceleration")):
    log[rate] = np.gradient(log[name], PERIOD)
log[10::25].round(4).to_csv("drives.csv", index=False)
