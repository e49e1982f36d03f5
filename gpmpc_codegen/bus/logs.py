"""Logs of a bus, in any format that python-can reads."""

import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

import can

from gpmpc_codegen.errors import GpmpcError, require_extra
from gpmpc_codegen.storage import write_atomically


def read_log(path: Path) -> Iterator[can.Message]:
    """Its data frames."""
    if not path.is_file():
        raise GpmpcError(f"{path} does not exist. Name a log of the bus: MF4, BLF or ASC.")
    if (ending := path.suffix.lower()) == ".mf4":
        require_extra("A log in MF4", "mf4", "asammdf")
    count = 0
    try:
        with _reader(path, ending) as reader:
            for count, frame in enumerate(reader, start=1):  # noqa: B007
                if not (frame.is_error_frame or frame.is_remote_frame):
                    yield frame
    except Exception as error:  # each format's parser has its own
        place = f" after its frame {count:,}" if count else ""
        raise GpmpcError(
            f"{path} cannot be read{place}: {str(error) or type(error).__name__}. "
            "Export it again as MF4, BLF or ASC, with the raw frames."
        ) from None


def _reader(path: Path, ending: str) -> can.io.generic.MessageReader:
    if ending != ".asc":
        return can.LogReader(path)
    with path.open("rb") as file:
        is_wide = file.read(2) in (b"\xff\xfe", b"\xfe\xff")
    # Only comments and names hold anything but ASCII, in whatever encoding the logger's computer had.
    return can.ASCReader(path.open(encoding="utf-16" if is_wide else "utf-8-sig", errors="replace"))


def write_log(path: Path, frames: Iterable[can.Message]) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        with can.Logger(draft := Path(scratch) / path.name) as logger:
            for frame in frames:
                logger.on_message_received(frame)
        write_atomically(path, draft.read_bytes())
