"""What modes cost: a step's instructions on the emulated Cortex-M7 with three, with nine, and with six of nine dropped.

    python benchmarks/modes.py FOLDER

A car follows another, whose driver in each mode heads for another speed, by a GP fitted to synthetic data. The three
modes are the first, the middle and the last of the nine. Where they "differ", the car's own engine does too.
"""

import sys
from itertools import product
from pathlib import Path

import casadi as ca
import numpy as np
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, WhiteKernel

import gpmpc_codegen as gpmpc
from gpmpc_codegen.commands.opening import open_pipeline
from gpmpc_codegen.general.controller import OcpProbe, checked_inputs
from gpmpc_codegen.runtime.emulators import pil_on_emulator
from gpmpc_codegen.toolchain.targets import find_target

NINE, THREE, STEPS = range(9), (0, 4, 8), 40


def driver(number):
    random = np.random.default_rng(number)
    speeds = random.uniform(0, 30, (120, 1))
    accelerations = 2 * np.tanh((8 + 2 * number - speeds[:, 0]) / 6) + random.normal(0, 0.15, 120)
    regressor = GaussianProcessRegressor(4 * RBF(6.0) + WhiteKernel(0.02), optimizer=None)
    return gpmpc.compress(regressor.fit(speeds, accelerations), error=0.02)


def following(gps, shared_steps, differ):
    ocp = gpmpc.Ocp(25, 0.2)
    gap, speed, drive, theirs = (ocp.state(name) for name in ("gap", "speed", "drive", "their_speed"))
    pedal = ocp.input("pedal", -6, 2, weight=0.5)
    modes = dict(zip(gps, ocp.modes([f"m{each}" for each in gps], shared_steps=shared_steps).values(), strict=True))
    strength = sum(mode * (0.8 + 0.05 * number) for number, mode in modes.items()) if differ else 1
    learned = sum(mode * ocp.learned(gps[number], theirs) for number, mode in modes.items())
    ocp.rates(gap=theirs - speed, speed=drive, drive=2 * (strength * pedal - drive), their_speed=learned)
    ocp.cost("speed", ca.vertcat(speed - 24, drive), [0.3, 1])
    ocp.constraint("distance", gap - speed, lower=4, penalty=500, probability=0.99)
    return ocp


def measured(folder, probabilities):
    """The median instructions and QP iterations of the warm steps. The plant follows the plan of the middle mode."""
    pipeline, target = open_pipeline(folder), find_target("cortex-m7")
    build, interface = pipeline.build("cortex-m7"), pipeline.design.interface
    states, steps = {"gap": 45, "speed": 22, "drive": 0, "their_speed": 18}, []
    finished = 0
    with pil_on_emulator(target, build) as client, OcpProbe(pipeline.on_host("static", "float32")) as host:
        client.connect()
        for _ in range(STEPS):
            reply = client.take(interface, given := checked_inputs(interface, states, None, probabilities))
            assert reply.ticks * target.settings.emulator.instructions_per_tick < reply.spent
            finished += reply.output["status"] == 0
            steps.append((reply.ticks * target.settings.emulator.instructions_per_tick, reply.output["iterations"]))
            states = {name: each[1] for name, each in host.take(given)["branches"]["m4"]["plan"].items()}
    assert finished >= 0.9 * STEPS  # the first steps may run out of budget
    return np.median(steps[1:], axis=0)


def main():
    gps = {number: driver(number) for number in NINE}
    print("| Modes | Shared steps | Three | Nine | Six of nine dropped | QP iterations |\n|---|---|---|---|---|---|")
    for differ, shared in product((False, True), (5, None)):
        folders = [Path(sys.argv[1]) / f"{count}-{shared}-{differ}" for count in (3, 9)]
        for folder, numbers in zip(folders, (THREE, NINE), strict=True):
            gpmpc.build(
                following({each: gps[each] for each in numbers}, shared, differ), out=folder, target="cortex-m7"
            )
        dropped = {f"m{each}": (each in THREE) / 3 for each in NINE}
        found = np.array([measured(folders[0], None), measured(folders[1], None), measured(folders[1], dropped)])
        cells = [f"{each:,.0f} ({each / found[0, 0]:.2f})" for each in found[:, 0]]
        iterations = "; ".join(f"{each:g}" for each in found[:, 1])
        print(f"| {'differ' if differ else 'respond alike'} | {shared or 'all'} | {' | '.join(cells)} | {iterations} |")


if __name__ == "__main__":
    main()
