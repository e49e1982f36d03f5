"""The ego and other drivers on the example's crossroads, placed by their distances from their lines."""

from itertools import groupby

import numpy as np
from scenes import CAR, PERIOD

from gpmpc_codegen import load_controller
from gpmpc_codegen.junction.recordings.tracks import Track
from gpmpc_codegen.junction.runtime.interface import Request
from gpmpc_codegen.junction.traffic.closed_loop import Scenario, drive, ego_on_route
from gpmpc_codegen.junction.traffic.conditions import Conditions

LINE = 9.0  # m from the centre, on every road
STEPS = 750


def driver(project, movement, before_line, times, speeds, size=CAR, name="other"):
    """Its front starts so far before its line, and its speed is interpolated between those times."""
    lane = next(each.lane for each in project.survey.movements if each.name == movement)
    inwards = -(lane.points @ lane.tangents[0])
    line = np.interp(-LINE, -inwards[: len(inwards) // 2], lane.stations[: len(inwards) // 2])
    speed = np.interp(PERIOD * np.arange(STEPS), times, speeds)
    frame = lane.frame(line - before_line - size[0] / 2 + PERIOD * np.cumsum(speed + 1e-6))
    return Track(name, 0, 0, frame.position, speed[:, None] * frame.tangent, *size)


class Trip:
    """The ego's front starts so far before its line. `signals` are times, each with the light from then on."""

    def __init__(
        self, project, route, before_line, speed, *tracks, signals=(), seconds=20.0, conditions=None, **request
    ):
        self.design = design = project.design.on_route(route)
        half, curve = design.settings.ego.length / 2, design.route.curve
        self.line = next(
            s
            for s, point in zip(curve.stations, curve.points + design.model.origin, strict=True)
            if np.abs(point).max() < LINE + 1
        )
        self.line += np.abs(curve.frame(self.line).position + design.model.origin).max() - LINE
        timed = tuple((time, Request(light, **request)) for time, light in signals or [(0.0, None)])
        start, end = ego_on_route(design, self.line - half - before_line, speed), None if request else self.line + 35
        self.scenario = Scenario(
            "", start, tracks, 0, round(seconds / PERIOD), end, conditions=conditions or Conditions(), requests=timed
        )
        with load_controller(project.build("host", "static").folder) as controller:
            controller.select_route(route)
            self.steps = list(drive(design, self.scenario, controller.step))
        self.through = len(self.steps) < self.scenario.steps
        self.collisions = [each for step in self.steps for each in step.collisions]
        self.past_line = np.array([step.station for step in self.steps]) + half - self.line  # of its front
        self.speeds = np.array([step.ego.speed for step in self.steps])
        self.braking = -min(step.reply.acceleration for step in self.steps)
        self.behaviours = [name for name, _ in groupby(step.reply.behaviour for step in self.steps)]
        self.reasons = {step.reply.reason for step in self.steps} - {None}

    @property
    def crossed_at(self):
        return PERIOD * np.argmax(self.past_line > 0) if self.past_line[-1] > 0 else np.inf

    @property
    def waits_at_line(self):
        return self.speeds[-1] < 0.05 and -2 < self.past_line[-1] < 0
