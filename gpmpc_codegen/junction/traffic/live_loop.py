"""The ego under a controller, among drivers who react to it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from gpmpc_codegen.arrays import Array
from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.runtime.interface import Ego, Request, Vehicle
from gpmpc_codegen.junction.traffic.car import Car
from gpmpc_codegen.junction.traffic.closed_loop import Collision, Odometer, Reply, Step, came_from_behind, overlaps
from gpmpc_codegen.junction.traffic.conditions import Conditions
from gpmpc_codegen.junction.traffic.plant import Plant
from gpmpc_codegen.junction.traffic.sensor import PRESETS, Perception
from gpmpc_codegen.junction.traffic.world import TIME_LIMIT, StopLine, World

_SEEN_BEFORE = 1.0  # s for which the sensor has been running when a run begins


@dataclass
class _History:
    """One vehicle so far, in the shape of a track."""

    id: str
    first_step: int
    length: float
    width: float
    positions: list[Array] = field(default_factory=list)
    velocities: list[Array] = field(default_factory=list)
    headings: list[float] = field(default_factory=list)

    def add(self, vehicle: Vehicle, ago: float = 0.0) -> None:
        self.velocities.append(np.array([vehicle.vx, vehicle.vy]))
        self.positions.append(np.array([vehicle.x, vehicle.y]) - ago * self.velocities[-1])
        self.headings.append(vehicle.heading or 0.0)


class _Sensing:
    def __init__(self, design: Design, sensor: str, seed: int) -> None:
        noisy = design.settings.predictor.position_noise or design.settings.predictor.velocity_noise
        self.perception, self._exact = Perception(PRESETS[sensor], design, 0, seed), sensor == "perfect" and not noisy
        self._period, self._before = design.period, round(_SEEN_BEFORE / design.period)
        self._histories: dict[str, _History] = {}

    def detect(self, step: int, ego: Ego, station: float, vehicles: list[Vehicle]) -> list[Vehicle]:
        if self._exact:
            return vehicles
        for each in vehicles:
            own = self._histories.get(name := str(each.id))
            if own is None or own.first_step + len(own.positions) < step:
                own = self._histories[name] = _History(name, step or -self._before, each.length, each.width)
            for missing in range(own.first_step + len(own.positions), step + 1):
                own.add(each, (step - missing) * self._period)
        recent = [own for own in self._histories.values() if own.first_step + len(own.positions) > step - self._before]
        return self.perception.detect(ego, station, recent)


def next_signal(world: World, rear: float) -> StopLine | None:
    return next((each for each in world.lines if each.signalled and each.station > rear), None)


def drive_live(
    design: Design,
    world: World,
    control: Callable[..., Reply],
    conditions: Conditions,
    seed: int,
    on_collision: Callable[[Vehicle], None] = lambda _: None,
) -> Iterator[Step[Reply]]:
    """`control` is a controller's `step`. A vehicle that has hit the ego is taken out, and the run continues."""
    ego, size = world.start, design.settings.ego
    plant = Plant(Car.of(design).with_delays_times(conditions.actuators), design.period, ego, conditions.plant)
    odometer, sensing = Odometer(design, ego), _Sensing(design, conditions.sensor, seed)
    first_seen: dict[int | str, Vehicle] = {}
    for step in range(round(TIME_LIMIT / design.period)):
        if (station := odometer.station(ego)) >= world.last_station:
            return
        vehicles, collisions, time = [], [], step * design.period
        for each in world.vehicles():
            first = first_seen.setdefault(each.id, each)
            if overlaps(design, ego, each):
                behind = came_from_behind(design, ego, each, first)
                collisions.append(Collision(str(each.id), time, ego.speed, behind, first is each))
                on_collision(each)
                world.remove(each)
            else:
                vehicles.append(each)
        line = next_signal(world, station - size.length / 2)
        request = Request(
            world.signal(line) if line else None, parameters=conditions.given_parameters, states=plant.measurements
        )
        detected = sensing.detect(step, ego, station, vehicles)
        reply = control(ego, detected, **request.given)
        truth = ego, vehicles, sensing.perception.switched_ids
        yield Step(time, ego, station, detected, reply, collisions, *truth, request, plant.true_states)
        world.advance(ego := plant.step(reply))
