"""From files to tracks, with a count of everything that was left out."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from gpmpc_codegen.arrays import norm
from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.progress import log
from gpmpc_codegen.recordings.formats import read_rows
from gpmpc_codegen.recordings.tracks import DEFAULT_LENGTH, DEFAULT_WIDTH, Track, sample

_LONGEST_GAP = 1.0  # s, or three of the file's own steps if that is more
_LONGEST_TRACK = 7200.0  # s
_LARGEST_VALUE = 1e13
_PLAUSIBLE_SPEEDS = (0.5, 45.0)  # m/s, for the fast end of a whole file


@dataclass(frozen=True)
class Recordings:
    tracks: tuple[Track, ...]
    formats: tuple[str, ...]  # one for each file
    left_out: dict[str, int]  # how many, by reason


def read_recordings(files: Sequence[Path], period: float) -> Recordings:
    tracks: list[Track] = []
    formats = []
    left_out: Counter[str] = Counter()
    for number, path in enumerate(files):
        log.info("Reading %s", path.name)
        layout, rows = read_rows(path)
        rows = _usable_rows(path, rows, left_out)
        step = _check_units(path, rows)
        # Ids restart in each file.
        rows["track_id"] = (f"{number + 1}:" if len(files) > 1 else "") + rows["track_id"]
        tracks.extend(_tracks(path, rows, number, max(_LONGEST_GAP, 3 * step), period, left_out))
        formats.append(layout)
    if not tracks:
        raise GpmpcError(f"{files[0]}: no track lasts three sampling periods. Check the columns track_id and t.")
    return Recordings(tuple(tracks), tuple(formats), dict(+left_out))


def _usable_rows(path: Path, rows: pd.DataFrame, left_out: Counter[str]) -> pd.DataFrame:
    complete = (rows[["t", "x", "y"]].abs() < _LARGEST_VALUE).all(axis=1) & (rows["track_id"] != "")
    left_out["rows without an id, a time or a position"] += int((~complete).sum())
    rows = rows[complete]
    if "motorised" in rows:
        left_out["tracks of pedestrians and cyclists"] += rows.loc[~rows["motorised"], "track_id"].nunique()
        rows = rows[rows["motorised"]]
    repeated = rows.duplicated(["track_id", "t", "x", "y"])
    left_out["repeated rows"] += int(repeated.sum())
    rows = rows[~repeated]
    if (clash := rows.duplicated(["track_id", "t"])).any():
        line = clash.idxmax()
        raise GpmpcError(
            f"{path}, line {line}: track '{rows.at[line, 'track_id']}' is in two places at t = {rows.at[line, 't']}. "
            "Give each vehicle its own id, and write times with enough decimals."
        )
    if rows.empty:
        raise GpmpcError(f"{path}: no row has the id, time and position of a motor vehicle. Export the file again.")
    return rows.sort_values(["track_id", "t"])


def _check_units(path: Path, rows: pd.DataFrame) -> float:
    """The file's usual time step, provided that its speeds make sense in metres and seconds."""
    steps = rows.groupby("track_id")[["t", "x", "y"]].diff().dropna().to_numpy()
    if len(steps) == 0:
        raise GpmpcError(f"{path}: every track has a single row. Check that track_id names the vehicle, not the row.")
    fast = float(np.quantile(norm(steps[:, 1:]) / steps[:, 0], 0.98))
    if not _PLAUSIBLE_SPEEDS[0] <= fast <= _PLAUSIBLE_SPEEDS[1]:
        causes = "in feet, centimetres or pixels" if fast > 1 else "in degrees, or t is in milliseconds or frames"
        raise GpmpcError(
            f"{path}: its faster vehicles move at {fast:.3g} m/s, which is implausible at an intersection. "
            f"Perhaps x and y are {causes}. Convert them to metres and seconds."
        )
    return float(np.median(steps[:, 0]))


def _tracks(
    path: Path, rows: pd.DataFrame, recording: int, longest_gap: float, period: float, left_out: Counter[str]
) -> Iterator[Track]:
    for name, group in rows.groupby("track_id", sort=False):
        times, positions = group["t"].to_numpy(), group[["x", "y"]].to_numpy()
        velocities = group.reindex(columns=["vx", "vy"]).to_numpy(dtype=float)
        size = _size(group, "length", DEFAULT_LENGTH), _size(group, "width", DEFAULT_WIDTH)
        labels = _label(path, group, "approach"), _label(path, group, "intention")
        pieces = np.split(np.arange(len(times)), np.flatnonzero(np.diff(times) > longest_gap) + 1)
        left_out["gaps in time, at which a track was split"] += len(pieces) - 1
        for number, piece in enumerate(pieces):
            if times[piece[-1]] - times[piece[0]] > _LONGEST_TRACK:
                left_out["tracks that last more than two hours"] += 1
                continue
            measured = velocities[piece] if (np.abs(velocities[piece]) < _LARGEST_VALUE).all() else None
            if samples := sample(times[piece], positions[piece], measured, period):
                yield Track(f"{name}#{number + 1}" if number else name, recording, *samples, *size, *labels)
            else:
                left_out["tracks shorter than three sampling periods"] += 1


def _size(group: pd.DataFrame, column: str, default: float) -> float:
    known = group[column][group[column].between(0.1, 50)] if column in group else []
    return float(np.median(known)) if len(known) else default


def _label(path: Path, group: pd.DataFrame, column: str) -> str | None:
    labels = group[column][group[column] != ""].drop_duplicates() if column in group else pd.Series()
    if len(labels) > 1:
        raise GpmpcError(
            f"{path}, line {labels.index[1]}: track '{group['track_id'].iloc[0]}' changes its {column} from "
            f"'{labels.iloc[0]}' to '{labels.iloc[1]}'. Give each track one label."
        )
    return str(labels.iloc[0]) if len(labels) else None
