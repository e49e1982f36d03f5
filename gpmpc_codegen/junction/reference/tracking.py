"""Following objects by their ids, or else by their places."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from gpmpc_codegen.arrays import Array, direction, norm
from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.planning.limits import LIMITS
from gpmpc_codegen.junction.recordings.tracks import DEFAULT_LENGTH, DEFAULT_WIDTH
from gpmpc_codegen.junction.runtime.interface import Vehicle

_LEAST_GAIN = 0.2  # of the filter that estimates a velocity from positions


@dataclass(eq=False)
class Tracked:
    """An object with its whole history, in which a missed frame is filled in at constant velocity."""

    id: int | str
    positions: list[Array] = field(default_factory=list)
    velocities: list[Array] = field(default_factory=list)
    length: float = DEFAULT_LENGTH
    width: float = DEFAULT_WIDTH
    facing: Array = field(default_factory=lambda: np.zeros(2))  # as last reported
    missed: int = 0
    measurements: int = 1
    unseen: float = 0.0  # s since it was last measured


class Tracker:
    def __init__(self, design: Design) -> None:
        self._design = design
        self._slots: list[Tracked | None] = [None] * design.max_tracks
        self.greatest_missed = math.inf  # the threat of any object that found no track in the last step

    def update(
        self, ego: Array, vehicles: Sequence[Vehicle], threat: Callable[[Tracked], float], has_budget: bool = True
    ) -> list[Tracked]:
        """A position or a velocity that is not known is NaN. Without a budget, no object is looked at."""
        design, slots, self.greatest_missed = self._design, self._slots, math.inf
        for track in filter(None, slots):
            track.positions.append(track.positions[-1] + design.period * track.velocities[-1])
            track.velocities.append(track.velocities[-1])
            track.missed += 1
            track.unseen = min(track.unseen + design.period, LIMITS.greatest_age)
        newcomers = []
        for vehicle in vehicles:
            if norm(np.array([vehicle.x, vehicle.y]) - design.model.origin - ego) >= LIMITS.sensor_range:
                continue
            if has_budget and (known := self._nearest(vehicle, LIMITS.longest_jump, by_id=True)):
                self._measure(known, vehicle)
            elif math.isnan(vehicle.x) or not has_budget:
                self.greatest_missed = -math.inf
            else:
                newcomers.append(vehicle)
        slots[:] = [track if track and track.missed <= self._patience(track) else None for track in slots]
        for vehicle in newcomers:
            self._admit(vehicle, threat)
        return list(filter(None, slots))

    def _patience(self, track: Tracked) -> int:
        return self._design.coast_steps if track.measurements > 1 else self._design.tentative_steps

    def _admit(self, vehicle: Vehicle, threat: Callable[[Tracked], float]) -> None:
        if renamed := self._nearest(vehicle, LIMITS.same_place, by_id=False):
            self._measure(renamed, vehicle)
            return
        self._measure(newcomer := Tracked(vehicle.id, [np.zeros(2)], [np.zeros(2)]), vehicle)
        if (reused := self._nearest(vehicle, np.inf, by_id=True)) or None in self._slots:
            self._slots[self._slots.index(reused)] = newcomer
            return
        threats, loser = [threat(track) for track in filter(None, self._slots)], threat(newcomer)
        if loser + LIMITS.eviction_margin < max(threats):
            self._slots[int(np.argmax(threats))], loser = newcomer, max(threats)
        self.greatest_missed = min(self.greatest_missed, loser)

    def _present(self, track: Tracked, vehicle: Vehicle) -> tuple[Array, Array]:
        """The object's position and velocity at the present. The track stands in for what is not known."""
        velocity = track.velocities[-1] if math.isnan(vehicle.vx) else np.array([vehicle.vx, vehicle.vy])
        measured = np.array([vehicle.x, vehicle.y]) - self._design.model.origin
        return track.positions[-1] if math.isnan(vehicle.x) else measured + vehicle.age * velocity, velocity

    def _nearest(self, vehicle: Vehicle, reach: float, by_id: bool) -> Tracked | None:
        def resembles(track: Tracked) -> bool:
            alike = norm(track.velocities[-1] - self._present(track, vehicle)[1]) < LIMITS.same_velocity
            return bool(alike) and (not vehicle.length or abs(track.length - vehicle.length) < LIMITS.same_length)

        misses = {
            track: float(norm(track.positions[-1] - self._present(track, vehicle)[0]))
            for track in filter(None, self._slots)
            if track.missed and (track.id == vehicle.id if by_id else resembles(track))
        }
        return min((track for track, miss in misses.items() if miss < reach), key=misses.__getitem__, default=None)

    def _measure(self, track: Tracked, vehicle: Vehicle) -> None:
        (position, velocity), since = self._present(track, vehicle), track.unseen - vehicle.age
        is_fresh = not math.isnan(vehicle.x) and since > self._design.period / 2
        if is_fresh and math.isnan(vehicle.vx):  # it is worked out from the positions
            correction = max(1 / track.measurements, _LEAST_GAIN) * (position - track.positions[-1]) / since
            corrected = np.clip(velocity + correction, -LIMITS.highest_speed, LIMITS.highest_speed)
            position, velocity = position + vehicle.age * (corrected - velocity), corrected
        track.positions[-1], track.velocities[-1] = position, velocity
        track.length, track.width = vehicle.length or track.length, vehicle.width or track.width
        track.facing = np.zeros(2) if vehicle.heading is None else direction(vehicle.heading)
        track.measurements += is_fresh
        track.id, track.missed, track.unseen = vehicle.id, 0, track.unseen if math.isnan(vehicle.x) else vehicle.age
