"""Following vehicles by their ids."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from gpmpc_codegen.arrays import Array, norm
from gpmpc_codegen.planning.design import EVICTION_MARGIN, LONGEST_JUMP, SENSOR_RANGE, Design
from gpmpc_codegen.recordings.tracks import DEFAULT_LENGTH, DEFAULT_WIDTH
from gpmpc_codegen.runtime.interface import Vehicle


@dataclass(eq=False)
class Tracked:
    """A vehicle with its whole history, in which a missed frame is filled in at constant velocity."""

    id: int | str
    positions: list[Array] = field(default_factory=list)
    velocities: list[Array] = field(default_factory=list)
    length: float = 0.0
    width: float = 0.0
    missed: int = 0


class Tracker:
    def __init__(self, design: Design) -> None:
        self._design = design
        self._slots: list[Tracked | None] = [None] * design.max_tracks

    def update(self, ego: Array, vehicles: Sequence[Vehicle]) -> list[Tracked]:
        design, slots = self._design, self._slots
        for track in filter(None, slots):
            track.positions.append(track.positions[-1] + design.period * track.velocities[-1])
            track.velocities.append(track.velocities[-1])
            track.missed += 1
        near = [vehicle for vehicle in vehicles if norm(self._position(vehicle) - ego) < SENSOR_RANGE]
        for vehicle in near:
            if (slot := self._slot_of(vehicle)) is not None:
                self._measure(slot, vehicle)
        slots[:] = [track if track and track.missed <= design.coast_steps else None for track in slots]
        for vehicle in near:
            ranges = [float(norm(track.positions[-1] - ego)) if track else np.inf for track in slots]
            if self._slot_of(vehicle) is None and max(ranges) > norm(self._position(vehicle) - ego) + EVICTION_MARGIN:
                self._measure(int(np.argmax(ranges)), vehicle)
        return list(filter(None, slots))

    def _position(self, vehicle: Vehicle) -> Array:
        return np.array([vehicle.x, vehicle.y]) - self._design.model.origin

    def _slot_of(self, vehicle: Vehicle) -> int | None:
        return next((slot for slot, track in enumerate(self._slots) if track and track.id == vehicle.id), None)

    def _measure(self, slot: int, vehicle: Vehicle) -> None:
        track, position = self._slots[slot], self._position(vehicle)
        if not track or track.id != vehicle.id or norm(track.positions[-1] - position) > LONGEST_JUMP:
            track = self._slots[slot] = Tracked(vehicle.id)
        track.positions[-1:], track.velocities[-1:] = [position], [np.array([vehicle.vx, vehicle.vy])]
        track.length, track.width, track.missed = vehicle.length or DEFAULT_LENGTH, vehicle.width or DEFAULT_WIDTH, 0
