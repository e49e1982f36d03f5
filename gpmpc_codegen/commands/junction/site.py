"""What `inspect`, `init` and `report` all need to know of a site."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from gpmpc_codegen.junction.maps.alignment import aligned
from gpmpc_codegen.junction.maps.reading import read_map
from gpmpc_codegen.junction.maps.road_map import RoadMap
from gpmpc_codegen.junction.maps.roads import read_with_map
from gpmpc_codegen.junction.recordings.doubts import doubts
from gpmpc_codegen.junction.recordings.movements import Movement, common_movements, group_by_movement
from gpmpc_codegen.junction.recordings.reading import Recordings
from gpmpc_codegen.junction.recordings.survey import MAX_MOVEMENTS
from gpmpc_codegen.junction.report.evidence import MovementCount, RecordingFile, RecordingsSummary
from gpmpc_codegen.junction.rule_settings import Rules
from gpmpc_codegen.junction.rules.checking import Disagreement, check_rules
from gpmpc_codegen.junction.rules.finding import find_rules
from gpmpc_codegen.junction.rules.found import FoundRules
from gpmpc_codegen.junction.rules.observed import Observed, observe
from gpmpc_codegen.junction.settings import RecordingSettings


@dataclass(frozen=True, eq=False)
class Site:
    recordings: Recordings
    road_map: RoadMap | None = None
    own_rules: Rules | None = None  # a project's, which are then checked in place of those that are found

    @cached_property
    def movements(self) -> list[Movement]:
        return common_movements(self.recordings.tracks)

    @cached_property
    def observed(self) -> Observed:
        busiest = sorted(self.movements, key=lambda each: -each.track_count)[:MAX_MOVEMENTS]
        return observe(self.recordings, [each for each in self.movements if each in busiest], self.road_map)

    @cached_property
    def rules(self) -> FoundRules:
        return find_rules(self.observed)

    @cached_property
    def disagreements(self) -> list[Disagreement]:
        rules = self.rules.as_settings() if self.own_rules is None else self.own_rules
        return check_rules(rules, self.observed) if any(rules.all_lines()) else []

    def with_rules(self, rules: Rules) -> "Site":
        site = replace(self, own_rules=rules)
        vars(site).update({key: own for key, own in vars(self).items() if key in ("movements", "observed", "rules")})
        return site

    @cached_property
    def summary(self) -> RecordingsSummary:
        recordings, groups = self.recordings, group_by_movement(self.recordings.tracks)
        counts = [MovementCount(approach, intention, len(own)) for (approach, intention), own in groups.items()]
        common = {(movement.approach, movement.intention) for movement in self.movements}
        formats = recordings.formats | ({self.road_map.file: self.road_map.format} if self.road_map else {})
        flaws = [f"{self.road_map.file}: {each.message}" for each in self.road_map.flaws] if self.road_map else []
        return RecordingsSummary(
            files=[RecordingFile(path, name) for path, name in formats.items()],
            tracks=len(recordings.tracks),
            movements=[row for key, row in zip(groups, counts, strict=True) if key in common],
            rare_movements=[row for key, row in zip(groups, counts, strict=True) if key not in common],
            partial_tracks=len(recordings.tracks) - sum(map(len, groups.values())),
            left_out=recordings.left_out,
            types_left_out=recordings.types_left_out,
            notes=list(recordings.notes),
            warnings=[*doubts(recordings, self.movements), *flaws, *(each.message for each in self.disagreements)],
        )


def read_site(
    files: Sequence[Path], period: float, settings: RecordingSettings, labels: Path | None, map_file: Path | None
) -> Site:
    return Site(*read_with_map(files, period, settings, labels, map_file))


def with_map(recordings: Recordings, map_file: Path | None, offset: Sequence[float] | None = None) -> Site:
    return Site(recordings, aligned(read_map(map_file), recordings, offset) if map_file else None)
