"""The conditions that a run is driven under: which plant, actuators, sensor and start."""

from dataclasses import dataclass

from gpmpc_codegen.errors import GpmpcError, suggestion

PLANTS = ("kinematic", "dynamic", "own")
SENSORS = ("perfect", "imperfect")
STARTS = ("approach", "anywhere")
LARGEST_FACTOR = 10.0


@dataclass(frozen=True)
class Conditions:
    plant: str | None = None  # by default the user's own model, or else the kinematic one
    actuators: float = 1.0  # the plant's dead time and lags, over those that the controller was told
    sensor: str = "perfect"
    start: str = "approach"
    parameters: tuple[tuple[str, float], ...] = ()  # of the user's own problem, as the controller is told them

    def __post_init__(self) -> None:
        for kind, known in (("plant", PLANTS), ("sensor", SENSORS), ("start", STARTS)):
            if (chosen := getattr(self, kind)) not in known and (kind, chosen) != ("plant", None):
                raise GpmpcError(f"There is no {kind} '{chosen}'. {suggestion(str(chosen), known)}")
        if not (isinstance(self.actuators, int | float) and 0 <= self.actuators <= LARGEST_FACTOR):
            raise GpmpcError(
                f"The actuators' factor is {self.actuators!r}. Give a number from 0 to {LARGEST_FACTOR:g}: "
                "1.3 makes the dead time and both lags 30% longer than the project declares."
            )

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
        return ", ".join([*parts, *(f"{name}={value:g}" for name, value in self.parameters)])
