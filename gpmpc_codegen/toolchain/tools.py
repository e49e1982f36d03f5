"""Finding and running other programs."""

import os
import re
import shutil
import subprocess
from collections.abc import Sequence
from pathlib import Path

from gpmpc_codegen.errors import GpmpcError

# These would bring the host's own headers, libraries or flags into a build, or send its products elsewhere.
_MEDDLING = ("CFLAGS", "CPPFLAGS", "LDFLAGS", "CPATH", "C_INCLUDE_PATH", "LIBRARY_PATH", "DESTDIR", "CMAKE_BUILD_TYPE")


class ToolError(GpmpcError):
    def __init__(self, message: str, output: str = "") -> None:
        super().__init__(message)
        self.output = output


def install_hint(packages: Sequence[str]) -> str:
    if not packages:
        return "Install it, and put it on the PATH."
    return f"On Debian or Ubuntu: sudo apt-get install {' '.join(packages)}"


def require(command: str, packages: Sequence[str]) -> str:
    if found := shutil.which(command):
        return found
    raise GpmpcError(f"'{command}' was not found. {install_hint(packages)}")


def run(command: Sequence[str | Path], failure: str, cwd: Path | None = None) -> str:
    """The program's output. If it fails, the error is `failure` and the last of what it printed."""
    result = subprocess.run(
        command,
        cwd=cwd,
        env={name: value for name, value in os.environ.items() if name not in _MEDDLING} | {"LC_MESSAGES": "C"},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        errors="replace",
        check=False,
    )
    if result.returncode != 0:
        lines = result.stdout.strip().splitlines()
        telling = [line for line in lines if re.search(r"(?i)\berror\b|undefined|\bld: ", line) and len(line) < 400]
        raise ToolError("\n  ".join([failure, *(telling[:8] or lines[-12:])]), result.stdout)
    return result.stdout
