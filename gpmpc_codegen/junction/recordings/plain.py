"""The plain table, and any other table through the columns and units that gpmpc.toml gives."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from gpmpc_codegen.arrays import direction, left_of, norm
from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.junction.recordings.road_users import with_types
from gpmpc_codegen.junction.recordings.rows import FOOT, Reading
from gpmpc_codegen.junction.recordings.table import Table, tidy
from gpmpc_codegen.junction.settings import Columns, RecordingSettings, Units

REQUIRED = ("track_id", "t", "x", "y")
_DEGREES = (("longitude", "latitude"), ("lon", "lat"), ("lng", "lat"))
_SECONDS = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_METRES = {"m": 1.0, "metres": 1.0, "meters": 1.0, "cm": 1e-2, "mm": 1e-3, "ft": FOOT, "feet": FOOT}
_SPEEDS = {f"{name}/s": size for name, size in _METRES.items()} | {"km/h": 1 / 3.6, "mph": 0.44704}


def plain_layout(names: Collection[str], settings: RecordingSettings) -> tuple[dict[str, str], Units] | None:
    """Which of a header's columns hold what, and in which units; None if it lacks one that is needed.

    The settings' units go with the settings' columns, so a plain file can stand beside mapped ones.
    """
    usual, mapped = {key: key for key in Columns.model_fields}, settings.columns.model_dump(exclude_none=True)
    degrees = settings.units.model_copy(update={"position": "degrees"})
    candidates = [
        (usual | mapped, settings.units),
        (usual, Units()),
        *((usual | mapped | {"x": x, "y": y}, degrees) for x, y in _DEGREES),
    ]
    for columns, units in candidates:
        if all(tidy(columns[key]) in names for key in REQUIRED):
            return {key: name for key, name in columns.items() if tidy(name) in names or mapped.get(key) == name}, units
    return None


def missing_columns(names: Collection[str], settings: RecordingSettings) -> list[str]:
    wanted = [getattr(settings.columns, key) or key for key in REQUIRED]
    return [name for name in wanted if tidy(name) not in names]


def convert_plain(table: Table, reading: Reading) -> pd.DataFrame:
    layout, file = plain_layout(table.header.names, reading.settings), table.header.place.rpartition(",")[0]
    assert layout is not None
    columns, units = layout
    if absent := [key for key, name in columns.items() if not table.has(name)]:
        raise GpmpcError(f"{file}: it has no column '{columns[absent[0]]}'. Correct recordings.columns.{absent[0]}.")
    if ("vx" in columns) != ("vy" in columns):
        raise GpmpcError(f"{file}: it has only one of the columns vx and vy. Give both or neither.")

    def scale(key: str, setting: str, known: dict[str, float], usual: str) -> float:
        """The settings' unit, or else the header's."""
        unit = getattr(units, setting) or table.header.units.get(tidy(columns[key]), usual).lower()
        if unit not in known:
            raise GpmpcError(
                f"{file}: the unit '{unit}' of '{columns[key]}' is unknown. Set recordings.units.{setting}."
            )
        return known[unit]

    tick = 1 / units.frame_rate if units.frame_rate else scale("t", "time", _SECONDS, "s")
    rows = pd.DataFrame({"track_id": table.text(columns["track_id"]), "t": table.seconds(columns["t"], tick)})
    in_degrees = units.position == "degrees"
    length = "m" if in_degrees else units.position or "m"
    for key in ("x", "y"):
        rows[key] = table.numbers(columns[key]) * (1.0 if in_degrees else scale(key, "position", _METRES, "m"))
    for key in {"vx", "vy"} & set(columns):
        rows[key] = table.numbers(columns[key]) * scale(key, "speed", _SPEEDS, f"{length}/s")
    for key in {"length", "width"} & set(columns):
        rows[key] = table.numbers(columns[key]) * scale(key, "size", _METRES, length)
    unit_of = {key: table.header.units.get(tidy(name)) for key, name in columns.items()}
    is_unmarked = "length" in columns and not (unit_of["length"] or units.size or units.position)
    if is_unmarked and scale("x", "position", _METRES, "m") != 1:
        doubt = f"its positions are in {unit_of['x']}, and its sizes are taken to be in metres."
        reading.note(file, f"{doubt} Say what they are in recordings.units.size.")
    for key in {"approach", "intention"} & set(columns):
        rows[key] = table.labels(columns[key])
    if "agent_type" in columns:
        rows = with_types(rows, table.text(columns["agent_type"]), reading.settings)
    return _projected(rows, file, reading) if in_degrees and rows[["x", "y"]].notna().any().all() else rows


def _projected(rows: pd.DataFrame, file: str, reading: Reading) -> pd.DataFrame:
    degrees = rows[["x", "y"]].to_numpy(copy=True)
    rows[["x", "y"]] = metres = reading.to_utm(file, degrees)
    if "vx" in rows:  # they point east and north, and the grid's north is up to 3 degrees off
        north = reading.to_utm(file, degrees + 1e-5 * direction(np.pi / 2)) - metres
        north /= norm(north)[:, None]
        rows[["vx", "vy"]] = rows[["vy"]].to_numpy() * north - rows[["vx"]].to_numpy() * left_of(north)
    return rows
