"""The table layouts that are recognised, each turned into the columns of the plain table."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.recordings.sumo import is_fcd, read_fcd
from gpmpc_codegen.recordings.table import Table, read_table


@dataclass(frozen=True)
class Format:
    """`convert` gives track_id, t, x, y and any of vx, vy, length, width, approach, intention, motorised."""

    name: str
    signature: tuple[str, ...]
    convert: Callable[[Table], pd.DataFrame]


def _plain(table: Table) -> pd.DataFrame:
    if table.has("vx") != table.has("vy"):
        raise GpmpcError(f"{table.path}: it has only one of the columns vx and vy. Give both or neither.")
    texts = {name: table.text(name) for name in ("track_id", "approach", "intention") if table.has(name)}
    numbers = {name: table.numbers(name) for name in ("t", "x", "y", "vx", "vy", "length", "width") if table.has(name)}
    return pd.DataFrame(texts | numbers)


_DLR_COLUMNS = {
    "x": "center_easting",
    "y": "center_northing",
    "vx": "velocity_easting",
    "vy": "velocity_northing",
    "length": "dimension_length",
    "width": "dimension_width",
}


def _dlr_ut(table: Table) -> pd.DataFrame:
    stamps = pd.to_datetime(table.text("timestamp"), format="ISO8601", utc=True, errors="coerce")
    table.refuse(stamps.isna(), "timestamp", "an ISO 8601 time")
    rows = pd.DataFrame({"track_id": table.text("id"), "t": (stamps - stamps.min()).dt.total_seconds()})
    for name, column in _DLR_COLUMNS.items():
        if table.has(column):
            rows[name] = table.numbers(column)
    classes = {name: table.numbers(name) for name in table.cells if name.startswith("classifications_")}
    if classes:
        likeliest = pd.DataFrame(classes, index=rows.index).fillna(0).groupby(rows["track_id"]).transform("mean")
        rows["motorised"] = ~np.isin(
            likeliest.idxmax(axis=1), ["classifications_pedestrian", "classifications_bicycle"]
        )
    return rows


FORMATS = (
    Format("plain", ("track_id", "t", "x", "y"), _plain),
    Format("DLR-UT", ("timestamp", "id", "center_easting", "center_northing"), _dlr_ut),
)


def _format_of(columns: Collection[str]) -> Format | None:
    return next((layout for layout in FORMATS if all(name in columns for name in layout.signature)), None)


def read_rows(path: Path) -> tuple[str, pd.DataFrame]:
    """The name of a file's format, and its rows in seconds and metres, indexed by line."""
    if is_fcd(path):
        return "SUMO FCD", read_fcd(path)
    expected = "A recording needs the columns track_id, t, x, y (seconds and metres), or to be from DLR-UT or SUMO."
    table = read_table(path, lambda names: _format_of(names) is not None, expected)
    if table.cells.empty:
        raise GpmpcError(f"{path}: there are no rows under the header. Export the recording again.")
    layout = _format_of(table.cells.columns)
    assert layout is not None
    return layout.name, layout.convert(table)
