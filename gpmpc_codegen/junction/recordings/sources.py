"""Files as streams of bytes, whatever they are packed in. Nothing is unpacked onto the disk."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any

from gpmpc_codegen.errors import GpmpcError

MAX_BYTES = 4 << 30  # of one file, unpacked
MAX_ROWS = 20_000_000  # of one file, and of all the rows that are used
MAX_MEMBERS = 10_000  # of one archive

_DECOMPRESSORS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_UNREADABLE = {
    b"(\xb5/\xfd": "Zstandard",
    b"7z\xbc\xaf": "7-Zip",
    b"Rar!": "RAR",
    b"\xd0\xcf\x11\xe0": "the old Excel format",
}
_DAMAGE = (
    EOFError,
    OSError,
    RuntimeError,
    ValueError,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
    tarfile.TarError,
)

Opener = Callable[[], AbstractContextManager[IO[bytes]]]


@dataclass(frozen=True)
class Source:
    name: str  # as messages give it: a path, or an archive's path followed by a member's
    opener: Opener
    companions: tuple["Source", ...] = ()
    in_archive: bool = False

    def __str__(self) -> str:
        return self.name

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """Its content, decompressed."""
        with self.opener() as packed:
            stream = io.BufferedReader(_Watched(self.name, packed))
            start = stream.peek(8)
            unpack = next((each for mark, each in _DECOMPRESSORS.items() if start.startswith(mark)), None)
            yield io.BufferedReader(_Watched(self.name, unpack(stream))) if unpack else stream

    def head(self, count: int) -> bytes:
        with self.open() as stream:
            return stream.read(count)


class _Watched(io.RawIOBase):
    """Names the file if it turns out to be damaged or too large."""

    def __init__(self, name: str, stream: IO[bytes]) -> None:
        self._name, self._stream, self._position = name, stream, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        with _naming_damage(self._name):
            self._position = self._stream.seek(offset, whence)
        return self._position

    def readinto(self, buffer: Any) -> int:
        with _naming_damage(self._name):
            content = self._stream.read(len(buffer))
        self._position += len(content)
        _check_size(self._name, self._position)
        buffer[: len(content)] = content
        return len(content)


@contextmanager
def _naming_damage(name: object) -> Iterator[None]:
    try:
        yield
    except _DAMAGE as error:
        raise GpmpcError(f"{name}: it is damaged or cut short ({error}). Fetch or pack it again.") from None


def _check_size(name: object, size: int) -> None:
    if size > MAX_BYTES:
        raise GpmpcError(f"{name}: it holds more than the limit of {MAX_BYTES >> 30} GiB. Use a part of the recording.")


def check_row_count(name: object, count: int) -> None:
    if count > MAX_ROWS:
        raise GpmpcError(f"{name}: there are more rows than the limit of {MAX_ROWS:,}. Use a part of the recording.")


def refuse_pointer(source: Source) -> None:
    if source.head(64).removeprefix(codecs.BOM_UTF8).startswith(b"version https://git-lfs"):
        raise GpmpcError(
            f"{source}: the data was never downloaded, and this is only Git LFS's pointer to it. "
            "Run 'git lfs pull' in that repository, or download the file itself."
        )


def _is_companion(name: str, of: str) -> bool:
    """levelX keeps what NN_tracks.csv lacks in NN_recordingMeta.csv and NN_tracksMeta.csv."""
    found = re.match(r"(.*)tracks\.", of, re.IGNORECASE)
    return bool(found and re.match(rf"{re.escape(found[1])}(recording|tracks)meta\.", name, re.IGNORECASE))


def companion_files(path: Path) -> list[Path]:
    return sorted(other for other in path.parent.iterdir() if _is_companion(other.name, path.name))


def checked_size(path: Path) -> Path:
    _check_size(path, path.stat().st_size)
    return path


def sources_in(path: Path) -> Iterator[Source]:
    """The file, or an archive's members. Each can be opened until the next is asked for."""
    companions = tuple(Source(str(other), partial(io.FileIO, other)) for other in companion_files(path))
    source = Source(str(path), partial(io.FileIO, checked_size(path)), companions)
    start = source.head(512)
    if kind := next((kind for mark, kind in _UNREADABLE.items() if start.startswith(mark)), None):
        raise GpmpcError(f"{path}: it is in {kind}, which cannot be read. Save it as CSV, .xlsx, zip or gzip.")
    if start.startswith(b"PK\3\4"):
        with source.open() as stream:
            with _naming_damage(path):
                archive = zipfile.ZipFile(stream)
            listing = {each.filename: (each.file_size, each) for each in archive.infolist() if not each.is_dir()}
            if "xl/workbook.xml" in listing:
                _check_size(path, sum(size for size, _ in listing.values()))
                yield source
            else:
                yield from _members(path, listing, archive.open)
    elif start[257:262] == b"ustar":
        with source.open() as stream:
            with _naming_damage(path):
                tar = tarfile.TarFile(fileobj=stream)
                entries = {each.name: (each.size, each) for each in tar if each.isfile()}
                while stream.read(1 << 20):  # a compressed stream is checked only at its end
                    pass
            yield from _members(path, entries, tar.extractfile)
    else:
        yield source


def _members(path: Path, listing: dict[str, tuple[int, Any]], open_member: Callable[[Any], Any]) -> Iterator[Source]:
    if len(listing) > MAX_MEMBERS:
        raise GpmpcError(f"{path}: it has more files than the limit of {MAX_MEMBERS:,}. Pack the recordings alone.")

    def member(name: str, companions: tuple[Source, ...] = ()) -> Source:
        def opener() -> Any:
            with _naming_damage(f"{path}/{name}"):
                return open_member(listing[name][1])

        _check_size(f"{path}/{name}", listing[name][0])
        return Source(f"{path}/{name}", opener, companions, in_archive=True)

    notes = [name for name in listing if "meta." in name.lower()]
    for name in sorted(listing):
        if not PurePosixPath(name).name.startswith("."):  # macOS adds a hidden twin of each file
            yield member(name, tuple(member(other) for other in notes if _is_companion(other, name)))
