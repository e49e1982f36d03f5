"""Cutting tracks into horizons."""

from collections.abc import Sequence

import numpy as np

from gpmpc_codegen.arrays import Array, evenly_chosen
from gpmpc_codegen.junction.recordings.tracks import Track


def futures(track: Track, horizon: int) -> Array:
    """Every complete horizon of a track: (horizons, horizon + 1, 2)."""
    if len(track) <= horizon:
        return np.empty((0, horizon + 1, 2))
    return np.lib.stride_tricks.sliding_window_view(track.positions, horizon + 1, axis=0).transpose(0, 2, 1)


def spread_starts(tracks: Sequence[Track], horizon: int, at_most: int) -> Array:
    """Positions from which a whole horizon was recorded, spread evenly along the way."""
    starts = np.vstack(
        [track.positions[track.trail_samples[track.trail_samples < max(len(track) - horizon, 1)]] for track in tracks]
    )
    return starts[evenly_chosen(len(starts), at_most)]
