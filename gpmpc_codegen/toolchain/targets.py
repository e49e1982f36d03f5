"""Targets. Each is a folder with a target.toml, and a user's own folder works like a shipped one."""

import platform
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from pydantic import Field

from gpmpc_codegen.errors import GpmpcError, suggestion
from gpmpc_codegen.project.settings import Section
from gpmpc_codegen.project.toml_file import read_toml
from gpmpc_codegen.resources import TARGETS

FORMAT_VERSION = 1
TARGET_FILE = "target.toml"
BACKENDS = ("acados",)


class Compiler(Section):
    command: str = Field(min_length=1)
    flags: list[str] = []
    packages: list[str] = []  # Debian's, to name when it is missing


class Emulator(Section):
    command: list[str] = Field(min_length=1)  # {image} stands for the program
    packages: list[str] = []


class TargetSettings(Section):
    version: Literal[1] = 1
    description: str
    system: Literal["linux"]
    architecture: Literal["x86_64", "aarch64", "arm"] | None = None  # None: this computer's
    backend: Literal["acados"]
    compiler: Compiler
    emulator: Emulator | None = None


@dataclass(frozen=True)
class Target:
    name: str
    folder: Path
    settings: TargetSettings

    @property
    def is_host(self) -> bool:
        return self.settings.architecture is None

    @property
    def hosted(self) -> bool:
        """An operating system runs there."""
        return self.settings.system == "linux"

    @property
    def architecture(self) -> str:
        return self.settings.architecture or platform.machine()


def shipped_targets() -> list[Target]:
    names = sorted((path.parent.name for path in TARGETS.glob(f"*/{TARGET_FILE}")), key=lambda name: (name != "host", name))
    return [_load(TARGETS / name) for name in names]


def find_target(name: str, project_folder: Path = Path()) -> Target:
    """A shipped target by name, or else a folder: relative to the working directory, or to the project."""
    shipped = [path.parent.name for path in TARGETS.glob(f"*/{TARGET_FILE}")]
    if name in shipped:
        return _load(TARGETS / name)
    for folder in (Path(name), project_folder / name):
        if (folder / TARGET_FILE).is_file():
            return _load(folder.resolve())
    raise GpmpcError(f"'{name}' is neither a target nor a folder with a {TARGET_FILE}. {suggestion(name, sorted(shipped))}")


def choose_backend(target: Target, backend: str | None) -> str:
    if backend is not None and backend not in BACKENDS:
        raise GpmpcError(f"There is no backend '{backend}'. {suggestion(backend, BACKENDS)}")
    return backend or target.settings.backend


def _load(folder: Path) -> Target:
    name = re.sub(r"[^\w.-]", "_", folder.name)
    return Target(name, folder, read_toml(folder / TARGET_FILE, TargetSettings, FORMAT_VERSION))
