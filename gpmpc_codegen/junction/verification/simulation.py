"""What one closed loop comes to. The fields' names are the keys of simulation.json."""

from dataclasses import dataclass

from gpmpc_codegen.junction.traffic.closed_loop import Collision


@dataclass(frozen=True)
class RunSummary:
    """The distances and the intentions are those of the vehicle that the scenario is about."""

    scenario: str
    steps: int
    lowest_speed: float
    lowest_speed_time: float
    final_speed: float
    least_distance: float | None
    least_distance_margin: float | None  # over the time gap
    dropped_at: dict[str, float | None]  # for each intention, the time from which it stays dropped
    collisions: int
    collisions_unavoidable: int  # of those
    collision_details: list[Collision]
    fallback_steps: int
    plot: str


@dataclass(frozen=True)
class UserRange:
    name: str
    least: float
    most: float


@dataclass(frozen=True)
class Simulation(RunSummary):
    own: list[UserRange]  # of the user's own states, inputs and constraints
    backend: str
    made_from: str
