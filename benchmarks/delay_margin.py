"""The dead time that a car may have beyond the declared one: `python benchmarks/delay_margin.py PROJECT`.

The ego starts 0.3 m beside a straight road, 1 m/s too slow. The margin is the most extra dead time with which its
swings in offset and in speed, over the last 10 s of a minute, are under a tenth of those first errors.
"""

import argparse
from dataclasses import replace

import numpy as np

from gpmpc_codegen import Ego, load_controller
from gpmpc_codegen.junction.pipeline import JunctionPipeline
from gpmpc_codegen.junction.project import open_project
from gpmpc_codegen.junction.traffic.car import Car
from gpmpc_codegen.junction.traffic.closed_loop import Scenario, drive
from gpmpc_codegen.junction.traffic.conditions import Conditions

SPEEDS = 4.0, 8.33, 15.0  # m/s
SECONDS, LAST = 60.0, 10.0
ASIDE, TOO_SLOW = 0.3, 1.0  # m, m/s
RESOLUTION, MOST = 0.02, 0.6  # s


def settles(project: JunctionPipeline, plant: str, extra: float) -> bool:
    design, (x, y) = project.design, project.model.origin
    car = Car.of(design)
    start = Ego(x, y + ASIDE, design.settings.ego.speed - TOO_SLOW, 0.0, 0.0)
    scenario = Scenario("", start, (), 0, round(SECONDS / design.period), conditions=Conditions(plant=plant))
    with load_controller(project.build("host", "static").folder) as controller:
        steps = list(drive(design, scenario, controller.step, car=replace(car, dead_time=car.dead_time + extra)))
    last = np.array([(step.true_ego.y - y, step.true_ego.speed) for step in steps[-round(LAST / design.period) :]])
    return bool(np.abs(last[:, 0]).max() < ASIDE / 10 and np.ptp(last[:, 1]) < TOO_SLOW / 10)


def margin(project: JunctionPipeline, plant: str) -> str:
    for extra in np.arange(0.0, MOST, RESOLUTION):
        if not settles(project, plant, float(extra)):
            return f"{extra - RESOLUTION:.2f} s" if extra else "none"
    return f"over {MOST - RESOLUTION:.2f} s"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("project")
    project = JunctionPipeline(open_project(parser.parse_args().project))
    x, y = project.model.origin.tolist()
    for speed in SPEEDS:
        straight = project.variant(ego={"route": None, "path": [[x - 10, y], [x + 1000, y]], "speed": speed})
        print(
            f"{speed:5.2f} m/s:", ", ".join(f"{plant} {margin(straight, plant)}" for plant in ("kinematic", "dynamic"))
        )


if __name__ == "__main__":
    main()
