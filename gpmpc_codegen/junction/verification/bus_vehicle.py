"""The vehicle on the bus, and the drives with which `verify` tries the junction's CAN application."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

from gpmpc_codegen.bus.plant_node import Inputs, PlantNode
from gpmpc_codegen.interface.status import Status
from gpmpc_codegen.junction.frames import frames_of, object_signal, sight_signals
from gpmpc_codegen.junction.interface import MOST_OBJECTS
from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.runtime.controller import Probe
from gpmpc_codegen.junction.runtime.interface import SIGNALS, Ego, Request, UserInterface, Vehicle
from gpmpc_codegen.junction.traffic.closed_loop import Scenario, drive, ego_on_route
from gpmpc_codegen.junction.verification.runs import Run
from gpmpc_codegen.junction.verification.twin import JunctionTwin
from gpmpc_codegen.progress import counted
from gpmpc_codegen.verification.over_the_bus import BusTrial


@dataclass(frozen=True)
class BusCommand:
    acceleration: float
    steering_rate: float
    commands: dict[str, float]


class _Vehicle:
    """It turns what a controller's `step` takes into signals."""

    def __init__(self, design: Design) -> None:
        self._routes, self._user = design.settings.ego.route_names, UserInterface.of(design.problem)
        self._sight = sight_signals(design)
        self._numbers: dict[int | str, int] = {}
        self.route = design.route_name

    def step(self, node: PlantNode, ego: Ego, vehicles: Sequence[Vehicle], **keywords: Any) -> BusCommand:
        said = node.step(self.inputs(ego, vehicles, Request(**keywords)))
        commands = {name: said[f"own_{name}"] for name in self._user.commands}
        return BusCommand(said["acceleration"], said["steering_rate"], commands)

    def inputs(self, ego: Ego, vehicles: Sequence[Vehicle], request: Request) -> Inputs:
        parameters, states = self._user.values(request)
        orders: dict[str, float] = {
            "signal": SIGNALS.index(request.signal),
            "stop_at_end": request.stop_at_end,
            "has_set_speed": request.set_speed is not None,
            "set_speed": request.set_speed or 0.0,
            "route": self._routes.index(self.route),
        }
        objects: dict[str, float] = {"count": len(listed := vehicles[:MOST_OBJECTS])}
        for place, each in enumerate(listed):
            number = self._numbers.setdefault(each.id, len(self._numbers) % 65536)
            item = asdict(each) | {"id": number, "heading": each.heading or 0, "has_heading": each.heading is not None}
            objects |= {object_signal(place, name): value for name, value in item.items()}
        return {
            "ego": asdict(ego) | _user_signals("has_states", self._user.states, states),
            "orders": orders | _user_signals("has_parameters", list(dict(self._user.parameters)), parameters),
            "objects": objects,
            "road": self._road(request),
        }

    def _road(self, request: Request) -> dict[str, float]:
        """It is sent also when nothing is given, since the ECU would keep the last values."""
        road = {"max_braking": request.max_braking or 0.0, "has_max_braking": request.max_braking is not None}
        for name, metres in zip(self._sight.values(), request.sight_along(list(self._sight)), strict=True):
            road |= {name: metres, f"has_{name}": 1} if metres < math.inf else {}
        return road


def bus_trial(scenarios: Sequence[tuple[Design, Scenario]], scenes: Sequence[Run], host: Probe) -> BusTrial:
    design = scenarios[0][0]
    return BusTrial(
        frames_of(design),
        JunctionTwin(design, host),
        resting=_Vehicle(design).inputs(ego_on_route(design, 0.0, 0.0), [], Request()),
        closed_loops=[partial(_drive, *each) for each in scenarios],
        scenes=[partial(_send_scene, each) for each in scenes],
        repeated=slice(None),
        is_safe=lambda said: said["acceleration"] <= 0,
    )


def _drive(design: Design, scenario: Scenario, node: PlantNode) -> None:
    steps = drive(design, scenario, partial(_Vehicle(design).step, node))
    list(counted(steps, f"Driving {design.route_name} over the bus", scenario.steps))


def _send_scene(scene: Run, node: PlantNode) -> None:
    """Up to its first step that frames cannot express. The faults of the bus itself are tried apart."""
    vehicle = _Vehicle(scene.design)
    for inputs, output in zip(scene.inputs, scene.outputs, strict=True):
        if inputs.loss or output.status == Status.INVALID_INPUT:
            return
        vehicle.route = inputs.route or vehicle.route
        node.step(vehicle.inputs(inputs.ego, inputs.vehicles, inputs.request))


def _user_signals(flag: str, names: Sequence[str], values: Sequence[float] | None) -> dict[str, float]:
    return {flag: 1, **{f"own_{name}": value for name, value in zip(names, values, strict=True)}} if values else {}
