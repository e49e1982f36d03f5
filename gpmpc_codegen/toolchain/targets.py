"""Targets. Each is a folder with a target.toml, and a user's own folder works like a shipped one."""

import platform
import re
from dataclasses import dataclass
from pathlib import Path

from gpmpc_codegen.errors import GpmpcError, suggestion
from gpmpc_codegen.project.target_settings import FORMAT_VERSION, TargetSettings
from gpmpc_codegen.project.toml_file import read_toml
from gpmpc_codegen.resources import TARGETS
from gpmpc_codegen.storage import value_hash
from gpmpc_codegen.toolchain.acados_package import host_has_avx2
from gpmpc_codegen.toolchain.tools import require

TARGET_FILE = "target.toml"
BACKENDS = ("acados", "static")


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

    @property
    def flags(self) -> list[str]:
        vectors = self.is_host and self.architecture == "x86_64" and host_has_avx2()
        return [*self.settings.compiler.flags, *["-mavx2"] * vectors]

    @property
    def passes_floats_as_integers(self) -> bool:
        """It still computes on its floating-point unit."""
        return "-mfloat-abi=softfp" in self.flags

    def board_files(self) -> dict[str, bytes]:
        if self.hosted:
            return {}
        if not (self.folder / "link.ld").is_file():
            raise GpmpcError(f"{self.folder} has no link.ld. Copy the one from a shipped target's folder.")
        return {
            path.name: path.read_bytes() for path in sorted(self.folder.iterdir()) if path.suffix in (".c", ".h", ".ld")
        }

    def build_inputs(self) -> str:
        """A hash of all here that shapes a build. How it is flashed does not."""
        files = {name: content.hex() for name, content in self.board_files().items()}
        return value_hash([self.settings.model_dump(exclude={"flash"}), files])

    def emulator(self, image: Path) -> list[str]:
        """The command that runs an image, with its link on standard input and output."""
        emulator = self.settings.emulator
        if emulator is None:
            raise GpmpcError(
                f"{self.name} has no emulator, so its image is built but has not been run. "
                "To verify it on a board, pass --port."
            )
        require(emulator.command[0], emulator.packages)
        # Inside one of QEMU's lists of options, a comma is written twice.
        return [
            str(image) if part == "{image}" else part.replace("{image}", str(image).replace(",", ",,"))
            for part in emulator.command
        ]


def shipped_targets() -> list[Target]:
    names = sorted(
        (path.parent.name for path in TARGETS.glob(f"*/{TARGET_FILE}")), key=lambda name: (name != "host", name)
    )
    return [_load(TARGETS / name) for name in names]


def find_target(name: str, project_folder: Path = Path()) -> Target:
    """A shipped target by name, or else a folder: relative to the working directory, or to the project."""
    shipped = [path.parent.name for path in TARGETS.glob(f"*/{TARGET_FILE}")]
    if name in shipped:
        return _load(TARGETS / name)
    for folder in (Path(name), project_folder / name):
        if (folder / TARGET_FILE).is_file():
            return _load(folder.resolve())
    raise GpmpcError(
        f"'{name}' is neither a target nor a folder with a {TARGET_FILE}. {suggestion(name, sorted(shipped))}"
    )


def choose_backend(target: Target, backend: str | None) -> str:
    if backend is not None and backend not in BACKENDS:
        raise GpmpcError(f"There is no backend '{backend}'. {suggestion(backend, BACKENDS)}")
    if (backend or target.settings.backend) == "acados" and not target.hosted:
        raise GpmpcError(
            f"acados needs an operating system and megabytes of heap, which {target.name} lacks. Use --backend static."
        )
    return backend or target.settings.backend


def _load(folder: Path) -> Target:
    name = re.sub(r"[^\w.-]", "_", folder.name, flags=re.ASCII)
    return Target(name, folder, read_toml(folder / TARGET_FILE, TargetSettings, FORMAT_VERSION))
