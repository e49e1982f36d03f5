"""How closely `own-problem` follows its routes on CommonRoad's plant: `python benchmarks/residual.py PROJECT`.

One build drives each route of an empty junction twice: with the residual, and with the parameter `trust` at zero.
"""

import sys

import numpy as np

from gpmpc_codegen.junction.pipeline import JunctionPipeline
from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.project import open_project
from gpmpc_codegen.junction.runtime.controller import Controller
from gpmpc_codegen.junction.runtime.interface import Request
from gpmpc_codegen.junction.traffic.closed_loop import Scenario, drive, ego_on_route
from gpmpc_codegen.junction.traffic.conditions import Conditions

ROUTES = ["south:left", "south:right"]


def offsets(design: Design, controller: Controller, trust: float) -> np.ndarray:
    requests = ((0.0, Request(parameters={"trust": trust})),)
    scenario = Scenario("", ego_on_route(design, 0.0), (), 0, 1500, conditions=Conditions("dynamic"), requests=requests)
    controller.select_route(design.route_name)
    controller.reset()
    driven = np.array([(step.true_ego.x, step.true_ego.y) for step in drive(design, scenario, controller.step)])
    return np.abs(design.route.curve.project(driven - design.model.origin)[1])


def main(folder: str) -> None:
    project = JunctionPipeline(open_project(folder)).variant(ego={"route": None, "routes": ROUTES})
    print("| Route | Without the residual, in mm: RMS | farthest | With it: RMS | farthest |")
    with Controller(project.build("host", "static")) as controller:
        for design in project.design.on_each_route:
            runs = [1e3 * offsets(design, controller, trust) for trust in (0.0, 1.0)]
            cells = [f"{value:.0f}" for errors in runs for value in (np.sqrt(np.mean(errors**2)), errors.max())]
            print(f"| {design.route_name} |", " | ".join(cells), "|")


if __name__ == "__main__":
    main(sys.argv[1])
