"""Pinned wheels that are used as archives: downloaded, checked and unpacked into the cache, but never installed."""

import os
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Callable, Collection
from dataclasses import dataclass
from pathlib import Path

import platformdirs
from filelock import FileLock

from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.progress import log
from gpmpc_codegen.storage import file_hash, replacing


def cache_folder() -> Path:
    return Path(os.environ.get("GPMPC_CACHE") or platformdirs.user_cache_path("gpmpc-codegen")).absolute()


@dataclass(frozen=True)
class PinnedWheel:
    requirement: str
    platform: str
    sha256: str

    @property
    def folder(self) -> Path:
        """Where its content lies once it is unpacked. The folder exists only when it is complete."""
        return cache_folder() / f"{self.requirement.replace('==', '-')}-{self.platform}"

    @property
    def pip_arguments(self) -> list[str]:
        options = f"--no-deps --only-binary :all: --python-version 3.12 --platform {self.platform}"
        return ["download", *options.split(), self.requirement]

    def unpacked(self, unpack: Callable[[zipfile.ZipFile, Path], None], needing: Collection[str] = ()) -> Path:
        """The cache folder that `unpack` has filled from this wheel, fetching the wheel on first use.

        It is filled again if it lacks one of the files `needing`, which an earlier release may not have unpacked.
        """

        def is_complete() -> bool:
            return self.folder.is_dir() and all((self.folder / name).exists() for name in needing)

        if is_complete():
            return self.folder
        self.folder.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(f"{self.folder}.lock"):
            if not is_complete():
                with tempfile.TemporaryDirectory() as scratch, replacing(self.folder) as draft:
                    wheel = self._offline_copy() or self._download(Path(scratch))
                    self._check(wheel)
                    with zipfile.ZipFile(wheel) as archive:
                        unpack(archive, draft)
        return self.folder

    def _offline_copy(self) -> Path | None:
        name, version = self.requirement.split("==")
        pattern = f"{name.replace('-', '_')}-{version}-*{self.platform}.whl"
        return next((cache_folder() / "wheels").glob(pattern), None)

    def _download(self, scratch: Path) -> Path:
        log.info("Downloading %s (%s)", self.requirement, self.platform)
        command = [sys.executable, "-m", "pip", *self.pip_arguments, "--no-input", "--dest", str(scratch)]
        result = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True, check=False)
        if result.returncode != 0:
            reason = (result.stderr.strip().splitlines() or ["pip gave no reason"])[-1]
            raise GpmpcError(
                f"Could not download {self.requirement}: {reason}\n"
                f"To work offline, run this on a connected machine and put the file in {cache_folder() / 'wheels'}:\n"
                f"  pip {' '.join(self.pip_arguments)}"
            )
        return next(scratch.glob("*.whl"))

    def _check(self, wheel: Path) -> None:
        if (found := file_hash(wheel)) != self.sha256:
            raise GpmpcError(
                f"{wheel}: its SHA-256 is {found}, but {self.requirement} is pinned to {self.sha256}. "
                "The file is damaged or is not the published one. Download it again."
            )
