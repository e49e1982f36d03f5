"""`gpmpc inspect`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gpmpc_codegen.commands.public import command
from gpmpc_codegen.project.folder import SETTINGS_FILE, Location, find_files, open_project
from gpmpc_codegen.project.overrides import recording_settings
from gpmpc_codegen.project.settings import ControllerSettings
from gpmpc_codegen.recordings.movements import Movement, average_movement, group_by_movement
from gpmpc_codegen.recordings.reading import Recordings
from gpmpc_codegen.recordings.survey import read_labelled
from gpmpc_codegen.report.evidence import MovementCount, RecordingFile, RecordingsSummary
from gpmpc_codegen.report.figures import save_figure
from gpmpc_codegen.report.map_plot import map_figure

_RARE_BELOW = 3  # tracks


@dataclass(frozen=True)
class Inspection(RecordingsSummary):
    plot: str


@command
def inspect(
    files: Sequence[Location] | Location = (),
    *,
    project: Location = ".",
    plot: Location | None = None,
    settings: Mapping[str, Any] | None = None,
) -> Inspection:
    """Say what recordings hold, and plot them. Without `files`, those of the project. `settings` is as for `init`."""
    names = [files] if isinstance(files, str) or not isinstance(files, Sequence) else files
    own = open_project(project) if not names or (Path(project) / SETTINGS_FILE).exists() else None
    paths = find_files(names, Path()) if names or own is None else own.recording_files()
    chosen = recording_settings([str(path) for path in paths], settings, own.settings.recordings if own else None)
    recordings = read_labelled(paths, (own.settings.controller if own else ControllerSettings()).period, chosen)
    movements = common_movements(recordings)
    picture = Path(plot or (own.results if own else Path()) / "gpmpc-map.png").absolute()
    save_figure(map_figure(recordings.tracks, movements), picture)
    return Inspection(**vars(describe_recordings(recordings, movements)), plot=str(picture))


def describe_recordings(recordings: Recordings, movements: Sequence[Movement]) -> RecordingsSummary:
    groups = group_by_movement(recordings.tracks)
    counts = [MovementCount(approach, intention, len(own)) for (approach, intention), own in groups.items()]
    common = {(movement.approach, movement.intention) for movement in movements}
    return RecordingsSummary(
        files=[RecordingFile(path, name) for path, name in recordings.formats.items()],
        tracks=len(recordings.tracks),
        movements=[row for key, row in zip(groups, counts, strict=True) if key in common],
        rare_movements=[row for key, row in zip(groups, counts, strict=True) if key not in common],
        partial_tracks=len(recordings.tracks) - sum(map(len, groups.values())),
        left_out=recordings.left_out,
        notes=list(recordings.notes),
    )


def common_movements(recordings: Recordings) -> list[Movement]:
    """All but the stray ones, such as a single U-turn among hundreds of tracks."""
    groups = group_by_movement(recordings.tracks)
    least = min(_RARE_BELOW, max(map(len, groups.values()), default=0) / 10)
    return [average_movement(*key, tracks) for key, tracks in groups.items() if len(tracks) >= least]
