"""What a campaign comes to. The fields' names are the keys of campaign.json."""

from dataclasses import dataclass

from gpmpc_codegen.runtime.timing import Times
from gpmpc_codegen.traffic.closed_loop import Collision


@dataclass(frozen=True)
class Score:
    """One contender's, over some runs."""

    runs: int
    collisions: int
    collisions_from_behind: int
    collisions_at_first_sight: int
    unfinished: int
    delay_mean: float  # s, against the ego alone on its route
    delay_max: float
    steps: int
    distance_kept: float  # the share of steps with the time gap
    runs_with_distance_violation: int
    probability_bound_mean: float
    runs_with_hard_braking: int
    reversals_mean: float
    softened_steps: int
    fallback_steps: int
    invalid_input_steps: int
    step_time: Times


@dataclass(frozen=True)
class Incident:
    """A run that failed."""

    run: int
    traffic: str
    route: str | None
    scenario: str
    collisions: list[Collision]
    finished: bool


@dataclass(frozen=True)
class Campaign:
    """The counts are the controller's. The baselines appear only in `single` and `full`."""

    passed: bool
    runs: int
    collisions: int
    collisions_counted_apart: int
    deadlocks: int
    incidents: list[Incident]
    single: dict[str, Score]  # against one vehicle, by contender
    full: dict[str, Score]  # in full traffic
    routes: list[str]
    vehicles: int
    seed: int
    cross_validated: bool
    target: str
    backend: str
    precision: str
    image_sha256: str
    made_from: str
    junit: str
