"""The file of labels, which `inspect --labels` writes, a user corrects, and `recordings.labels` reads back."""

import csv
import io
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import count
from pathlib import Path

from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.junction.recordings.reading import Recordings
from gpmpc_codegen.junction.recordings.sources import Source, sources_in
from gpmpc_codegen.junction.recordings.table import NoTableError, Table, tidy
from gpmpc_codegen.junction.recordings.tables import read_tables
from gpmpc_codegen.progress import log
from gpmpc_codegen.storage import write_atomically

_COLUMNS = "file", "track_id", "approach", "intention"
_OCCURRENCE = "occurrence"  # only where a file's name and an id do not tell two vehicles apart

Key = tuple[str, str, int]


def _listed(recordings: Recordings) -> dict[Key, int]:
    """The track that each row stands for. Of one that was split, that is its longest piece."""
    longest: dict[tuple[int, str], int] = {}
    tracks = recordings.tracks
    for index, track in enumerate(tracks):
        best = longest.setdefault((track.recording, track.written_id), index)
        if len(track.trail_samples) > len(tracks[best].trail_samples):
            longest[track.recording, track.written_id] = index
    seen: Counter[tuple[str, str]] = Counter()
    listed = {}
    for (recording, name), index in longest.items():
        file = Path(recordings.clocks[recording].file).name
        seen[file, name] += 1
        listed[file, name, seen[file, name]] = index
    return listed


def write_labels(recordings: Recordings, path: Path) -> None:
    listed, text = _listed(recordings), io.StringIO()
    width = len(_COLUMNS) + any(occurrence > 1 for *_, occurrence in listed)
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow((*_COLUMNS, _OCCURRENCE)[:width])
    for (file, name, occurrence), index in listed.items():
        track = recordings.tracks[index]
        labels = (track.approach, track.intention) if track.approach and track.intention else ("", "")
        writer.writerow((file, name, *labels, occurrence)[:width])
    # Without a byte-order mark, it would be read back in the recordings' encoding.
    content = text.getvalue().encode("ascii" if text.getvalue().isascii() else "utf-8-sig", errors="replace")
    if path.is_file() and path.stat().st_size and path.read_bytes() != content:
        try:
            _tables(path, None)
        except GpmpcError:
            raise GpmpcError(f"{path} exists, and is not a file of labels. Choose another name.") from None
        kept = next(each for number in count(1) if not (each := path.with_name(f"{path.name}.{number}")).exists())
        write_atomically(kept, path.read_bytes())
        log.warning("%s held other labels. They are kept in %s.", path, kept.name)
    write_atomically(path, content)


def with_corrections(recordings: Recordings, path: Path, encoding: str | None) -> Recordings:
    """A row with empty labels unlabels its track. A track without a row keeps what it has."""
    listed, tracks = _listed(recordings), list(recordings.tracks)
    files, given, matched = {file for file, *_ in listed}, dict[Key, tuple[str, str]](), 0
    foreign: Counter[str] = Counter()
    for table in _tables(path, encoding):
        numbers = table.numbers(_OCCURRENCE) if table.has(_OCCURRENCE) else [1] * len(table.cells)
        columns = (table.text(name) if name in _COLUMNS[:2] else table.labels(name) for name in _COLUMNS)
        for line, number, file, name, *labels in zip(table.cells.index, numbers, *columns, strict=True):
            key, place = (file, name, int(number) if 1 <= number < 1e9 else 1), f"{table.header.place} {line}"
            if file not in files:
                foreign[file] += 1
                continue
            _check_row(place, key, labels, listed)
            if given.setdefault(key, (labels[0], labels[1])) != tuple(labels):
                raise GpmpcError(f"{place}: track '{name}' of {file} has other labels further up. Keep one row.")
            tracks[listed[key]] = tracks[listed[key]].labelled(labels[0] or None, labels[1] or None)
            matched += 1
    if not matched:
        raise GpmpcError(
            f"{path}: no row names one of the recordings, such as '{min(files)}'. "
            "Write it with 'gpmpc inspect --labels FILE', and correct that."
        )
    notes = [
        f"{path.name}: {rows} rows are for '{file}', which is not among the recordings."
        for file, rows in foreign.items()
    ]
    for note in notes:
        log.warning(note)
    return replace(recordings, tracks=tuple(tracks), notes=(*recordings.notes, *notes))


def _check_row(place: str, key: Key, labels: Sequence[str], listed: Collection[Key]) -> None:
    if key not in listed:
        raise GpmpcError(f"{place}: no motor vehicle of {key[0]} has the id '{key[1]}'. Correct or remove the row.")
    if bool(labels[0]) != bool(labels[1]):
        raise GpmpcError(f"{place}: give both an approach and an intention, or leave both empty.")


def _tables(path: Path, encoding: str | None) -> list[Table]:
    def tables_of(source: Source) -> list[Table]:
        return list(read_tables(source, lambda names: all(tidy(each) in names for each in _COLUMNS), encoding))

    try:
        return [table for source in sources_in(path) for table in tables_of(source)]
    except NoTableError as error:
        raise GpmpcError(f"{path}: labels need the columns {', '.join(_COLUMNS)}; {error}.") from None
