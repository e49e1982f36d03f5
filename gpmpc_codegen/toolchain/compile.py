"""Compiling a generated project with its own CMake files."""

import tempfile
from pathlib import Path

import cmake
import ninja

from gpmpc_codegen.toolchain.binaries import check_binaries
from gpmpc_codegen.toolchain.targets import Target
from gpmpc_codegen.toolchain.tools import require, run

CMAKE = Path(cmake.CMAKE_BIN_DIR) / "cmake"
NINJA = Path(ninja.BIN_DIR) / "ninja"


def compiler_version(target: Target) -> str:
    compiler = require(target.settings.compiler.command, target.settings.compiler.packages)
    return run([compiler, "--version"], f"'{compiler}' does not run.").splitlines()[0]


def compile_project(folder: Path, target: Target) -> None:
    """Build the project and install its products beside its sources."""
    check_binaries(folder, target)
    failure = f"Compiling for {target.name} failed, and the last good build, if any, is unchanged:"
    with tempfile.TemporaryDirectory() as scratch:
        # CMake cannot cope with every character that a folder's name may have, so it sees the folder through a link.
        source = Path(scratch) / "source"
        source.symlink_to(folder.absolute())
        configure = [f"-DCMAKE_TOOLCHAIN_FILE={source / 'toolchain.cmake'}", "-GNinja", f"-DCMAKE_MAKE_PROGRAM={NINJA}"]
        build = Path(scratch) / "build"
        run([CMAKE, "-S", source, "-B", build, *configure], failure)
        run([CMAKE, "--build", build], failure)
        run([CMAKE, "--install", build, "--prefix", source], failure)
    check_binaries(folder, target)
