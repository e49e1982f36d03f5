"""The drives with which `verify` tries a general controller's CAN application."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from gpmpc_codegen.bus.plant_node import Inputs, PlantNode
from gpmpc_codegen.general.controller import OcpProbe
from gpmpc_codegen.general.design import Design
from gpmpc_codegen.general.frames import as_members, as_signals, frames_of, sent_structs
from gpmpc_codegen.general.simulation.closed_loop import Loop, Output, drive
from gpmpc_codegen.general.twin import GeneralTwin
from gpmpc_codegen.general.verification.runs import Run
from gpmpc_codegen.interface.description import Values
from gpmpc_codegen.ocp.problem import Scenario
from gpmpc_codegen.progress import log
from gpmpc_codegen.verification.over_the_bus import BusTrial

# Of all scenarios together. The ECU runs in about real time.
_MOST_STEPS, _MOST_SECONDS = 1000, 60.0


class _Plant:
    """It turns the members of the C structs into signals, and back."""

    def __init__(self, design: Design) -> None:
        self.frames, self._structs, self._problem = frames_of(design), sent_structs(design), design.problem

    def inputs(self, given: Values) -> Inputs:
        """A parameter for each stage is cut off, or its last value repeated, to fit the stages that are sent."""
        found = {}
        for message in (each for each in self.frames.inputs if each.name in given):
            struct, members = self._structs[message.name], dict(given[message.name])
            for field in (each for each in struct.fields if each.stages):
                members[field.name] = np.take(members[field.name], range(field.stages), axis=0, mode="clip")
            found[message.name] = as_signals(message, struct, members)
        return found

    def drive(self, scenario: Scenario, node: PlantNode) -> None:
        def take(given: Values) -> Output:
            said = node.step(self.inputs(given))
            return {"commands": as_members(self.frames.command, self._structs["command"], said)}

        log.info("Driving '%s' over the bus", scenario.name)
        drive(self._problem, scenario, take)

    def send(self, run: Run, node: PlantNode) -> None:
        for given in run.steps:
            node.step(self.inputs(given))


def bus_trial(design: Design, loops: Sequence[Loop], scenes: Sequence[Run], host: OcpProbe) -> BusTrial:
    """The faults of the bus strike while the plant stays where its first scenario has left it."""
    plant, period = _Plant(design), design.period
    seconds = max(min(_MOST_STEPS * period, _MOST_SECONDS) / len(loops), period)
    scenarios = [replace(each.scenario, seconds=min(each.scenario.seconds, seconds)) for each in loops]
    return BusTrial(
        plant.frames,
        GeneralTwin(design, host),
        resting=plant.inputs(loops[0].given(0)),
        closed_loops=[partial(plant.drive, each) for each in scenarios],
        scenes=[partial(plant.send, each) for each in scenes],
        repeated=slice(-1, None),
    )
