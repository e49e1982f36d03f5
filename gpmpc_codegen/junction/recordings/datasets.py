"""The public datasets' tables. Each `convert_` function takes some rows; each `finish_` function sees them all."""

from dataclasses import replace

import pandas as pd

from gpmpc_codegen.arrays import norm
from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.junction.recordings.plain import convert_plain, plain_layout
from gpmpc_codegen.junction.recordings.road_users import with_types
from gpmpc_codegen.junction.recordings.rows import FOOT, Reading, speed_ratio, speeds
from gpmpc_codegen.junction.recordings.sources import Source
from gpmpc_codegen.junction.recordings.table import NoTableError, Table, tidy
from gpmpc_codegen.junction.recordings.tables import read_tables

_DRONE_SURVEY_COLUMNS = {"time": "t", "type": "agenttype", "tracklength": "length", "trackwidth": "width"}
_NGSIM_FRAME = 0.1  # s
_LARGEST_BICYCLE = 2.5, 1.2  # m
_FASTEST_BICYCLE = 9.0  # m/s


def _rows(table: Table, track: str, scale: float = 1.0, **columns: str) -> pd.DataFrame:
    numbers = {key: scale * table.numbers(name) for key, name in columns.items() if table.has(name)}
    return pd.DataFrame({"track_id": table.text(track), **numbers})


def convert_dlr_ut(table: Table, _: Reading) -> pd.DataFrame:
    rows = _rows(
        table,
        "id",
        x="center_easting",
        y="center_northing",
        vx="velocity_easting",
        vy="velocity_northing",
        length="dimension_length",
        width="dimension_width",
    )
    classes = {name: table.numbers(name) for name in table.cells if name.startswith("classifications")}
    return rows.assign(
        t=table.seconds("timestamp"), **{name: column.astype("float32") for name, column in classes.items()}
    )


def finish_dlr_ut(rows: pd.DataFrame, source: Source, reading: Reading) -> pd.DataFrame:
    """A class is a probability in each row. A track has the one that is likeliest on average."""
    if classes := [name for name in rows if name.startswith("classifications")]:
        likeliest = rows.groupby("track_id", observed=True)[classes].mean().fillna(0).idxmax(axis=1)
        rows = _typed_by_track(rows.drop(columns=classes), likeliest.str.removeprefix("classifications"), reading)
    return rows


def _typed_by_track(rows: pd.DataFrame, types: pd.Series, reading: Reading) -> pd.DataFrame:
    """`types` is indexed by id."""
    named = dict(zip(types.index, types, strict=True))
    each = pd.Categorical([named.get(name, "") for name in rows["track_id"].cat.categories])
    return with_types(rows, pd.Series(each[rows["track_id"].cat.codes.to_numpy()], rows.index), reading.settings)


def convert_interaction(table: Table, reading: Reading) -> pd.DataFrame:
    """SinD has the same columns."""
    rows = _rows(table, "track_id", x="x", y="y", vx="vx", vy="vy", length="length", width="width")
    rows["t"] = table.seconds("timestamp_ms", 1e-3)
    if table.has("agent_type"):
        rows = with_types(rows, table.text("agent_type"), reading.settings)
    return rows.assign(recording=table.text("case_id")) if table.has("case_id") else rows


def convert_levelx(table: Table, _: Reading) -> pd.DataFrame:
    """`t` counts frames until `finish_levelx`."""
    rows = _rows(
        table,
        "trackId",
        t="frame",
        x="xCenter",
        y="yCenter",
        vx="xVelocity",
        vy="yVelocity",
        length="length",
        width="width",
    )
    return rows.assign(recording=table.text("recordingId")) if table.has("recordingId") else rows


