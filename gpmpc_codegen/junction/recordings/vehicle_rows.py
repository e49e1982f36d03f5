"""Tables with one row for each vehicle, whose last columns repeat for each sample: pNEUMA's and DataFromSky's."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.junction.recordings.sources import check_row_count
from gpmpc_codegen.junction.recordings.table import ROWS_AT_ONCE, Header, Table, tidy

PNEUMA = "track_id traveled_d avg_speed lat lon time"
_OPENING = re.compile(r"\s*trajectory\s*\(", re.IGNORECASE)  # DataFromSky puts the repeated columns in brackets


def first_repeated(names: Sequence[str]) -> int | None:
    """The index of the first column that repeats, or None for a table with one row for each sample."""
    keys = [tidy(name) for name in names]
    if all(tidy(name) in keys for name in PNEUMA.split()):
        return min(keys.index("lat"), keys.index("lon"))
    return next((index for index, name in enumerate(names) if _OPENING.match(name)), None)


def unfolded(place: str, number: int, written: Sequence[str], rows: Iterable[Sequence[Any]]) -> Iterator[Table]:
    """One row for each sample, indexed by its vehicle's line. `written` is the header, on the line `number`."""
    first = first_repeated(written) or 0
    names = [_OPENING.sub("", name).strip() for name in _filled(written)]
    if names[-1].count(")") > names[-1].count("("):
        names = list(_filled([*names[:-1], names[-1].removesuffix(")")]))
    header, width = Header.of(place, number, names), len(names) - first
    last_needed = next((index for index, key in enumerate(header.names) if key == "time"), len(names) - 1)
    pieces, lines, joints, done = list[Any](), list[int](), list[int](), 0

    def table() -> Table:
        index = np.repeat(lines, [len(each) for each in pieces])
        cells = np.vstack([np.empty((0, len(names)), dtype=object), *pieces])
        return Table(header, pd.DataFrame(cells, index, list(header.names), dtype=object), tuple(joints))

    for line, row in enumerate(map(_filled, rows), start=number + 1):
        if row and tidy(str(row[0])) == tidy(written[0]):
            joints.append(line)
        elif len(row) > first:
            padding = -(len(row) - first) % width  # the last sample's last cells may be empty
            if padding >= len(names) - last_needed:
                raise GpmpcError(
                    f"{place} {line}: its last sample has no '{names[last_needed]}'. Export the file again: it is cut "
                    "short, or a spreadsheet has dropped the columns that it cannot hold."
                )
            cells = np.array([*row, *[""] * padding], dtype=object)
            count = (len(cells) - first) // width
            pieces.append(np.hstack([np.tile(cells[:first], (count, 1)), cells[first:].reshape(count, width)]))
            lines.append(line)
            check_row_count(place.rpartition(",")[0], done + count)
            if (done + count) // ROWS_AT_ONCE > done // ROWS_AT_ONCE:
                yield table()
                pieces, lines, joints = [], [], []
            done += count
    yield table()


def _filled(cells: Sequence[Any]) -> Sequence[Any]:
    """Without the empty cells at the end, with which a spreadsheet pads its rows."""
    end = len(cells)
    while end and (cells[end - 1] is None or not str(cells[end - 1]).strip()):
        end -= 1
    return cells[:end]
