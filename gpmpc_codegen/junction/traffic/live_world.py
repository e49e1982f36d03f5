"""Traffic that is simulated as the run goes, and reacts to the ego. SUMO's and the recordings' both build on this."""

from abc import ABC, abstractmethod
from contextlib import AbstractContextManager
from dataclasses import dataclass, field

import numpy as np

from gpmpc_codegen.arrays import Array
from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.runtime.interface import Ego, Request, Vehicle
from gpmpc_codegen.junction.traffic.conditions import Conditions
from gpmpc_codegen.junction.traffic.world import Baseline, StopLine

TIME_LIMIT = 120.0  # s for a run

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

    @property
    def end_step(self) -> int:
        return self.first_step + len(self.positions)

    def add(self, vehicle: Vehicle, ago: float = 0.0) -> None:
        self.velocities.append(np.array([vehicle.vx, vehicle.vy]))
        self.positions.append(np.array([vehicle.x, vehicle.y]) - ago * self.velocities[-1])
        self.headings.append(vehicle.heading or 0.0)


class LiveWorld(ABC):
    """It keeps the past, which a simulator does not, and notes what the other drivers did about the ego."""

    start: Ego
    last_station: float
    lines: list[StopLine]
    must_give_way: bool  # the ego's route, to some traffic

    def __init__(self, design: Design) -> None:
        self.first_step, self.most_steps = 0, round(TIME_LIMIT / design.period)
        self.forced_braking = 0.0  # m/s^2: the largest `_braking_for_ego` so far
        self.had_to_yield: set[str] = set()  # of the drivers who hit the ego
        self._design, self._step = design, 0
        self._first_seen: dict[int | str, Vehicle] = {}
        self._histories: dict[str, _History] = {}

    @abstractmethod
    def _present(self) -> list[Vehicle]: ...

    @abstractmethod
    def _signal(self, line: StopLine) -> str | None: ...

    @abstractmethod
    def _must_yield(self, vehicle: Vehicle) -> bool:
        """Whether that driver must give way to the ego."""

    @abstractmethod
    def _braking_for_ego(self) -> float:
        """The hardest in the last period, by a driver from another road who need not give way to the ego."""

    @abstractmethod
    def _take_out(self, vehicle: Vehicle) -> None: ...

    @abstractmethod
    def _simulate(self, ego: Ego) -> None:
        """The period that ends with the step `_step`."""

    def vehicles(self) -> list[Vehicle]:
        present = self._present()
        for vehicle in present:
            self._first_seen.setdefault(vehicle.id, vehicle)
        return present

    def first_seen(self, vehicle: Vehicle) -> Vehicle:
        return self._first_seen[vehicle.id]

    def tracks(self) -> list[_History]:
        """A vehicle that is there at the start is taken to have come at a constant velocity."""
        step, period = self._step, self._design.period
        before = round(_SEEN_BEFORE / period)
        for vehicle in self._present():
            history = self._histories.get(name := str(vehicle.id))
            if history is None or history.end_step < step:
                history = self._histories[name] = _History(name, step or -before, vehicle.length, vehicle.width)
            for missing in range(history.end_step, step + 1):
                history.add(vehicle, (step - missing) * period)
        return [history for history in self._histories.values() if history.end_step > step - before]

    def request(self, station: float) -> Request:
        """The ego is told each signal until its rear has passed that line."""
        rear = station - self._design.settings.ego.length / 2
        line = next((each for each in self.lines if each.signalled and each.station > rear), None)
        return Request(self._signal(line) if line else None)

    def remove(self, vehicle: Vehicle) -> None:
        if self._must_yield(vehicle):
            self.had_to_yield.add(str(vehicle.id))
        self._take_out(vehicle)

    def advance(self, ego: Ego) -> None:
        self.forced_braking = max(self.forced_braking, self._braking_for_ego())
        self._step += 1
        self._simulate(ego)


@dataclass(frozen=True, eq=False, kw_only=True)
class LiveEpisode(ABC):
    conditions: Conditions = field(default_factory=Conditions)
    noise_seed: int = 0

    @property
    @abstractmethod
    def description(self) -> str: ...

    @abstractmethod
    def open(self, design: Design) -> AbstractContextManager[LiveWorld]: ...

    @abstractmethod
    def baseline(self, design: Design) -> Baseline: ...
