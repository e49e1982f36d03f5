"""A junction project, and the files that its gpmpc.toml names."""

from dataclasses import dataclass
from pathlib import Path

from gpmpc_codegen.junction.settings import Settings
from gpmpc_codegen.project.folder import GENERATED, Location, Project, find_files, project_folder, read_settings


@dataclass(frozen=True)
class JunctionProject(Project):
    settings: Settings

    def recording_files(self) -> list[Path]:
        return find_files(self.settings.recordings.files, self.folder, f"{self.settings_file}: recordings.files: ")

    def labels_file(self) -> Path | None:
        return self._named_file("labels", self.settings.recordings.labels)

    def map_file(self) -> Path | None:
        return self._named_file("map", self.settings.recordings.map)

    def _named_file(self, key: str, name: str | None) -> Path | None:
        return find_files([name], self.folder, f"{self.settings_file}: recordings.{key}: ")[0] if name else None

    def scenario_file(self) -> Path:
        assert self.settings.scenario.file is not None
        return find_files([self.settings.scenario.file], self.folder, f"{self.settings_file}: scenario.file: ")[0]


def open_project(location: Location) -> JunctionProject:
    folder = project_folder(location)
    return JunctionProject(folder, read_settings(folder, Settings), folder / GENERATED)
