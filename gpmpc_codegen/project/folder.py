"""A project: a folder with a gpmpc.toml, and the places of everything that is made from it."""

import glob
import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.project.settings import FORMAT_VERSION, Settings
from gpmpc_codegen.project.toml_file import read_toml

SETTINGS_FILE = "gpmpc.toml"

Location = str | os.PathLike[str]


@dataclass(frozen=True)
class Project:
    folder: Path
    settings: Settings
    generated: Path

    @property
    def settings_file(self) -> Path:
        return self.folder / SETTINGS_FILE

    @property
    def results(self) -> Path:
        return self.generated / "results"

    def recording_files(self) -> list[Path]:
        return find_files(self.settings.recordings.files, self.folder, f"{self.settings_file}: recordings.files: ")

    def labels_file(self) -> Path | None:
        return self._named_file("labels", self.settings.recordings.labels)

    def map_file(self) -> Path | None:
        return self._named_file("map", self.settings.recordings.map)

    def _named_file(self, key: str, name: str | None) -> Path | None:
        return find_files([name], self.folder, f"{self.settings_file}: recordings.{key}: ")[0] if name else None

    def problem_file(self) -> Path:
        assert self.settings.problem.file is not None
        if not (path := self.folder / Path(self.settings.problem.file).expanduser()).is_file():
            raise GpmpcError(f"{self.settings_file}: problem.file: there is no {path}. Correct the path.")
        return path

    def scenario_file(self) -> Path:
        assert self.settings.scenario.file is not None
        return find_files([self.settings.scenario.file], self.folder, f"{self.settings_file}: scenario.file: ")[0]


def open_project(location: Location) -> Project:
    folder = Path(location).absolute()
    if folder.name == SETTINGS_FILE and folder.is_file():
        folder = folder.parent
    if not (folder / SETTINGS_FILE).is_file():
        near = [*(each / SETTINGS_FILE for each in folder.parents), *sorted(folder.glob(f"*/{SETTINGS_FILE}"))]
        example = next((f", such as {path.parent}" for path in near if os.access(path, os.R_OK)), "")
        raise GpmpcError(
            f"{folder / SETTINGS_FILE} does not exist. Create a project with 'gpmpc init DIR', "
            f"or point to one with --project DIR{example}."
        )
    return Project(folder, read_toml(folder / SETTINGS_FILE, Settings, FORMAT_VERSION), folder / "generated")


def find_files(patterns: Iterable[Location], folder: Path, context: str = "") -> list[Path]:
    """The files that paths or globs name, each once. A file's own name wins over its reading as a glob."""
    found: dict[Path, Path] = {}
    for pattern in patterns:
        path = Path(pattern).expanduser()
        names = [path] if (folder / path).is_file() else glob.glob(str(path), root_dir=folder, recursive=True)  # noqa: PTH207
        files = sorted(folder / name for name in names if (folder / name).is_file())
        if not files:
            raise GpmpcError(f"{context}no file matches '{pattern}' in {folder.absolute()}. Correct the path.")
        for file in files:
            found.setdefault(file.resolve(), file)
    return list(found.values())
