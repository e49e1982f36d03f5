"""SUMO's floating-car data (`sumo --fcd-output`), as XML or as a table."""

from array import array
from collections.abc import Collection

import numpy as np
import pandas as pd

from gpmpc_codegen.arrays import direction
from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.junction.recordings.road_users import with_types
from gpmpc_codegen.junction.recordings.rows import Reading, speed_ratio, speeds
from gpmpc_codegen.junction.recordings.sources import Source, check_row_count
from gpmpc_codegen.junction.recordings.table import Table
from gpmpc_codegen.junction.recordings.xml_files import clock_seconds, walk_xml

FORMAT = "SUMO FCD"

_LENGTH, _WIDTH = 5.0, 1.8  # SUMO's default passenger car
_DEGREES_BELOW = 1e-3  # of the distance that the speeds imply, or else in m/s
_PERSON = "person"


def fcd_prefix(names: Collection[str]) -> str | None:
    """What its columns' names begin with. SUMO takes that from the first row, which may be a person's."""
    if "timesteptime" in names:
        return next((tag for tag in ("vehicle", _PERSON) if all(tag + key in names for key in ("id", "x", "y"))), None)
    return "" if {"time", "id", "x", "y", "angle", "speed", "pos"} <= set(names) else None


def convert_fcd(table: Table, _: Reading) -> pd.DataFrame:
    prefix = fcd_prefix(table.header.names)
    assert prefix is not None

    def text(key: str) -> pd.Series:
        return table.text(prefix + key).astype(str) if table.has(prefix + key) else pd.Series("", table.cells.index)

    names, walks = text("id"), (text("lane") == "") & (text("edge") != "")
    rows = pd.DataFrame(
        {
            "track_id": names.mask(walks, f"{_PERSON} " + names).astype("category"),  # the two may share a name
            "type": text("type").mask(walks, _PERSON).astype("category"),
            "t": table.seconds("timestep_time" if prefix else "time"),
        }
    )
    for key in ("x", "y", "angle", "speed"):
        rows[key] = table.numbers(prefix + key) if table.has(prefix + key) else np.nan
    return rows[(names != "").to_numpy()]  # a step without vehicles has a row too


def parse_fcd(source: Source) -> pd.DataFrame:
    values, now = array("d"), np.nan
    agents: dict[tuple[str, str], int] = {}  # each name and type, numbered

    def visit(line: int, tag: str, attributes: dict[str, str]) -> None:
        nonlocal now
        if tag == "timestep":
            now = clock_seconds(attributes["time"])
            check_row_count(source, len(values) // 7)
        elif tag in ("vehicle", _PERSON):
            name = attributes["id"]
            agent = (name, attributes.get("type", "")) if tag == "vehicle" else (f"{_PERSON} {name}", tag)
            state = attributes["x"], attributes["y"], attributes.get("angle", "nan"), attributes.get("speed", "nan")
            values.extend((line, agents.setdefault(agent, len(agents)), now, *map(float, state)))

    walk_xml(source, visit, "Let SUMO write the whole file again, with its default attributes.")
    table = np.frombuffer(values).reshape(-1, 7)
    rows = pd.DataFrame(table[:, 2:], table[:, 0].astype(int), ["t", "x", "y", "angle", "speed"])
    for column, key in enumerate(("track_id", "type")):
        rows[key] = pd.Categorical([agent[column] for agent in agents])[table[:, 1].astype(int)]
    return rows


def finish_fcd(rows: pd.DataFrame, source: Source, reading: Reading) -> pd.DataFrame:
    """Positions are the front bumper's. Without an angle they stay so, in a column `at_front`."""
    if rows.empty:
        raise GpmpcError(f"{source}: there is no vehicle in it. Check the simulation's routes.")
    rows = _with_sizes(rows, source, reading)
    forward = direction(np.radians(90 - rows.pop("angle").to_numpy()))  # the angle runs clockwise from north
    rows[["vx", "vy"]] = rows.pop("speed").to_numpy()[:, None] * forward
    # Nothing else marks a file that was written with --fcd-output.geo, but its speeds are still in m/s.
    implied, stated = speeds(rows)
    if 0 < (speed_ratio(implied, stated) or np.nanmax(implied, initial=0)) < _DEGREES_BELOW:
        rows[["x", "y"]] = reading.to_utm(source, rows[["x", "y"]].to_numpy())
    if np.isnan(forward).any():
        return rows.assign(at_front=True)
    rows[["x", "y"]] -= rows[["length"]].to_numpy() / 2 * forward
    return rows


def _with_sizes(rows: pd.DataFrame, source: Source, reading: Reading) -> pd.DataFrame:
    rows = with_types(rows.assign(length=np.nan, width=np.nan), rows["type"], reading.settings)
    rows = rows.fillna({"length": _LENGTH, "width": _WIDTH})
    kinds = rows[rows["motorised"]].groupby("type", observed=True)[["length", "width"]].first()
    if len(kinds) > 1 and (guessed := [each for each in kinds.itertuples() if each[0] not in reading.settings.types]):
        sizes = ", ".join(f"'{name}' as {length:g} m by {width:g} m" for name, length, width in guessed[:8])
        reading.note(source, f"it has no sizes, so it takes {sizes}. Say what they are under [recordings.types].")
    return rows
