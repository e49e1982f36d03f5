"""`gpmpc inspect`."""

from collections.abc import Sequence
from pathlib import Path

from gpmpc_codegen.commands.results import Result
from gpmpc_codegen.project.folder import SETTINGS_FILE, Location, find_files, open_project
from gpmpc_codegen.project.settings import ControllerSettings
from gpmpc_codegen.recordings.movements import Movement, average_movement, group_by_movement
from gpmpc_codegen.recordings.reading import Recordings
from gpmpc_codegen.recordings.survey import read_labelled
from gpmpc_codegen.report.data_plots import map_figure
from gpmpc_codegen.report.figures import save_figure

_RARE_BELOW = 3  # tracks


def inspect(
    files: Sequence[Location] | Location = (), *, project: Location = ".", plot: Location | None = None
) -> Result:
    """Say what recordings hold, and plot them. Without `files`, those of the project."""
    names = [files] if isinstance(files, str) or not isinstance(files, Sequence) else files
    own = open_project(project) if not names or (Path(project) / SETTINGS_FILE).exists() else None
    paths = find_files(names, Path()) if names or own is None else own.recording_files()
    recordings = read_labelled(paths, (own.settings.controller if own else ControllerSettings()).period)
    movements = common_movements(recordings)
    picture = Path(plot or (own.results if own else Path()) / "gpmpc-map.png").absolute()
    save_figure(map_figure(recordings.tracks, movements), picture)
    groups = group_by_movement(recordings.tracks)
    counts = [
        {"approach": approach, "intention": intention, "tracks": len(own)}
        for (approach, intention), own in groups.items()
    ]
    common = {(movement.approach, movement.intention) for movement in movements}
    return {
        "files": [{"path": str(path), "format": name} for path, name in zip(paths, recordings.formats, strict=True)],
        "tracks": len(recordings.tracks),
        "movements": [row for key, row in zip(groups, counts, strict=True) if key in common],
        "rare_movements": [row for key, row in zip(groups, counts, strict=True) if key not in common],
        "partial_tracks": len(recordings.tracks) - sum(map(len, groups.values())),
        "left_out": recordings.left_out,
        "plot": str(picture),
    }


def common_movements(recordings: Recordings) -> list[Movement]:
    """All but the stray ones, such as a single U-turn among hundreds of tracks."""
    groups = group_by_movement(recordings.tracks)
    least = min(_RARE_BELOW, max(map(len, groups.values()), default=0) / 10)
    return [average_movement(*key, tracks) for key, tracks in groups.items() if len(tracks) >= least]
