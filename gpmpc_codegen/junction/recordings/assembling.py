"""From ordered rows to tracks."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from gpmpc_codegen.arrays import Array, Indices, angle_of, direction, norm
from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.junction.recordings.cleaning import FASTEST
from gpmpc_codegen.junction.recordings.formats import Part
from gpmpc_codegen.junction.recordings.rows import Reading
from gpmpc_codegen.junction.recordings.tracks import DEFAULT_LENGTH, DEFAULT_WIDTH, Track, sample

_LONGEST_GAP = 2.5  # s, or three of the file's own steps if that is more
_LONGEST_WAIT = 180.0  # s: some trackers report a vehicle only while it moves
_STANDS_WITHIN = 1.0  # m
_JUMP = 10.0  # m beyond what any vehicle could drive: the id has passed to another
_LONGEST_TRACK = 7200.0  # s
_LARGEST_VELOCITY = 1e4  # m/s


def assemble(part: Part, rows: pd.DataFrame, recording: int, period: float, reading: Reading) -> Iterator[Track]:
    """`rows` are those of one recording in `part`."""
    times, positions = rows["t"].to_numpy(), rows[["x", "y"]].to_numpy()
    velocities = rows.reindex(columns=["vx", "vy"]).to_numpy(dtype=float)
    sizes = rows.reindex(columns=["length", "width"]).to_numpy(dtype=float)
    changes = np.diff(rows["track_id"].cat.codes) != 0
    step = float(np.median(steps)) if len(steps := np.diff(times)[~changes]) else period
    for indices in np.split(np.arange(len(rows)), np.flatnonzero(changes) + 1):
        name = rows["track_id"].iloc[indices[0]]
        for number, piece in enumerate(_unbroken(indices, times, positions, step, reading)):
            if times[piece[-1]] - times[piece[0]] > _LONGEST_TRACK:
                reading.left_out["tracks that last more than two hours"] += 1
                continue
            size = _size(sizes[piece, 0], DEFAULT_LENGTH), _size(sizes[piece, 1], DEFAULT_WIDTH)
            labels = [
                _label(part, name, rows[key].iloc[piece]) if key in rows else None for key in ("approach", "intention")
            ]
            centres = trailing(positions[piece], size[0] / 2) if "at_front" in rows else positions[piece]
            measured = velocities[piece] if (np.abs(velocities[piece]) < _LARGEST_VELOCITY).all() else None
            if samples := sample(times[piece], centres, measured, period):
                unique = name + (f"#{number + 1}" if number else "")
                yield Track(unique, recording, *samples, *size, labels[0], labels[1], name)
            else:
                reading.left_out["tracks shorter than three sampling periods"] += 1


def _unbroken(indices: Indices, times: Array, positions: Array, step: float, reading: Reading) -> list[Indices]:
    gaps, moves = np.diff(times[indices]), norm(np.diff(positions[indices], axis=0))
    waited = (moves < _STANDS_WITHIN) & (gaps < _LONGEST_WAIT)
    too_long = (gaps > max(_LONGEST_GAP, 3 * step)) & ~waited
    jumps = (moves > _JUMP + FASTEST * gaps) & ~too_long
    reading.left_out["gaps in time, at which a track was split"] += int(too_long.sum())
    reading.left_out["jumps in position, at which a track was split"] += int(jumps.sum())
    reading.left_out["gaps in time, which were interpolated"] += int(((gaps > 1.9 * step) & ~too_long & ~jumps).sum())
    return np.split(indices, np.flatnonzero(too_long | jumps) + 1)


def trailing(front: Array, distance: float) -> Array:
    """The point that is towed `distance` behind: a tractrix. Unlike a heading from differences, it rides out noise.

    Along each straight piece, the tangent of half the angle between the towed and the driven direction decays
    exponentially.
    """
    moves = np.diff(front, axis=0)
    headings = [float(angle_of(front[np.argmax(norm(front - front[0]) > distance / 2)] - front[0]))]
    for course, decay in zip(angle_of(moves).tolist(), np.exp(-norm(moves) / distance).tolist(), strict=True):
        headings.append(course + 2 * math.atan(math.tan((headings[-1] - course) / 2) * decay))
    return front - distance * direction(np.array(headings))


def _size(values: Array, default: float) -> float:
    known = values[(values >= 0.1) & (values <= 50)]
    return float(np.median(known)) if len(known) else default


def _label(part: Part, track: str, cells: pd.Series) -> str | None:
    labels = cells[cells != ""].drop_duplicates()
    if len(labels) > 1:
        raise GpmpcError(
            f"{part.place} {labels.index[1]}: track '{track}' changes its {cells.name} from "
            f"{labels.iloc[0]!r} to {labels.iloc[1]!r}. Give each track one label."
        )
    return str(labels.iloc[0]) if len(labels) else None
