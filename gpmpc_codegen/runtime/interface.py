"""What goes into a controller's step and what comes out, as Python sees it. Units are SI."""

from dataclasses import dataclass
from enum import StrEnum

from gpmpc_codegen.arrays import Array


@dataclass(frozen=True)
class Ego:
    x: float  # the centre of the footprint, in the recordings' frame
    y: float
    speed: float
    heading: float  # anticlockwise from +x
    steering: float = 0.0


@dataclass(frozen=True)
class Vehicle:
    id: int | str
    x: float
    y: float
    vx: float
    vy: float
    length: float = 0.0  # 0 if unknown
    width: float = 0.0
    heading: float | None = None  # where its front points, if that is known
    age: float = 0.0  # seconds since it was measured


class Status(StrEnum):
    """In the order of the C enum."""

    OK = "ok"
    SOFTENED = "softened"
    FALLBACK = "fallback"
    INVALID_INPUT = "invalid_input"


@dataclass(frozen=True, eq=False)
class Prediction:
    vehicle_id: int | str
    approach: str
    intention: str
    probability: float
    active: bool
    mean: Array | None  # (horizon + 1, 2); None when not active
    radius: Array | None  # (horizon + 1,)


@dataclass(frozen=True, eq=False)
class Output:
    acceleration: float
    steering_rate: float
    status: Status
    predictions: list[Prediction]
    probability_bound: float
    plan: Array | None  # (horizon + 1, 5), with the columns of `Ego`; None in a fallback
    planned_commands: Array | None  # (horizon, 2)
    vehicles_omitted: int
    vehicles_untracked: int
    iterations: int
