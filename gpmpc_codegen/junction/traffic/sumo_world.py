"""One car in a running SUMO, driven from outside or by SUMO's own driver."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from gpmpc_codegen.arrays import Array
from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.runtime.interface import Ego, Vehicle
from gpmpc_codegen.junction.traffic.closed_loop import Odometer, ego_on_route
from gpmpc_codegen.junction.traffic.live_world import TIME_LIMIT, LiveEpisode, LiveWorld
from gpmpc_codegen.junction.traffic.scenarios import first_speed
from gpmpc_codegen.junction.traffic.sumo_route import Link, find_link, match_route
from gpmpc_codegen.junction.traffic.sumo_scenario import SumoScenario
from gpmpc_codegen.junction.traffic.world import Baseline, DriverTrace, StopLine

DEPARTURES = 60.0, 180.0  # s after the scenario's beginning: once its roads have filled, and at any phase of a signal

_EGO = "gpmpc-ego"
_RANGE = 200.0  # m
_LONGEST_WAIT = 600.0  # s for room to start in
_BEFORE_END = 3.0  # m before the last edge ends, and SUMO takes the car out
_FELT = 1.0  # m/s^2: less braking is the dawdling of SUMO's drivers
_LIGHTS = {"r": "red", "u": "red", "y": "amber", "Y": "amber", "g": "green", "G": "green", "o": "off", "O": "off"}


class SumoWorld(LiveWorld):
    def __init__(self, sumo: Any, design: Design, scenario: str, departure: float) -> None:
        super().__init__(design)
        self._sumo, self._size = sumo, design.settings.ego
        self._route = route = match_route(sumo, design, scenario)
        self._links = {
            StopLine(station, link.state(sumo) in _LIGHTS): link
            for station, link in route.links
            if link.state(sumo) in _LIGHTS or link.has_stop_sign(sumo)
        }
        self.lines = list(self._links)
        self.must_give_way = any(link.gives_way(sumo) for _, link in route.links)
        self.last_station = min(design.route.curve.length, route.end - self._size.length / 2 - _BEFORE_END)
        self._insert(scenario, departure)
        inserted = self._ego_in_sumo()
        self.start = ego_on_route(design, Odometer(design, inserted).station(inserted), inserted.speed)
        known = sumo.constants
        self._variables = (
            *(known.VAR_POSITION, known.VAR_ANGLE, known.VAR_SPEED, known.VAR_LENGTH, known.VAR_WIDTH),
            known.VAR_ACCELERATION,
        )
        sumo.vehicle.subscribeContext(_EGO, known.CMD_GET_VEHICLE_VARIABLE, _RANGE, self._variables)
        self._look()

    def _insert(self, scenario: str, departure: float) -> None:
        """SUMO finds the room, and a speed that is safe."""
        sumo, size, route, design = self._sumo, self._size, self._route, self._design
        sumo.simulationStep(sumo.simulation.getTime() + round(departure / design.period) * design.period)
        sumo.vehicletype.copy("DEFAULT_VEHTYPE", _EGO)
        sumo.vehicletype.setLength(_EGO, size.length)
        sumo.vehicletype.setWidth(_EGO, size.width)
        sumo.vehicletype.setSpeedDeviation(_EGO, 0.0)
        slow = first_speed(design, design.hold_line)
        sumo.vehicletype.setMaxSpeed(_EGO, max(min(float(design.route.speeds[0]), slow or math.inf), 1.0))
        sumo.route.add(_EGO, route.edges)
        place = {"departLane": str(route.lane), "departPos": str(route.position + size.length / 2)}
        sumo.vehicle.add(_EGO, _EGO, _EGO, departSpeed="max", **place)
        for _ in range(round(_LONGEST_WAIT / design.period)):
            sumo.simulationStep()
            if _EGO in sumo.simulation.getDepartedIDList():
                sumo.vehicle.setMaxSpeed(_EGO, size.speed)
                return
        raise GpmpcError(
            f"{scenario}: for {_LONGEST_WAIT:g} s there is no room on {route.edges[0]}. Lessen its traffic."
        )

    def _body(self, name: str, front: tuple[float, ...], degrees: float, speed: float, *size: float) -> Vehicle:
        """SUMO gives the front bumper, and degrees clockwise from north."""
        heading, (east, north) = math.radians(90 - degrees), self._route.shift.tolist()
        cosine, sine = math.cos(heading), math.sin(heading)
        x, y = front[0] + east - cosine * size[0] / 2, front[1] + north - sine * size[0] / 2
        return Vehicle(name, x, y, speed * cosine, speed * sine, size[0], size[1], heading)

    def _read(self, domain: Any, name: str) -> Vehicle:
        getters = domain.getPosition, domain.getAngle, domain.getSpeed, domain.getLength, domain.getWidth
        return self._body(name, *(get(name) for get in getters))

    def _ego_in_sumo(self) -> Ego:
        body = self._read(self._sumo.vehicle, _EGO)
        return Ego(body.x, body.y, math.hypot(body.vx, body.vy), body.heading or 0.0)

    def _look(self) -> None:
        found = self._sumo.vehicle.getContextSubscriptionResults(_EGO)
        self._others: dict[str, Any] = {name: values for name, values in found.items() if name != _EGO}

    def _present(self) -> list[Vehicle]:
        people, wanted = self._sumo.person, self._variables[:5]
        found = [self._body(name, *(values[each] for each in wanted)) for name, values in self._others.items()]
        return found + [self._read(people, name) for name in people.getIDList() if not people.getVehicle(name)]

    def _signal(self, line: StopLine) -> str | None:
        """A turn that SUMO lets go with priority has a green arrow."""
        link = self._links[line]
        state = link.state(self._sumo)
        return "protected" if state == "G" and link.turns(self._sumo) else _LIGHTS.get(state, "off")

    def _simulate(self, ego: Ego | None) -> None:
        """Without an ego, SUMO's driver moves the car."""
        if ego:
            half, (east, north) = self._size.length / 2, self._route.shift.tolist()
            x, y = ego.x - east + half * math.cos(ego.heading), ego.y - north + half * math.sin(ego.heading)
            self._sumo.vehicle.moveToXY(_EGO, "", -1, x, y, (90 - math.degrees(ego.heading)) % 360, keepRoute=1)
        self._sumo.simulationStep()
        self._look()

    def drive_itself(self) -> Baseline:
        """The whole run, with SUMO's driver at the wheel."""
        period, odometer = self._design.period, Odometer(self._design, self.start)
        speed, hardest, forced = self.start.speed, 0.0, 0.0
        rows = []
        for step in range(self.most_steps):
            station = odometer.station(car := self._ego_in_sumo())
            rows.append((step * period, station, car.x, car.y, car.speed))
            if station >= self.last_station:
                return Baseline(step * period, True, hardest, forced, _trace_of(np.array(rows)))
            hardest, speed = max(hardest, (speed - car.speed) / period), car.speed
            forced = max(forced, self._braking_for_ego())
            self._simulate(None)
        return Baseline(TIME_LIMIT, False, hardest, forced, _trace_of(np.array(rows)))

    def _take_out(self, vehicle: Vehicle) -> None:
        is_car = self._others.pop(str(vehicle.id), None)
        (self._sumo.vehicle if is_car else self._sumo.person).remove(vehicle.id)

    def _meetings(self, name: str) -> Iterator[tuple[Link, Link]]:
        """The ego's link and the other's, at each junction that they come into by different edges."""
        sumo, edges = self._sumo, self._route.edges
        egos_links = {sumo.edge.getToJunction(link.lane.rpartition("_")[0]): link for _, link in self._route.links}
        for edge, to_edge in pairwise(sumo.vehicle.getRoute(name)):
            ours = egos_links.get(sumo.edge.getToJunction(edge))
            if ours and edge not in edges and (theirs := find_link(sumo, edge, to_edge)):
                yield ours, theirs

    def _must_yield(self, vehicle: Vehicle) -> bool:
        return vehicle.id in self._others and self._is_minor(str(vehicle.id))

    def _is_minor(self, name: str) -> bool:
        """Whether that driver's link gives way to the ego's, at any junction."""

        def owes(ours: Link, theirs: Link) -> bool:
            state, foes = theirs.state(self._sumo), self._sumo.lane.getFoes(theirs.lane, theirs.to_lane)
            return state in "ruw" or (state not in "GM" and ours.lane in foes)

        return any(owes(*pair) for pair in self._meetings(name))

    def _braking_for_ego(self) -> float:
        vehicle, hardest = self._sumo.vehicle, 0.0
        for name, values in self._others.items():
            braking = -values[self._variables[-1]]
            if braking > max(hardest, _FELT) and (vehicle.getLeader(name, _RANGE / 4) or [None])[0] == _EGO:
                from_elsewhere = self._route.edges[0] not in vehicle.getRoute(name)
                hardest = braking if from_elsewhere and not self._is_minor(name) else hardest
        return hardest


def _trace_of(rows: Array) -> DriverTrace:
    """Each row has the time, the station, x, y and the speed."""
    return DriverTrace("SUMO's driver", rows[:, 0], rows[:, 1], rows[:, 2:4], rows[:, 4])


@dataclass(frozen=True, eq=False)
class SumoEpisode(LiveEpisode):
    scenario: SumoScenario
    seed: int

    @property
    def description(self) -> str:
        return f"SUMO's seed {self.seed}"

    @contextmanager
    def open(self, design: Design) -> Iterator[SumoWorld]:
        with self.scenario.running(design.period, self.seed) as sumo:
            yield SumoWorld(sumo, design, self.scenario.name, np.random.default_rng(self.seed).uniform(*DEPARTURES))

    def baseline(self, design: Design) -> Baseline:
        """SUMO's driver, in a car of the ego's size and set speed, from the same start in the same traffic."""
        with self.open(design) as world:
            return world.drive_itself()
