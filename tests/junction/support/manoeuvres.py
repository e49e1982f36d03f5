"""A brute-force search for a safe manoeuvre, and road users who do what the stated assumptions allow.

It reads the assumptions from `[safety]`, and the intentions and tubes from the controller's output. The geometry and
the ego's motion are the rig's. Wherever the controller rounds, the search rounds further, against the ego: so what it
finds is safe beyond doubt.
"""

from dataclasses import dataclass
from itertools import product
from math import atan2, sqrt
from types import SimpleNamespace

import numpy as np
from scipy.spatial.distance import cdist

from gpmpc_codegen import Ego, Vehicle
from gpmpc_codegen.arrays import angle_of, direction, left_of
from gpmpc_codegen.junction.planning.limits import LIMITS
from gpmpc_codegen.junction.prediction.motion import TIME_CONSTANTS
from gpmpc_codegen.junction.recordings.curves import Curve
from gpmpc_codegen.junction.traffic.car import Car
from gpmpc_codegen.junction.traffic.footprints import separation
from gpmpc_codegen.junction.traffic.plant import Plant

SECONDS = 12.0  # that a manoeuvre lasts
CELL = 2.0  # m: a road user counts as being in all of a cell at once
GRID = 0.25  # m between the places of the ego that are tried
SIDEWAYS_SLACK = 0.1  # m: a cell is straight where the way bends, and the ego is never exactly on its route
BEND_SLACK = 0.6  # m more on a route that bends: the controller takes the whole strip that a corner sweeps
LINE = 70.0  # m for which one that fits no model is followed
VELOCITY_FILTER = TIME_CONSTANTS["velocity"]  # s by which the direction that the controller goes by may lag
SWERVING = 0.05  # 1/m: gentle enough not to look like turning round
FIRM_BRAKING = 6.0  # m/s^2 of a driver who finds the ego in front


def line_from(position, heading):
    return Curve.through(position + np.outer([0.0, LINE], direction(heading)), CELL)


def kind_of(safety, length):
    return safety.pedestrian if length < 1.2 else safety.cyclist if length < 3 else safety.vehicle


@dataclass
class RoadUser:
    """It follows a curve in the model's frame. `fastest` has the speed for each knot that it may exceed a little."""

    name: str
    curve: Curve
    fastest: np.ndarray
    station: float
    speed: float
    size: tuple[float, float]
    most_swerve: float = 0.0  # metres sideways for each metre ahead
    parked: bool = False
    offset: float = 0.0
    gives_way: bool = False  # by the project's rules

    def behave(self, safety, push, swerve, change_at):
        """Until `change_at` it holds its speed. Then it uses these shares of its acceleration and of its swerve."""
        kind = kind_of(safety, self.size[0])
        self._push = 0.0 if self.parked else push * kind.acceleration
        self._swerve, self._wanted_swerve = 0.0, swerve * self.most_swerve
        self._change_at = change_at
        squares = (np.maximum(self.fastest, self.speed) + safety.overspeed) ** 2 + 8 * self.curve.stations
        self._caps = np.sqrt(np.minimum.accumulate(squares[::-1])[::-1] - 8 * self.curve.stations)  # 4 m/s^2 for bends
        self._frames = np.column_stack([self.curve.points, self.curve.headings]).T

    def move(self, time, period, braking=0.0):
        acceleration = -braking or self._push * (time >= self._change_at)
        speed = min(max(self.speed + period * acceleration, 0.0), self.curve.interpolate(self._caps, self.station))
        travelled = period * (self.speed + speed) / 2
        wanted = self._wanted_swerve * (time >= self._change_at)
        self._swerve += min(max(wanted - self._swerve, -SWERVING * travelled), SWERVING * travelled)
        self.station, self.offset, self.speed = self.station + travelled, self.offset + self._swerve * travelled, speed

    def seen(self, origin):
        x, y, heading = (float(np.interp(self.station, self.curve.stations, row)) for row in self._frames)
        forward = direction(heading)
        aside = left_of(forward)
        position, velocity = (
            origin + np.array([x, y]) + self.offset * aside,
            self.speed * (forward + self._swerve * aside),
        )
        return Vehicle(self.name, *position.tolist(), *velocity.tolist(), *self.size, heading)

    def room_before(self, centres, headings, size):
        """The metres that it can go on before it touches any of these footprints."""
        ahead = np.arange(0.0, LINE, GRID)
        frame = self.curve.frame(self.station + ahead)
        places = frame.position + self.offset * left_of(frame.tangent)
        mine, other = np.nonzero(cdist(places, centres) < (np.hypot(*self.size) + np.hypot(*size)) / 2)
        shapes = (angle_of(frame.tangent[mine]), *self.size), (headings[other], *size)
        return ahead[mine[separation(centres[other] - places[mine], *shapes) < 0]].min(initial=np.inf)


