"""Keeping the rows that can be used, counting the others, and refusing units that make no sense."""

import numpy as np
import pandas as pd

from gpmpc_codegen.arrays import Indices, Mask, norm
from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.junction.recordings.rows import Reading, speed_ratio, speeds

FASTEST = 45.0  # m/s

_LARGEST_TIME = 1e19
_LARGEST_DISTANCE = 1e13
_JITTER = 3.0  # m
_LONGEST_EXCURSION = 2.5  # s
_SLOWEST = 0.5  # m/s, for the fast end of a whole file
_USUAL_FASTEST = 28.0  # m/s: about 100 km/h, or a town's traffic in feet
_LONGEST_USUAL_VEHICLE = 13.0  # m: a bus, or a car in feet
_COARSE_STEP = 0.3  # s
_SPEEDS_AGREE_WITHIN = 1.5  # a factor, below that of miles an hour


def usable_rows(place: str, rows: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """Ordered by recording, track and time."""
    keys = [key for key in ("recording", "track_id") if key in rows]

    def keep(wanted: pd.Series, reason: str) -> pd.DataFrame:
        reading.left_out[reason] += int((~wanted).sum())
        return rows if wanted.all() else rows[wanted.to_numpy()]

    placed = (
        (rows["t"].abs() < _LARGEST_TIME)
        & (rows["x"].abs() < _LARGEST_DISTANCE)
        & (rows["y"].abs() < _LARGEST_DISTANCE)
    )
    rows = keep(placed & (rows["track_id"] != ""), "rows without an id, a time or a position")
    if "motorised" in rows:
        motorised = rows.pop("motorised").to_numpy()
        others = rows.loc[~motorised, [*keys, "type"]].drop_duplicates(keys)
        reading.left_out["tracks of pedestrians and cyclists"] += len(others)
        reading.types_left_out.update(others["type"])
        rows = rows[motorised].drop(columns="type")
    if area := reading.settings.area:
        inside = rows["x"].between(area[0], area[2]) & rows["y"].between(area[1], area[3])
        rows = keep(inside, "rows outside recordings.area")
    rows = rows.sort_values([*keys, "t"], kind="stable")
    rows = keep(~_as_previous(rows, [*keys, "t", "x", "y"]), "repeated rows")
    if (clash := _as_previous(rows, [*keys, "t"])).any():
        row = rows.iloc[int(np.argmax(clash))]
        raise GpmpcError(
            f"{place} {row.name}: track '{row['track_id']}' is in two places at t = {row['t']}. "
            "Give each vehicle its own id, and write times with enough decimals."
        )
    return keep(~_lost_fixes(rows, keys), "rows at which the position jumps away and back, or to 0, 0")


def _lost_fixes(rows: pd.DataFrame, keys: list[str]) -> pd.Series:
    times, positions = rows["t"].to_numpy(), rows[["x", "y"]].to_numpy()
    goes_on, lost = _as_previous(rows, keys).to_numpy(), np.zeros(len(rows), dtype=bool)
    at_zero = (positions == 0).all(axis=1)

    def jumps(before: Indices, after: Indices) -> Mask:
        """Even a short way to exactly 0, 0 is suspect."""
        moved, reach = norm(positions[after] - positions[before]), FASTEST * (times[after] - times[before])
        return moved > np.where(at_zero[before] | at_zero[after], 1 + reach / 2, _JITTER + reach)

    later = np.flatnonzero(goes_on)
    starts = np.union1d(np.flatnonzero(~goes_on), later[jumps(later - 1, later)])
    ends = np.append(starts[1:], len(rows))[: len(starts)]
    entered, left = goes_on[starts], np.append(goes_on, False)[ends]
    for first, end, both in zip(*(each[entered | left] for each in (starts, ends, entered & left)), strict=True):
        brief = both and times[end] - times[first] < _LONGEST_EXCURSION and not lost[first - 1]
        lost[first:end] = at_zero[first:end].all() or (brief and not jumps(np.array(first - 1), np.array(end)))
    return pd.Series(lost, rows.index)


def _as_previous(rows: pd.DataFrame, columns: list[str]) -> pd.Series:
    same = np.ones(len(rows), dtype=bool)
    same[:1] = False
    for column in columns:
        values = (rows[column].cat.codes if rows[column].dtype == "category" else rows[column]).to_numpy()
        same[1:] &= values[1:] == values[:-1]
    return pd.Series(same, rows.index)


def check_units(name: str, rows: pd.DataFrame, reading: Reading, dataset: str | None) -> None:
    """A `dataset` has its publisher's units, whatever the settings say."""
    implied, stated = speeds(rows)
    if len(implied) == 0:
        raise GpmpcError(f"{name}: every track has a single row. Check that track_id names the vehicle, not the row.")
    fast, cure = float(np.quantile(implied, 0.98)), "Say which under [recordings.units] in gpmpc.toml, or with --set"
    if dataset:
        cure = (
            f"It is taken for {dataset}, in its publisher's units. For a table of your own, name its columns under "
            "[recordings.columns], and give all of its units, as with --set"
        )
    found = f"{name}: its faster vehicles move at {fast:.3g} m/s, which is implausible at an intersection."
    if fast < _SLOWEST:
        if fast < 1e-3 and rows["x"].abs().max() <= 180 and rows["y"].abs().max() <= 90:
            raise GpmpcError(f"{found} Perhaps x and y are longitude and latitude. {cure} units.position=degrees.")
        raise GpmpcError(
            f"{found} Perhaps t is in milliseconds or frames. {cure} units.time=ms or units.frame_rate=25."
        )
    feet = f"Perhaps x and y are in feet, centimetres or millimetres. {cure} units.position=ft."
    if fast > FASTEST:
        raise GpmpcError(f"{found} {feet}")
    if "length" in rows and (length := rows["length"].median()) > _LONGEST_USUAL_VEHICLE:
        raise GpmpcError(
            f"{name}: its usual vehicle is {length:.3g} m long. Perhaps it is in feet. "
            f"{cure} units.position=ft or units.size=ft."
        )
    if (step := float(np.median((steps := np.diff(rows["t"]))[steps > 0]))) > _COARSE_STEP:
        reading.note(
            name,
            f"its samples are {step:.2g} s apart, and the motion between them is interpolated. "
            "Record at 10 Hz or more if you can; in SUMO, with --step-length 0.1.",
        )
    if fast > _USUAL_FASTEST:
        reading.note(name, f"its faster vehicles move at {3.6 * fast:.0f} km/h. {feet}")
    if (
        ratio := speed_ratio(implied, stated)
    ) is not None and not 1 / _SPEEDS_AGREE_WITHIN < ratio < _SPEEDS_AGREE_WITHIN:
        raise GpmpcError(
            f"{name}: its positions move {ratio:.3g} times as fast as its velocities say. "
            f"Perhaps those are in km/h or mph, or t is not in seconds. {cure} units.speed=km/h."
        )
