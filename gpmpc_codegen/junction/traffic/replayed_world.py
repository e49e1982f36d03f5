"""Recorded vehicles, which do not react to the ego."""

from collections.abc import Sequence
from dataclasses import dataclass

from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.recordings.tracks import Track
from gpmpc_codegen.junction.runtime.interface import Ego, Request, Vehicle
from gpmpc_codegen.junction.traffic.mapped_rules import MappedRules
from gpmpc_codegen.junction.traffic.stop_lines import stop_lines
from gpmpc_codegen.junction.traffic.world import StopLine


@dataclass(eq=False)
class ReplayedWorld:
    design: Design
    start: Ego
    last_station: float
    most_steps: int
    first_step: int
    remaining: list[Track]  # those that have not hit the ego
    schedule: Sequence[tuple[float, Request]]  # each holds from its time on
    mapped: MappedRules | None
    step: int = 0

    @property
    def lines(self) -> list[StopLine]:
        """Only the stop signs, since the signals of a replayed run are the scenario's own choice."""
        return [line for line in stop_lines(self.design, self.mapped) if not line.signalled]

    def vehicles(self) -> list[Vehicle]:
        return [_at_sample(track, self._sample(track)) for track in self._present()]

    def first_seen(self, vehicle: Vehicle) -> Vehicle:
        track = self._track_of(vehicle)
        return _at_sample(track, 0) if self._sample(track) else vehicle

    def tracks(self) -> list[Track]:
        return self.remaining

    def request(self, station: float) -> Request:
        time = self.step * self.design.period
        scheduled = next((request for since, request in self.schedule[::-1] if time >= since), None)
        return scheduled or Request("green" if self.design.meets_signal else None)

    def remove(self, vehicle: Vehicle) -> None:
        self.remaining.remove(self._track_of(vehicle))

    def advance(self, ego: Ego) -> None:
        self.step += 1

    def _sample(self, track: Track) -> int:
        return self.first_step + self.step - track.first_step

    def _present(self) -> list[Track]:
        return [track for track in self.remaining if 0 <= self._sample(track) < len(track.positions)]

    def _track_of(self, vehicle: Vehicle) -> Track:
        return next(track for track in self._present() if _at_sample(track, self._sample(track)) == vehicle)


def _at_sample(track: Track, sample: int) -> Vehicle:
    (x, y), (vx, vy) = track.positions[sample].tolist(), track.velocities[sample].tolist()
    return Vehicle(track.id, x, y, vx, vy, track.length, track.width, float(track.headings[sample]))
