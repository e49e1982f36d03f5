"""The conditions that a run is driven under: which plant, actuators, sensor, start, road surface and walls."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from gpmpc_codegen.errors import GpmpcError, suggestion

PLANTS = ("kinematic", "dynamic", "own")
SENSORS = ("perfect", "imperfect")
STARTS = ("approach", "anywhere")
LARGEST_FACTOR = 10.0
GRAVITY = 9.81  # m/s^2
LEAST_FRICTION, MOST_FRICTION = 0.06, 2.0  # The least gives just above the lowest valid max_braking.

Wall = tuple[float, float, float, float]  # its ends x1, y1 and x2, y2, in the recordings' frame


@dataclass(frozen=True)
class Conditions:
    plant: str | None = None  # by default the user's own model, or else the kinematic one
    actuators: float = 1.0  # the plant's dead time and lags, over those that the controller was told
    sensor: str = "perfect"
    start: str = "approach"
    parameters: tuple[tuple[str, float], ...] = ()  # of the user's own problem, as the controller is told them
    friction: float | None = None  # the tyres' coefficient; by default they never lose their grip
    walls: tuple[Wall, ...] = ()  # that the sensor cannot see through
    tells_sight: bool = True  # False plants a fault: the controller takes what the walls hide for an empty road

    def __post_init__(self) -> None:
        for kind, known in (("plant", PLANTS), ("sensor", SENSORS), ("start", STARTS)):
            if (chosen := getattr(self, kind)) not in known and (kind, chosen) != ("plant", None):
                raise GpmpcError(f"There is no {kind} '{chosen}'. {suggestion(str(chosen), known)}")
        if not (isinstance(self.actuators, int | float) and 0 <= self.actuators <= LARGEST_FACTOR):
            raise GpmpcError(
                f"The actuators' factor is {self.actuators!r}. Give a number from 0 to {LARGEST_FACTOR:g}: "
                "1.3 makes the dead time and both lags 30% longer than the project declares."
            )
        friction = self.friction
        if friction is not None and not (
            isinstance(friction, int | float) and LEAST_FRICTION <= friction <= MOST_FRICTION
        ):
            raise GpmpcError(
                f"The friction is {friction!r}. Give a coefficient from {LEAST_FRICTION:g} to {MOST_FRICTION:g}: "
                "about 0.2 for snow, and 0.9 for a dry road."
            )

    @property
    def grip(self) -> float | None:
        """The hardest acceleration that the tyres transmit, in m/s^2."""
        return None if self.friction is None else self.friction * GRAVITY

    @property
    def given_parameters(self) -> dict[str, float] | None:
        return dict(self.parameters) or None

    @property
    def name(self) -> str:
        """The plant, and whatever else differs from the defaults."""
        parts = [f"{self.plant} plant"]
        if self.actuators != 1:
            parts.append(f"actuators x{self.actuators:g}")
        if self.sensor != "perfect":
            parts.append(f"{self.sensor} sensor")
        if self.start != "approach":
            parts.append(f"start {self.start}")
        if self.friction is not None:
            parts.append(f"friction {self.friction:g}")
        parts += ["wall " + ",".join(f"{each:.15g}" for each in wall) for wall in self.walls]
        if not self.tells_sight:
            parts.append("sight not told")
        return ", ".join([*parts, *(f"{name}={value:g}" for name, value in self.parameters)])


def wall_of(given: str | Sequence[float]) -> Wall:
    """From four numbers, or from a text that has them between commas."""
    cure = "Give its two ends as X1,Y1,X2,Y2, in metres in the recordings' frame; 'gpmpc inspect' draws that."
    try:
        x1, y1, x2, y2 = map(float, given.split(",") if isinstance(given, str) else given)
    except (TypeError, ValueError):
        raise GpmpcError(f"The wall {given!r} is not four numbers. {cure}") from None
    if not 0 < math.hypot(x2 - x1, y2 - y1) < math.inf:
        raise GpmpcError(f"The wall {given!r} has no length, or no finite one. {cure}")
    return x1, y1, x2, y2
