"""`gpmpc inspect`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gpmpc_codegen.commands.junction.site import read_site
from gpmpc_codegen.commands.public import command
from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.junction.overrides import recording_settings
from gpmpc_codegen.junction.project import JunctionProject, open_project
from gpmpc_codegen.junction.recordings.label_file import write_labels
from gpmpc_codegen.junction.report.evidence import RecordingsSummary
from gpmpc_codegen.junction.report.map_plot import map_figure
from gpmpc_codegen.junction.report.rules_plot import rules_figure
from gpmpc_codegen.junction.rules.checking import Disagreement
from gpmpc_codegen.junction.rules.found import FoundRules
from gpmpc_codegen.junction.settings import ControllerSettings
from gpmpc_codegen.project.folder import SETTINGS_FILE, Location, find_files
from gpmpc_codegen.report.figures import save_figure


@dataclass(frozen=True)
class Inspection(RecordingsSummary):
    plot: str
    labels: str | None
    rules: FoundRules  # as the map and the recordings give them
    rules_plot: str | None  # of the project's own
    disagreements: list[Disagreement]  # of the drivers with the project's own rules, or else with those above


@command
def inspect(
    files: Sequence[Location] | Location = (),
    *,
    project: Location = ".",
    plot: Location | None = None,
    settings: Mapping[str, Any] | None = None,
    map: Location | None = None,
    labels: Location | None = None,
) -> Inspection:
    """Say what recordings hold, and plot them. Without `files`, those of the project.

    `settings` are keys of [recordings]. `map` is read, and `labels` is written, with a row for each track.
    """
    names = [files] if isinstance(files, str) or not isinstance(files, Sequence) else files
    own = open_project(project) if not names or (Path(project) / SETTINGS_FILE).exists() else None
    paths = find_files(names, Path()) if names or own is None else own.recording_files()
    base = own.settings.recordings if own else None
    is_own = own is not None and _are_its_recordings(paths, own)
    as_init_would = {} if is_own else {"label_by_map": True}
    chosen = recording_settings([str(path) for path in paths], {**as_init_would, **(settings or {})}, base)

    def named(key: str, given: Location | None = None) -> Path | None:
        """A name on the command line is relative to where that was typed."""
        if not given and own and getattr(chosen, key) == getattr(base, key):
            return getattr(own, f"{key}_file")() if is_own else None
        return find_files([name], Path())[0] if (name := given or getattr(chosen, key)) else None

    period = (own.settings.controller if own else ControllerSettings()).period
    site = read_site(paths, period, chosen, named("labels"), named("map", map))
    site = site.with_rules(own.settings.rules) if own and is_own else site
    if written := Path(labels).absolute() if labels else None:
        write_labels(site.recordings, written)
    picture, rules_picture = Path(plot or (own.results if own else Path()) / "gpmpc-map.png").absolute(), None
    save_figure(map_figure(site.recordings.tracks, site.movements, road_map=site.road_map), picture)
    if own and is_own and own.settings.rules.movements:
        rules_picture = own.results / "rules.png"
        save_figure(
            rules_figure(own.settings.rules, site.movements, own.settings.ego.route_names[0], site.road_map),
            rules_picture,
        )
    return Inspection(
        **vars(site.summary),
        plot=str(picture),
        labels=str(written) if written else None,
        rules=site.rules,
        rules_plot=str(rules_picture) if rules_picture else None,
        disagreements=site.disagreements,
    )


def _are_its_recordings(paths: Sequence[Path], project: JunctionProject) -> bool:
    """Its labels, map and rules say nothing about other files."""
    try:
        return not {path.resolve() for path in paths}.isdisjoint(path.resolve() for path in project.recording_files())
    except GpmpcError:
        return False
