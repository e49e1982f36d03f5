"""A project: a folder with a gpmpc.toml, and the places of everything that is made from it."""

import glob
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.project.settings import FORMAT_VERSION, ProjectSettings
from gpmpc_codegen.project.toml_file import Schema, read_toml
from gpmpc_codegen.storage import write_atomically

SETTINGS_FILE = "gpmpc.toml"
GENERATED = "generated"

Location = str | os.PathLike[str]


@dataclass(frozen=True)
class Project:
    folder: Path
    settings: ProjectSettings
    generated: Path

    @property
    def settings_file(self) -> Path:
        return self.folder / SETTINGS_FILE

    @property
    def results(self) -> Path:
        return self.generated / "results"

    def problem_file(self) -> Path:
        assert self.settings.problem.file is not None
        if not (path := self.folder / Path(self.settings.problem.file).expanduser()).is_file():
            raise GpmpcError(f"{self.settings_file}: problem.file: there is no {path}. Correct the path.")
        return path


def project_folder(location: Location) -> Path:
    """`location` is the folder, or its gpmpc.toml."""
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
    return folder


def read_settings(folder: Path, schema: type[Schema]) -> Schema:
    return read_toml(folder / SETTINGS_FILE, schema, FORMAT_VERSION)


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


def write_project(folder: Path, files: Mapping[str, bytes]) -> None:
    """Write the files, the settings last. A file that exists with other content stops everything."""
    for name, content in files.items():
        if (folder / name).exists() and (folder / name).read_bytes() != content:
            raise GpmpcError(f"{folder / name} already exists and would be overwritten. Choose another folder.")
    for name in sorted(files, key=lambda name: name == SETTINGS_FILE):
        write_atomically(folder / name, files[name])
