"""Writing a new project: from an example, or around the user's own recordings."""

import io
import json
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from gpmpc_codegen.downloads import PinnedWheel
from gpmpc_codegen.errors import GpmpcError, suggestion
from gpmpc_codegen.progress import log
from gpmpc_codegen.project.folder import SETTINGS_FILE
from gpmpc_codegen.project.settings import RecordingSettings
from gpmpc_codegen.resources import EXAMPLES
from gpmpc_codegen.storage import write_atomically

EXAMPLE_NAMES = ("paper", "dlr-ut")
DLR_UT = PinnedWheel("tasi==0.15.4", "any", "5caa9a84ad212a635ce082514f3496a22e717dbecbb7b93c84aec10ce0422a51")

_DLR_UT_NOTICE = (
    "The recording is DLR Urban Traffic 1.2.0, by the German Aerospace Center (doi 10.5281/zenodo.11396371). "
    "Check its terms before you use it, or anything trained on it, beyond a trial."
)


def example_files(name: str) -> dict[str, bytes]:
    if name not in EXAMPLE_NAMES:
        raise GpmpcError(f"There is no example '{name}'. {suggestion(name, EXAMPLE_NAMES)}")
    files = {path.name: path.read_bytes() for path in sorted((EXAMPLES / name).iterdir()) if path.is_file()}
    if name == "paper":
        from gpmpc_codegen.project.synthetic import synthetic_tracks

        tracks = synthetic_tracks(EXAMPLES / name / "prototypes.csv")
        return files | {"synthetic_tracks.csv": tracks.to_csv(index=False).encode()}
    log.warning(_DLR_UT_NOTICE)
    return files | {"dlr-ut.csv": dlr_ut_recording().read_bytes()}


def dlr_ut_recording() -> Path:
    """The real recording in the cache. Its publisher ships it inside a wheel."""

    def unpack(wheel: zipfile.ZipFile, folder: Path) -> None:
        packed = wheel.read("tasi/dataset/data/DLR-Urban-Traffic-dataset_v1-2-0.zip")
        with zipfile.ZipFile(io.BytesIO(packed)) as dataset:
            name = next(name for name in dataset.namelist() if "/trajectories/" in name and name.endswith(".csv"))
            (folder / "trajectories.csv").write_bytes(dataset.read(name))

    return DLR_UT.unpacked(unpack) / "trajectories.csv"


def own_files(recordings: RecordingSettings, route: str, routes: Sequence[str]) -> dict[str, bytes]:
    def toml(value: object) -> str:
        return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")

    def lines(table: dict[str, Any], prefix: str = "") -> Iterator[str]:
        for key, value in table.items():
            yield from lines(value, f"{key}.") if isinstance(value, dict) else [f"{prefix}{key} = {toml(value)}\n"]

    values = {
        "files": toml(recordings.files),
        "more": "".join(lines(recordings.model_dump(exclude={"files"}, exclude_unset=True))),
        "route": toml(route),
        "routes": "\n".join(f"#   {toml(name)}" for name in routes),
    }
    return {SETTINGS_FILE: (EXAMPLES / "own" / SETTINGS_FILE).read_text().format(**values).encode()}


def write_project(folder: Path, files: Mapping[str, bytes]) -> None:
    """Write the files, the settings last. A file that exists with other content stops everything."""
    for name, content in files.items():
        if (folder / name).exists() and (folder / name).read_bytes() != content:
            raise GpmpcError(f"{folder / name} already exists and would be overwritten. Choose another folder.")
    for name in sorted(files, key=lambda name: name == SETTINGS_FILE):
        write_atomically(folder / name, files[name])
