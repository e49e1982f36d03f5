"""Checking that what is linked and emitted is code for the target."""

import io
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from elftools.elf.elffile import ELFFile

from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.storage import files_in
from gpmpc_codegen.toolchain.targets import Target

_ARCHITECTURES = {"EM_X86_64": "x86_64", "EM_AARCH64": "aarch64", "EM_ARM": "arm"}
_HARD_FLOAT, _SOFT_FLOAT = " with the hard-float ABI", " with the soft-float ABI"
_ELF, _ARCHIVE = b"\x7fELF", b"!<arch>\n"


def check_binaries(folder: Path, target: Target) -> None:
    # Code that passes floating-point arguments in other registers than the rest would link, or run, wrongly.
    wanted = target.architecture + (
        "" if target.hosted else _SOFT_FLOAT if target.passes_floats_as_integers else _HARD_FLOAT
    )
    for name in files_in(folder):
        for elf in _elf_files((folder / name).read_bytes()):
            if (found := _kind_of_code(elf)) != wanted:
                raise GpmpcError(
                    f"{name} is code for {found}, but {target.name} needs {wanted}. "
                    f"Check [compiler] in {target.folder / 'target.toml'}, and the libraries that are linked."
                )


def _kind_of_code(elf: ELFFile) -> str:
    architecture = _ARCHITECTURES.get(elf["e_machine"], elf["e_machine"])
    if architecture != "arm":
        return architecture
    section: Any = elf.get_section_by_name(".ARM.attributes")
    groups = [group for part in section.iter_subsections() for group in part.iter_subsubsections()] if section else []
    hard = any(each.value == 1 for group in groups for each in group.iter_attributes("TAG_ABI_VFP_ARGS"))
    return architecture + (_HARD_FLOAT if hard else _SOFT_FLOAT)


def _elf_files(content: bytes) -> Iterator[ELFFile]:
    """The file itself, or the members of a static library."""
    if content.startswith(_ELF):
        yield ELFFile(io.BytesIO(content))
    elif content.startswith(_ARCHIVE):
        at = len(_ARCHIVE)
        while at < len(content):  # each member has a header of 60 bytes, and starts at an even place
            size = int(content[at + 48 : at + 58])
            yield from _elf_files(content[at + 60 : at + 60 + size])
            at += 60 + size + size % 2
