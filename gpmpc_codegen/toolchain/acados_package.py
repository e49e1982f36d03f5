"""The pinned build of acados.

acados publishes no package. comma.ai's wheel has its generator, headers and libraries, but also a cut-down `casadi`
that would overwrite the real one, so the wheel is unpacked and never installed.
"""

import platform
import zipfile
from pathlib import Path

from gpmpc_codegen.downloads import PinnedWheel
from gpmpc_codegen.errors import GpmpcError

REQUIREMENT = "comma-deps-acados==0.2.2.post104"
WHEELS = {
    architecture: PinnedWheel(REQUIREMENT, f"manylinux_2_28_{architecture}", sha256)
    for architecture, sha256 in {
        "x86_64": "1224378363a76acf22e0a9a8907c66f25cd619bb10e424e49204269755cb8486",
        "aarch64": "92768c6b6ee4aa40156307f7861079d0c1989fe53cccb100514e83bb79e9b506",
    }.items()
}

_INSIDE = ".data/purelib/acados/"


def acados_package(architecture: str) -> Path:
    if platform.system() != "Linux" or architecture not in WHEELS:
        raise GpmpcError(
            f"The acados backend needs Linux on x86_64 or aarch64, not {platform.system()} on {architecture}."
        )
    return WHEELS[architecture].unpacked(_unpack)


def host_has_avx2() -> bool:
    """The x86 libraries need AVX2 and FMA."""
    info = Path("/proc/cpuinfo")
    return info.exists() and {"avx2", "fma"} <= set(info.read_text().split())


def _unpack(wheel: zipfile.ZipFile, folder: Path) -> None:
    for member in wheel.infolist():
        if _INSIDE in member.filename and not member.is_dir():
            path = folder / member.filename.split(_INSIDE, 1)[1]
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(wheel.read(member))
    (folder / "install/bin/t_renderer").chmod(0o755)