class Search:
    def __init__(self, design):
        self.design, self.safety, car = design, design.safety, design.settings.ego
        self.drivers = {driver.movement.name: driver for driver in design.model.predictor.drivers}
        self.times = design.period * np.arange(round(SECONDS / design.period) + 1)
        self.bends = np.abs(design.route.curve.curvatures).max() > 0.01

        # The actuators are linear, so the plant's answer to one period of acceleration gives its answer to any.
        plant = Plant(Car.of(design), design.period, Ego(0.0, 0.0, 1.0, 0.0))
        pulse = [SimpleNamespace(acceleration=float(time == 0), steering_rate=0.0) for time in self.times[:-1]]
        self.pulse = np.diff([1.0, *(plant.step(command).speed for command in pulse)])

        hardest, briskest = -design.emergency_braking, self.safety.emergency_share * car.max_acceleration
        holds = [0.0, 0.2, 0.4, 0.7, 1.0, 1.4, 1.8, 2.2, 2.6, 3.0, 4.0, 6.0]
        options = product([hardest / 2, briskest / 3, 2 * briskest / 3, briskest], holds, [0.0, 0.5, 1, 2, 3, np.inf])
        commands = [
            np.select([self.times < hold, self.times < hold + coast], [acceleration, 0.0], hardest)
            for acceleration, hold, coast in options
        ]
        commands = np.unique(commands, axis=0)  # sorted, so the first is full braking, or standing still
        self.never_brakes = commands.min(axis=1) >= 0
        self.gains = np.array([self._gains(each) for each in commands])

    def _gains(self, commands):
        return np.convolve(commands, self.pulse)[: len(commands)]

    def safe_manoeuvres(self, ego, sent, vehicles, predictions):
        """One flag for each. `sent` has the accelerations that were commanded so far."""
        design, route = self.design, self.design.route
        start, offset = route.locate(np.array([ego.x, ego.y]) - design.model.origin, ego.heading)
        pending = self._gains(np.concatenate([sent, np.zeros(len(self.times))]))[len(sent) :]
        speeds = ego.speed + np.cumsum(np.pad(self.gains + pending, ((0, 0), (1, 0)))[:, :-1], axis=1)
        speeds -= np.minimum(np.minimum.accumulate(speeds, axis=1), 0.0)  # the brakes hold it at rest
        stations = start + design.period * (np.cumsum(speeds, axis=1) - (speeds + speeds[:, :1]) / 2)

        places = np.arange(start, stations.max() + 2 * GRID, GRID)
        earliest = np.full(len(places), np.inf)
        for vehicle in vehicles:
            for each in predictions:
                if each.vehicle_id == vehicle.id and each.active:
                    earliest = np.minimum(earliest, self._earliest(places, abs(offset), *self._reach(vehicle, each)))
        index = np.rint((stations - start) / GRID).astype(int)
        in_time = (self.times + LIMITS.profile_step < earliest[index]).all(axis=1)
        taken = np.flatnonzero(np.isfinite(earliest))
        at_rest = speeds[:, -1] < 1e-6
        for_good = np.where(at_rest, np.isinf(earliest[index[:, -1]]), index[:, -1] > taken.max(initial=-1))
        allowed = route.curve.interpolate(route.speeds, stations)
        allowed = np.maximum(allowed, speeds[0]) if self.bends else np.maximum(allowed, speeds[0].max())
        return in_time & for_good & (speeds <= allowed + 1e-6).all(axis=1)

    def _reach(self, vehicle, prediction):
        """Every footprint that it may have under one intention, and how soon."""
        safety, kind = self.safety, kind_of(self.safety, vehicle.length)
        position = np.array([vehicle.x, vehicle.y]) - self.design.model.origin
        speed, route = float(np.hypot(vehicle.vx, vehicle.vy)), self.design.route.curve
        wander = max(kind.wander, safety.standing_wander)
        if driver := self.drivers.get(f"{prediction.approach}:{prediction.intention}"):
            curve, corridor = driver.movement.path, driver.corridor
            start, offset = map(float, curve.project(position))
            ahead = np.arange(0.0, curve.length + CELL * LIMITS.extra_cells - start, 0.5)
            fastest = curve.interpolate(corridor.fastest, start + ahead + CELL * np.array([[-1], [0], [1]])).max(axis=0)
            aside = np.full(len(ahead), abs(offset) + max(corridor.left.max(), -corridor.right.min()))
        elif speed > LIMITS.standing_speed:
            heading = atan2(vehicle.vy, vehicle.vx)
            curve, start, ahead = line_from(position, heading), 0.0, np.arange(0.0, LINE, 0.5)
            fastest = np.full(len(ahead), kind.cruising_speed)
            lag = 2 * VELOCITY_FILTER * speed * SWERVING * (abs(np.sin(vehicle.heading - heading)) > 1e-9)
            aside = np.minimum(kind.swerve * (ahead + CELL), safety.widest_swerve) + lag * ahead
        else:
            size = vehicle.length + 2 * wander, vehicle.width + 2 * wander
            return position[None], np.array([vehicle.heading]), size[0], np.array([size[1]]), np.zeros(1)

        times = self.design.period * np.arange(len(prediction.radius))
        in_tube = curve.project(prediction.mean - self.design.model.origin)[0] - start + prediction.radius
        lead = CELL + max(np.max(in_tube - speed * times - kind.acceleration * times**2 / 2), 0.0)
        caps, arrivals, pace = np.maximum(fastest, speed) + safety.overspeed, [0.0], speed
        for distance, cap in zip(ahead[1:].tolist(), caps[1:].tolist(), strict=True):
            after = min(sqrt(pace**2 + kind.acceleration), cap) if distance > lead else pace  # half a metre on
            arrivals.append(arrivals[-1] + (1 / (pace + after) if distance > lead else 0.0))
            pace = after
        frame = curve.frame(start + ahead)
        headings = angle_of(frame.tangent)
        # A cell's footprint keeps the heading of its knot, and one with a heading error covers more of its path.
        heading_error = np.abs(frame.curvature) * CELL / 2 + abs(np.sin(vehicle.heading - headings[0])) * (
            ahead < 2 * vehicle.length
        )
        widths = vehicle.width + 2 * (wander + aside) + heading_error * (vehicle.length + CELL)
        near = (
            np.abs(route.project(frame.position)[1]) < (vehicle.length + widths) / 2 + self.design.settings.ego.length
        )
        length = vehicle.length + 0.5 + heading_error.max() * vehicle.width
        return frame.position[near], headings[near], length, widths[near], np.array(arrivals)[near]

    def _earliest(self, places, offset, centres, headings, length, widths, arrivals):
        """For each place of the ego, when one of these footprints can first touch it."""
        design, car, route = self.design, self.design.settings.ego, self.design.route
        slack = SIDEWAYS_SLACK + offset + BEND_SLACK * self.bends
        # A conflict is rounded outwards by up to a cell, and a stop keeps its standoff.
        ends = self.safety.clearance + CELL + design.margins.least_standoff + BEND_SLACK * self.bends
        shape = car.length + 2 * ends, car.width + 2 * (self.safety.clearance + slack)
        positions = route.curve.frame(places).position
        place, other = np.nonzero(cdist(positions, centres) < (np.hypot(*shape) + np.hypot(length, widths)) / 2)
        facing = route.curve.interpolate(route.headings, places[place])
        apart = centres[other] - positions[place]
        touch = separation(apart, (facing, *shape), (headings[other], length, widths[other])) < 0
        # All of a conflict is taken from the arrival at its start, and one is made of so many cells at most.
        touching, earliest = np.unique(other[touch]), np.full(len(places), np.inf)
        starts = touching[np.searchsorted(touching, other[touch] - LIMITS.longest_run * CELL / 0.5)]
        np.minimum.at(earliest, place[touch], arrivals[starts])
        return earliest
