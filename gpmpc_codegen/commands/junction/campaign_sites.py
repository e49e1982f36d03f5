"""Where a campaign drives: which of the routes that were asked for can be built, and whose rules judge them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

from gpmpc_codegen.commands.junction.site import with_map
from gpmpc_codegen.errors import GpmpcError, suggestion
from gpmpc_codegen.junction.maps.road_map import RoadMap
from gpmpc_codegen.junction.pipeline import JunctionPipeline
from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.recordings.movements import common_groups
from gpmpc_codegen.junction.traffic.mapped_rules import MappedRules, MappedSite

TOO_FEW_RUNS = "There are fewer runs than routes. Ask for more --runs."

_NO_MODEL = "It has no model: its tracks are fewer than recordings.min_tracks, or they take different roads."


class NoConflictError(GpmpcError):
    """The ego's way meets no held-out vehicle."""


@dataclass(frozen=True, eq=False)
class Routes:
    folds: list[tuple[JunctionPipeline, list[str]]]  # each with the routes that can be built in it
    asked: list[str]
    reasons: dict[str, str]  # for which a route may get no run; those who plan the runs add theirs

    @cached_property
    def sites(self) -> list[JunctionPipeline]:
        """For each fold, one controller with all its routes."""
        return [on_routes(fold, names) for fold, names in self.folds if names]

    def not_driven(self, driven: Iterable[str]) -> dict[str, str]:
        done = set(driven)
        return {name: self.reasons.get(name, TOO_FEW_RUNS) for name in self.asked if name not in done}

    def nothing_to_run(self, advice: str) -> NoConflictError:
        reasons = "".join(f"\n{name}: {why}" for name, why in self.not_driven([]).items())
        return NoConflictError(f"There is nothing to run. {advice}{reasons}")


def choose_routes(base: JunctionPipeline, asked: Sequence[str], cross_validate: bool) -> Routes:
    """Without any that are `asked` for, they are the project's own. A name that is no movement's is refused."""
    folds, asked = base.folds(cross_validate), [asked] if isinstance(asked, str) else asked
    if not asked:
        configured = base.settings.ego.route_names
        return Routes([(fold, configured) for fold in folds], configured, {})
    modelled = [each.name for each in base.model.movements]
    recorded = list(dict.fromkeys([*modelled, *map(":".join, common_groups(base.recordings.tracks))]))
    for name in asked:
        if name != "all" and name not in recorded:
            raise GpmpcError(f"--route: there is no movement '{name}'. {suggestion(name, [*modelled, 'all'])}")
    names, reasons = recorded if "all" in asked else list(dict.fromkeys(asked)), dict[str, str]()

    def can_be_built(fold: JunctionPipeline, name: str) -> bool:
        if name not in (each.name for each in fold.model.movements):
            reasons[name] = _NO_MODEL
            return False
        try:
            return bool(on_routes(fold, [name]).design_without_problem)
        except GpmpcError as error:
            reasons[name] = f"It cannot be built: {str(error).removeprefix(f'{base.project.settings_file}: ')}"
            return False

    return Routes([(fold, [name for name in names if can_be_built(fold, name)]) for fold in folds], names, reasons)


def on_routes(site: JunctionPipeline, names: Sequence[str]) -> JunctionPipeline:
    if list(names) == site.settings.ego.route_names:
        return site
    return site.variant(ego={"routes": list(names), "route": None, "path": None})


class Referee:
    """Gives the map's stop lines and priorities for each route. Without a map that has any, [rules] have to serve."""

    def __init__(self, base: JunctionPipeline) -> None:
        self._base, self._sites = base, dict[str, MappedSite]()

    @cached_property
    def _road_map(self) -> RoadMap | None:
        project = self._base.project
        return with_map(self._base.recordings, project.map_file(), project.settings.recordings.map_offset).road_map

    def _mapped(self, site: JunctionPipeline) -> MappedSite | None:
        if self._road_map is None:
            return None
        if site.training_key not in self._sites:
            movements = [each.shifted(site.model.origin) for each in site.model.movements]
            self._sites[site.training_key] = MappedSite(self._road_map, movements, site.recordings.tracks)
        return mapped if (mapped := self._sites[site.training_key]).has_rules else None

    @property
    def judged_by(self) -> str:
        return "map" if self._mapped(self._base) else "rules"

    def rules_on(self, site: JunctionPipeline, design: Design) -> MappedRules | None:
        mapped = self._mapped(site)
        return mapped.rules_on(design.route.curve.shifted(design.model.origin), design.route_name) if mapped else None
