"""Traffic that reacts to the ego: what the closed loop needs of it, whoever simulates it."""

from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Protocol

from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.runtime.interface import Ego, Vehicle

TIME_LIMIT = 120.0  # s for a run


@dataclass(frozen=True)
class StopLine:
    station: float  # on the ego's route, for its front bumper
    signalled: bool  # or else it has a stop sign


class World(Protocol):
    """One run's. The positions are in the recordings' frame."""

    start: Ego
    last_station: float  # at which the ego is through
    lines: list[StopLine]

    def vehicles(self) -> list[Vehicle]:
        """As they are now, with their headings."""

    def signal(self, line: StopLine) -> str | None: ...

    def advance(self, ego: Ego) -> None:
        """One period on, at the end of which the ego is there."""

    def remove(self, vehicle: Vehicle) -> None: ...

    def owes_way(self, vehicle: Vehicle) -> bool:
        """Whether that driver must give way to the ego."""

    def forced_braking(self) -> float:
        """The hardest braking for the ego in the last period, by a driver from another road who owes it no way."""


@dataclass(frozen=True)
class Baseline:
    """How the driver did whom the ego is compared with. What is not known of a recorded human is None."""

    seconds: float
    through: bool
    hardest_braking: float | None = None
    forced_braking: float | None = None


class Episode(Protocol):
    """All that it takes to make one run's world again, on any machine."""

    @property
    def description(self) -> str: ...

    def open(self, design: Design) -> AbstractContextManager[World]: ...

    def baseline(self, design: Design) -> Baseline: ...
