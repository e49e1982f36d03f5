"""A campaign's runs, in any kind of traffic, and the conditions under which they are driven."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Any, Generic, TypeVar

from gpmpc_codegen.commands.junction.parameters import checked_parameters
from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.junction.pipeline import JunctionPipeline
from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.traffic.car import usual_plant
from gpmpc_codegen.junction.traffic.closed_loop import Scenario
from gpmpc_codegen.junction.traffic.conditions import Conditions, wall_of
from gpmpc_codegen.junction.traffic.live_world import LiveEpisode
from gpmpc_codegen.junction.traffic.single_track import commonroad_model

Choice = TypeVar("Choice", str, float)
EpisodeT = TypeVar("EpisodeT", bound=Scenario | LiveEpisode)


@dataclass(frozen=True, eq=False)
class Run(Generic[EpisodeT]):
    number: int
    traffic: str  # "reactive" or "sumo"; in replayed traffic, "single" or "full"
    site: JunctionPipeline  # with this run's fold, and all the campaign's routes
    route: str
    scenario: EpisodeT

    @property
    def design(self) -> Design:
        return self.site.design.on_route(self.route)


@dataclass(frozen=True, eq=False)
class Plan(Generic[EpisodeT]):
    traffic: str  # "replay", "reactive" or "sumo"
    runs: list[Run[EpisodeT]]  # by their numbers
    seed: int
    cross_validated: bool
    judged_by: str
    routes_not_driven: dict[str, str]
    left_out: list[str]
    source: str = "the recordings"  # or SUMO's scenario
    options: Mapping[str, Any] = field(default_factory=dict)  # the keywords of `campaign` that give this plan

    @property
    def name(self) -> str:
        """Of its files in the results folder."""
        return "campaign" if self.traffic == "replay" else f"campaign-{self.traffic}"

    def run(self, number: int) -> Run[EpisodeT]:
        if not 0 <= number < len(self.runs):
            raise GpmpcError(
                f"This campaign has the runs 0 to {len(self.runs) - 1}. Pass the options that it ran with."
            )
        return self.runs[number]


def combine(
    base: JunctionPipeline,
    plants: Sequence[str] = (),
    actuators: Sequence[float] = (),
    sensors: Sequence[str] = (),
    starts: Sequence[str] = (),
    parameters: Mapping[str, float | str] | None = None,
    frictions: Sequence[float] = (),
    walls: Sequence[str | Sequence[float]] = (),
) -> list[Conditions]:
    """Every combination, once. Those that cannot be driven are refused here, before anything is built."""
    ego, usual = base.settings.ego, Conditions()
    given = tuple(checked_parameters(base.problem, parameters or {}).items())
    choices = product(
        _listed(plants, default_plant := usual_plant(base.problem)),
        _listed(actuators, usual.actuators),
        _listed(sensors, usual.sensor),
        _listed(starts, usual.start),
    )
    surfaces: list[float | None] = [frictions] if isinstance(frictions, str | int | float) else [*frictions] or [None]
    built = tuple(dict.fromkeys(map(wall_of, [walls] if isinstance(walls, str) else walls)))
    combined = list(
        dict.fromkeys(Conditions(*each, given, friction, built) for each in choices for friction in surfaces)
    )
    declared = ego.dead_time or ego.acceleration_lag or ego.steering_lag
    if not declared and any(each.actuators != 1 for each in combined):
        raise GpmpcError(
            f"{base.project.settings_file}: the project declares no actuators, so a factor on them would change "
            "nothing. Set ego.dead_time, ego.acceleration_lag or ego.steering_lag, or leave out --actuators."
        )
    if default_plant != "own" and any(each.plant == "own" for each in combined):
        raise GpmpcError(
            f"{base.project.settings_file}: --plant own needs a problem.file that gives the vehicle rates."
        )
    if any(each.plant == "dynamic" for each in combined):
        commonroad_model(ego.wheelbase)
    return combined


def _listed(given: Sequence[Choice] | Choice, usual: Choice) -> list[Choice]:
    """One value may stand for a list of it."""
    return [given] if isinstance(given, str | int | float) else list(given) or [usual]
