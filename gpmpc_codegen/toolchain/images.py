"""What goes onto an ECU: firmware in an ELF file, or a bundle in a folder. Reading one checks that it is whole."""

import hashlib
import io
import re
import zlib
from dataclasses import dataclass, field
from pathlib import Path

from elftools.common.exceptions import ELFError
from elftools.elf.constants import SH_FLAGS
from elftools.elf.elffile import ELFFile

from gpmpc_codegen.errors import CheckError, GpmpcError

HASHES = "SHA256SUMS"

_IDENTITY = re.compile(rb"version=[\w.+!-]+ target=[\w.-]+ model=[0-9a-f]+ build=[0-9a-f]+( application=[a-z]+)?")
_LARGEST = 256 << 20  # bytes
_AGAIN = "Take a fresh copy from 'gpmpc build'."


@dataclass(frozen=True)
class Segment:
    start: int
    content: bytes

    @property
    def end(self) -> int:
        return self.start + len(self.content)


@dataclass(frozen=True)
class Image:
    """It holds the bytes themselves, so that what is checked is what is written."""

    path: Path
    identity: str
    sha256: str  # of the ELF file, or of the bundle's list of hashes
    crc: int  # the one that firmware checks itself against, or that of the bundle's list
    files: dict[str, bytes] = field(repr=False)  # the ELF file, or all of the bundle's
    segments: tuple[Segment, ...] = field(default=(), repr=False)  # of firmware, where they go in flash
    checkpoint: int = 0  # where firmware has its verdict in r0 and its CRC in r1

    @property
    def size(self) -> int:
        return sum(len(each.content) for each in self.segments) or sum(map(len, self.files.values()))

    @property
    def application(self) -> str:
        return self.details.get("application", "link")

    @property
    def details(self) -> dict[str, str]:
        """The identity's version, target, model and build, and the CRC."""
        return dict(part.split("=") for part in self.identity.split()) | {"crc": f"{self.crc:08x}"}


def read_image(path: Path) -> Image:
    return _bundle(path) if path.is_dir() else _firmware(path)


def _content(path: Path) -> bytes:
    if path.stat().st_size > _LARGEST:
        raise GpmpcError(f"{path} is larger than {_LARGEST >> 20} MiB, so it is no part of a controller. {_AGAIN}")
    return path.read_bytes()


def _identity(path: Path, content: bytes) -> str:
    if found := _IDENTITY.search(content):
        return found[0].decode()
    raise GpmpcError(f"{path} does not say which build it is. {_AGAIN}")


def _firmware(path: Path) -> Image:
    content = _content(path)
    try:
        elf = ELFFile(io.BytesIO(content))
        symbols = {each.name: each["st_value"] for each in elf.get_section_by_name(".symtab").iter_symbols()}  # type: ignore[union-attr]
        segments = _segments(elf)
        start, seal, checkpoint = (symbols[name] for name in ("image_start", "image_seal", "firmware_checked"))
    except (ELFError, AttributeError, KeyError, ValueError, OverflowError, StopIteration):
        raise GpmpcError(f"{path} is not the ELF file of a build's firmware, or is damaged. {_AGAIN}") from None
    sealed = next((each.content[: seal + 4 - start] for each in segments if each.start == start), b"")
    crc = zlib.crc32(sealed[:-4] + bytes(4))
    if crc.to_bytes(4, "little") != sealed[-4:]:
        raise CheckError(f"{path} is damaged: its CRC is wrong. {_AGAIN}")
    digest = hashlib.sha256(content).hexdigest()
    return Image(path, _identity(path, sealed), digest, crc, {path.name: content}, segments, checkpoint & ~1)


def _segments(elf: ELFFile) -> tuple[Segment, ...]:
    """The sections that have content, at their load addresses. Those that touch are joined."""
    pieces = []
    for section in elf.iter_sections():
        if section["sh_flags"] & SH_FLAGS.SHF_ALLOC and section["sh_type"] != "SHT_NOBITS" and section["sh_size"]:
            home = next(each for each in elf.iter_segments("PT_LOAD") if each.section_in_segment(section))
            pieces.append(Segment(home["p_paddr"] + section["sh_offset"] - home["p_offset"], section.data()))
    joined: list[Segment] = []
    for piece in sorted(pieces, key=lambda each: each.start):
        if joined and joined[-1].end == piece.start:
            joined[-1] = Segment(joined[-1].start, joined[-1].content + piece.content)
        else:
            joined.append(piece)
    return tuple(joined)


def _bundle(folder: Path) -> Image:
    if not (folder / HASHES).is_file():
        raise GpmpcError(f"{folder} has no {HASHES}, so it is not a build's bundle. {_AGAIN}")
    files = {HASHES: _content(folder / HASHES)}
    for number, line in enumerate(files[HASHES].decode(errors="replace").splitlines(), start=1):
        if not (entry := re.fullmatch(r"([0-9a-f]{64})  ((?:\w[\w.+-]*/)*\w[\w.+-]*)", line, re.ASCII)):
            raise GpmpcError(f"{folder / HASHES}, line {number}: this is not a hash and a file's name. {_AGAIN}")
        digest, name = entry.groups()
        files[name] = _content(folder / name)
        if hashlib.sha256(files[name]).hexdigest() != digest:
            raise CheckError(f"{folder / name} is damaged: its hash is not the one in {HASHES}. {_AGAIN}")
    identity = _identity(folder, files.get("IDENTITY", b""))
    return Image(folder, identity, hashlib.sha256(files[HASHES]).hexdigest(), zlib.crc32(files[HASHES]), files)
