"""What the closed loop needs of the traffic around the ego, whether that is replayed or simulated."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Protocol

from gpmpc_codegen.arrays import Array
from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.runtime.interface import Ego, Request, Vehicle
from gpmpc_codegen.junction.traffic.conditions import Conditions
from gpmpc_codegen.junction.traffic.sensor import Observed


@dataclass(frozen=True)
class StopLine:
    station: float  # on the ego's route, for its front bumper
    signalled: bool  # or else it has a stop sign


class World(Protocol):
    """The traffic of one run. Positions are in the recordings' frame."""

    start: Ego
    last_station: float  # m, at which the ego is through
    most_steps: int  # after which the run ends, if the ego is not through
    first_step: int  # of the clock that `tracks` keep

    @property
    def lines(self) -> Sequence[StopLine]:
        """The stop signs and signals at which the ego is judged."""

    def vehicles(self) -> list[Vehicle]:
        """As they are now, with their headings."""

    def first_seen(self, vehicle: Vehicle) -> Vehicle:
        """One of `vehicles` as it was when its track began. If that is now, this is the same object."""

    def tracks(self) -> Sequence[Observed]:
        """The vehicles' past, which a sensor with latency reports. Call it in every step or in none."""

    def request(self, station: float) -> Request:
        """The signal, and anything else that is requested of an ego at this station now."""

    def remove(self, vehicle: Vehicle) -> None:
        """Takes out a vehicle that has hit the ego."""

    def advance(self, ego: Ego) -> None:
        """Moves on by one period, at the end of which the ego is in this state."""


class Episode(Protocol):
    """All that it takes to drive one run again, on any machine."""

    @property
    def description(self) -> str: ...

    @property
    def conditions(self) -> Conditions: ...

    @property
    def noise_seed(self) -> int:
        """Of everything that the sensor gets wrong."""

    def open(self, design: Design) -> AbstractContextManager[World]: ...


@dataclass(frozen=True, eq=False)
class DriverTrace:
    """Where a driver was at each step, on the run's clock."""

    driver: str  # in words
    times: Array
    stations: Array  # on the ego's route
    positions: Array  # (steps, 2), in the recordings' frame
    speeds: Array


@dataclass(frozen=True)
class Baseline:
    """How the driver did whom the ego is compared with. A value that is not known is None."""

    seconds: float
    through: bool
    hardest_braking: float | None = None  # m/s^2
    forced_braking: float | None = None  # m/s^2
    trace: DriverTrace | None = field(default=None, compare=False)
