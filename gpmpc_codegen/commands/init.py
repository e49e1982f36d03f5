"""`gpmpc init`."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gpmpc_codegen.commands.public import command
from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.project.folder import SETTINGS_FILE, Location, find_files
from gpmpc_codegen.project.overrides import recording_settings
from gpmpc_codegen.project.scaffold import example_files, own_files, write_project
from gpmpc_codegen.project.settings import ControllerSettings


@dataclass(frozen=True)
class ExampleProject:
    project: str
    settings: str
    example: str


@dataclass(frozen=True)
class OwnProject:
    project: str
    settings: str
    route: str
    map: str
    unmodelled: list[str]  # movements with too few tracks


@command
def init(
    folder: Location,
    *,
    example: str | None = None,
    recordings: Sequence[Location] = (),
    settings: Mapping[str, Any] | None = None,
) -> ExampleProject | OwnProject:
    """Write a project: around your own recordings, or else from an example (by default "paper").

    `settings` are keys of [recordings], such as {"columns.x": "East", "units.time": "ms"}.
    """
    home = Path(folder).absolute()
    if (example and recordings) or (settings and not recordings):
        raise GpmpcError("Give either --example, or --recordings with any --set.")
    if (home / SETTINGS_FILE).exists():
        raise GpmpcError(f"{home / SETTINGS_FILE} already exists. Edit it, or choose another folder.")
    if recordings:
        return _init_own(
            home,
            find_files([recordings] if isinstance(recordings, str | os.PathLike) else recordings, Path()),
            settings,
        )
    write_project(home, example_files(name := example or "paper"))
    return ExampleProject(str(home), str(home / SETTINGS_FILE), name)


def _init_own(home: Path, files: Sequence[Path], changes: Mapping[str, Any] | None) -> OwnProject:
    from gpmpc_codegen.commands.inspect import common_movements
    from gpmpc_codegen.recordings.movements import propose_route
    from gpmpc_codegen.recordings.survey import read_labelled
    from gpmpc_codegen.report.figures import png
    from gpmpc_codegen.report.map_plot import map_figure

    settings = recording_settings([os.path.relpath(file.resolve(), home.resolve()) for file in files], changes)
    recordings, least = read_labelled(files, ControllerSettings().period, settings), settings.min_tracks
    movements = common_movements(recordings)
    usable = [movement for movement in movements if movement.track_count >= least]
    if not usable:
        raise GpmpcError(
            f"{files[0]}: no movement has {least} tracks that cross the whole junction. "
            "See what it holds with 'gpmpc inspect'."
        )
    route = propose_route(usable)
    picture = png(map_figure(recordings.tracks, movements, (route.name, route.lane.points)))
    write_project(home, own_files(settings, route.name, [movement.name for movement in usable]) | {"map.png": picture})
    few = [movement.name for movement in movements if movement not in usable]
    return OwnProject(str(home), str(home / SETTINGS_FILE), route.name, str(home / "map.png"), few)
