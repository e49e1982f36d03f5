"""The MISRA C:2012 checker of cppcheck, with a build's own list of deviations."""

import subprocess
import sys
import sysconfig
from pathlib import Path


def misra_findings(folder, *files):
    cppcheck = Path(sysconfig.get_path("scripts")) / "cppcheck"
    options = "--addon=misra --std=c99 --platform=arm32-wchar_t4 --enable=style --quiet --template={id}:{file}:{line}"
    command = [
        cppcheck,
        *options.split(),
        f"--addon-python={sys.executable}",
        "--suppressions-list=misra-deviations.txt",
        *(f"-I{each}" for each in ("include", "src", "harness", "board", "ecu")),
        *(files or ["src"]),
    ]
    result = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True)
    assert "Bailing out" not in result.stdout + result.stderr
    return result.stderr.split()