def finish_levelx(rows: pd.DataFrame, source: Source, reading: Reading) -> pd.DataFrame:
    if (about := _companion(source, reading, "frameRate")) is not None:
        rate = about.numbers("frameRate")[0]
        about.refuse(pd.Series(not 0 < rate < 1e4, about.cells.index), "frameRate", "a frame rate")
        is_chosen = True
        if about.has("locationId"):
            rows["site"] = pd.Series(site := about.text("locationId").iloc[0], rows.index, "category")
            is_chosen = (reading.settings.site or site).lower() == site.lower()
        if is_chosen and about.has("xUtmOrigin", "yUtmOrigin"):
            reading.utm_origin = float(about.numbers("xUtmOrigin")[0]), float(about.numbers("yUtmOrigin")[0])
    elif ratio := speed_ratio(*speeds(rows)):
        rate = round(1 / ratio) if abs(1 / ratio - round(1 / ratio)) < 0.005 / ratio else 1 / ratio
        reading.note(
            source, f"it has no recordingMeta file beside it. Its velocities imply {rate:.4g} frames a second."
        )
    else:
        raise GpmpcError(f"{source}: its frame rate is unknown. Put its NN_recordingMeta.csv beside it.")
    if (kinds := _companion(source, reading, "trackId", "class")) is not None:
        rows = _typed_by_track(rows, kinds.text("class").set_axis(kinds.text("trackId")), reading)
    elif "length" in rows:
        rows = _typed_by_track(rows, _types_by_size(rows), reading)
        reading.note(
            source, "it has no tracksMeta file beside it. Small, slow tracks are taken for pedestrians and cyclists."
        )
    return rows.assign(t=rows["t"] / rate)


def _types_by_size(rows: pd.DataFrame) -> pd.Series:
    """inD and uniD give two-wheelers and pedestrians no size, and rounD gives them their own."""
    known = rows.reindex(columns=["length", "width", "vx", "vy"]).fillna(0)
    each = known.assign(speed=norm(known[["vx", "vy"]].to_numpy())).groupby(rows["track_id"], observed=True).max()
    small = (each["length"] <= _LARGEST_BICYCLE[0]) & (each["width"] <= _LARGEST_BICYCLE[1])
    slow = (each["speed"] <= _FASTEST_BICYCLE) | (each["length"] == 0)
    return pd.Series("car", each.index).mask(small, "motorcycle").mask(small & slow, "pedestrian or bicycle")


def is_levelx_companion(names: list[str]) -> bool:
    return tidy("frameRate") in names or {tidy("trackId"), tidy("initialFrame")} <= set(names)


def _companion(source: Source, reading: Reading, *columns: str) -> Table | None:
    for companion in source.companions:
        try:
            tables = list(
                read_tables(
                    companion, lambda names: all(tidy(each) in names for each in columns), reading.settings.encoding
                )
            )
        except NoTableError:
            continue
        if len(cells := pd.concat([table.cells for table in tables])):
            return Table(tables[0].header, cells)
    return None


def convert_drone_survey(table: Table, reading: Reading) -> pd.DataFrame:
    """pNEUMA's and DataFromSky's samples, which are the plain table's under other names."""
    plain = {old: new for old, new in _DRONE_SURVEY_COLUMNS.items() if new not in table.header.names}
    names, units = (
        {plain.get(key, key): each[key] for key in each} for each in (table.header.names, table.header.units)
    )
    if units.get("x") in ("px", "deg") or not plain_layout(names, reading.settings):
        raise GpmpcError(
            f"{table.header.place.rpartition(',')[0]}: its samples need a time, and x and y in metres. "
            "Georegister the video, and export the trajectories in UTM."
        )
    header = replace(table.header, names=names, units=units)
    return convert_plain(Table(header, table.cells.rename(columns=plain)), reading)


def convert_ngsim(table: Table, _: Reading) -> pd.DataFrame:
    rows = _rows(table, "Vehicle_ID", FOOT, x="Local_X", y="Local_Y", length="v_length", width="v_Width")
    rows["t"] = table.seconds("Global_Time", 1e-3)
    for key, column in (("frame", "Frame_ID"), ("frames", "Total_Frames")):
        if table.has(column):
            rows[key] = table.numbers(column)
    return rows.assign(site=table.text("Location")) if table.has("Location") else rows


def finish_ngsim(rows: pd.DataFrame, source: Source, reading: Reading) -> pd.DataFrame:
    if "frame" in rows and 2 * rows["t"].nunique() < rows["frame"].nunique():
        rows["t"] = _NGSIM_FRAME * rows["frame"]
        reading.note(source, "Global_Time has lost its digits, as in a spreadsheet, so Frame_ID is the clock.")
    if "frames" in rows:  # an id is given out again in each period of the study, and the periods overlap
        use = rows.groupby("track_id", observed=True)["frames"].rank(method="dense").fillna(1).astype(int)
        if (use > 1).any():
            rows["track_id"] = (rows["track_id"].astype(str) + ("/" + use.astype(str)).where(use > 1, "")).astype(
                "category"
            )
    return rows.drop(columns=["frame", "frames"], errors="ignore").assign(at_front=True)
