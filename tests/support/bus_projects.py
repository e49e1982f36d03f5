"""The general projects of the tests of the bus and of the FMUs."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from projects import shared_project
from scipy.integrate import solve_ivp

import gpmpc_codegen as gpmpc

WIDE_SETTINGS = """
[problem]
file = "problem.py"
[controller]
horizon = 4
period = 0.002
[can]
command_id = 0x18FF0001
engage_id = 0x18FF0002
request_id = 0x18DA10F1
response_id = 0x18DAF110
bitrate = 1_000_000
data_bitrate = 5_000_000
parameter_stages = 7
"""

# Where a test is about the ECU alone, this stands in for the cart-pole: it is quicker to build, to flash and to verify.
TANK = """
def define(problem):
    level, flow = problem.state("level"), problem.input("flow", -1, 1)
    problem.next(level=level + 0.1 * flow)
    problem.cost("level", level)
    problem.scenario("draining", {"level": 1}, seconds=0.6)
"""

# Its modes take two frames. Some of their names, and the input's, are taken: by the state, by a frame and by the FMU.
LEAKS = {"level": 0.0, "counter": -0.1, "time": 0.1, "status": 2.0} | {f"leak_{each}": each / 200 for each in range(12)}
LEAKY_TANK = f"""
def define(problem):
    level, flow, leaks = problem.state("level"), problem.input("reason_mode", -1, 1), {LEAKS}
    is_mode = problem.modes(list(leaks), shared_steps=1)
    problem.next(level=level + flow - sum(is_mode[name] * leak for name, leak in leaks.items()))
    problem.cost("level", level)
    problem.constraint("empty", level, lower=-0.5, penalty=10)
"""


@pytest.fixture(scope="session")
def leaky_tank(tmp_path_factory):
    def create(folder):
        folder.mkdir()
        (folder / "problem.py").write_text(LEAKY_TANK)
        (folder / "gpmpc.toml").write_text('[problem]\nfile = "problem.py"\n[controller]\nhorizon = 2\nperiod = 0.02\n')

    return shared_project(tmp_path_factory, "leaky-tank", create)


@pytest.fixture(scope="session")
def tank(tmp_path_factory):
    def create(folder):
        folder.mkdir()
        (folder / "problem.py").write_text(TANK)
        settings = '[problem]\nfile = "problem.py"\n[controller]\nhorizon = 5\nperiod = 0.02\n[flash]\ntimeout = 5\n'
        (folder / "gpmpc.toml").write_text(settings)
        for application in ("bootloader", "can"):
            gpmpc.build(folder, target="stm32h743", application=application)

    return shared_project(tmp_path_factory, "tank", create)


@pytest.fixture(scope="session")
def wide(tmp_path_factory):
    def create(folder):
        folder.mkdir()
        shutil.copy(Path(__file__).with_name("wide_problem.py"), folder / "problem.py")
        (folder / "gpmpc.toml").write_text(WIDE_SETTINGS)

    return shared_project(tmp_path_factory, "wide", create)


def cart_pole_after(states, force, seconds=0.02):
    """The plant, from its mass matrix and by SciPy."""

    def rates(_, state):
        _, speed, angle, spin = state
        masses = [[1.1, -0.08 * np.cos(angle)], [-np.cos(angle), 0.8]]
        forces = [force - 0.08 * np.sin(angle) * spin**2, 9.81 * np.sin(angle)]
        acceleration, turning = np.linalg.solve(masses, forces)
        return speed, acceleration, spin, turning

    names = "position", "speed", "angle", "spin"
    reached = solve_ivp(rates, (0, seconds), [states[name] for name in names], rtol=1e-8, atol=1e-10).y[:, -1]
    return dict(zip(names, reached.tolist(), strict=True))
