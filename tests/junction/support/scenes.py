"""Synthetic scenes on SUMO's crossroads. The ego comes from the south, and the junction spans stations 77 to 100."""

from dataclasses import replace

import numpy as np

from gpmpc_codegen import Vehicle, load_controller
from gpmpc_codegen.arrays import direction, left_of
from gpmpc_codegen.junction.recordings.tracks import Track
from gpmpc_codegen.junction.runtime.controller import Probe
from gpmpc_codegen.junction.runtime.interface import Request
from gpmpc_codegen.junction.traffic.closed_loop import Scenario, drive, ego_on_route
from gpmpc_codegen.junction.traffic.conditions import Conditions
from gpmpc_codegen.junction.traffic.ride import measure_ride

PERIOD = 0.04
LONGEST = 600  # steps
CAR, VAN, BUS, BICYCLE, WALKER = (4.5, 1.8), (5.6, 2.1), (12.0, 2.55), (1.8, 0.6), (0.6, 0.6)
HARD_BRAKING = 4.0  # m/s^2, as a campaign counts it


def as_in_a_car(sumo, route="straight"):
    """In float32, with the actuators that `init` wrote. Every test asks for these same few, so each is built once."""
    turn = {} if route == "straight" else {"ego": {"route": f"south:{route}"}}
    return sumo.variant(solver={"precision": "float32"}, **turn)


def without_rules(project):
    return project.variant(rules={"approaches": {}, "lines": [], "movements": {}})


def ego_at(project, station, speed=None, aside=0.0, heading_error=0.0):
    ego = ego_on_route(project.design, station, speed)
    x, y = (ego.x, ego.y) + aside * left_of(direction(ego.heading))
    return replace(ego, x=float(x), y=float(y), heading=ego.heading + heading_error)


def beside_route(project, station, aside, angle=0.0):
    """A position, and a heading at `angle` to the route."""
    curve = project.design.route.curve
    heading = float(curve.interpolate(curve.headings, station)) + angle
    return curve.place(station, aside) + project.model.origin, heading


def in_a_line(project, station, aside, angle=0.0, speed=0.0, size=CAR, name="other"):
    """A track takes its heading from its motion, so one that stands creeps by a micrometre."""
    start, heading = beside_route(project, station, aside, angle)
    along = np.arange(LONGEST) * PERIOD * speed + np.linspace(0, 1e-6, LONGEST)
    forward = direction(heading)
    return Track(name, 0, 0, start + np.outer(along, forward), np.tile(speed * forward, (LONGEST, 1)), *size)


def crossing(project, movement, seconds, speed, size=CAR):
    """It holds its speed on a recorded movement, and its centre reaches the ego's route after `seconds`."""
    lane = next(each.lane for each in project.model.movements if each.name == movement)
    _, offsets = project.design.route.curve.project(lane.points)
    meeting = lane.stations[np.argmax(np.abs(offsets) < 1.2)]
    frame = lane.frame(meeting + speed * (PERIOD * np.arange(LONGEST) - seconds))
    return Track(movement, 0, 0, frame.position + project.model.origin, speed * frame.tangent, *size)


def reported(project, name, station, aside, angle=0.0, speed=0.0, size=CAR):
    """An object for the list alone: the ego cannot hit it."""
    position, heading = beside_route(project, station, aside, angle)
    return Vehicle(name, *position.tolist(), *(speed * direction(heading)).tolist(), *size, heading)


class Run:
    """A closed loop. `objects(step, vehicles)` and `locate(step, ego)` change what the controller is told.

    From the step `unlisted_from` on, its list of objects is missing.
    """

    def __init__(
        self, project, start, *tracks, seconds=18.0, until=112.0, objects=None, locate=None, build=None, **options
    ):
        conditions = Conditions(plant=options.pop("plant", "kinematic"))
        scenario = Scenario("", start, tracks, 0, round(seconds / PERIOD), until, conditions=conditions)
        self.steps, unlisted_from = [], options.pop("unlisted_from", None)
        build = build or project.build("host", "static")

        def control(ego, vehicles):
            now = len(self.steps)
            ego = locate(now, ego) if locate else ego
            if unlisted_from is not None and now >= unlisted_from:
                return controller.fall_back(ego, None, Request())
            return controller.step(ego, objects(now, vehicles) if objects else vehicles)

        with load_controller(build.folder) if unlisted_from is None else Probe(build) as controller:
            for step in drive(project.design, scenario, control, **options):
                self.steps.append(step)
        egos = [step.true_ego for step in self.steps]
        self.through = len(self.steps) < scenario.steps
        self.collisions = [each for step in self.steps for each in step.collisions]
        self.ride = measure_ride(project.design, egos)
        positions = np.array([(ego.x, ego.y) for ego in egos]) - project.model.origin
        self.stations, self.offsets = project.design.route.curve.project(positions)
        self.speeds = np.array([ego.speed for ego in egos])
        self.accelerations = np.array([step.reply.acceleration for step in self.steps])
        self.steering_rates = np.array([step.reply.steering_rate for step in self.steps])
        self.statuses = [step.reply.status for step in self.steps]
        self.braking = -self.accelerations.min()
