"""What every format is turned into: a DataFrame of rows in seconds and metres, indexed by line.

Each has `track_id`, `t`, `x` and `y`, and may have:

- `vx`, `vy`, `length`, `width`, `approach` and `intention`, as in the plain table;
- `motorised`: false for pedestrians and cyclists, and `type`, the file's own word for them;
- `at_front`: if it is there, the positions are the front bumper's;
- `recording`: where one file holds several, each with its own ids and clock;
- `site`: where a dataset covers several places.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import utm

from gpmpc_codegen.arrays import Array, norm
from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.junction.recordings.signals import SignalLog
from gpmpc_codegen.junction.settings import RecordingSettings

FOOT = 0.3048  # m


@dataclass
class Reading:
    """The settings of one reading of some files, and what it has to tell afterwards."""

    settings: RecordingSettings
    left_out: Counter[str] = field(default_factory=Counter)
    types_left_out: Counter[str] = field(default_factory=Counter)
    signals: list[SignalLog] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    sites: set[str] = field(default_factory=set)
    zone: tuple[int, bool] | None = None  # of UTM, and whether it is north of the equator
    utm_origin: tuple[float, float] | None = None  # of a local frame, where the dataset gives it

    def note(self, file: object, text: str) -> None:
        """Notes go into the report, so they name a file without its folder."""
        if (note := f"{str(file).rpartition('/')[2]}: {text}") not in self.notes:  # a long table is read in pieces
            self.notes.append(note)

    def to_utm(self, name: object, degrees: Array) -> Array:
        """Longitudes and latitudes as eastings and northings, all in the zone of the first that were read."""
        degrees = np.where((degrees == 0).all(axis=1, keepdims=True), np.nan, degrees)  # a lost fix
        longitude, latitude = pd.DataFrame(degrees).fillna(pd.DataFrame(degrees).median()).to_numpy().T
        if not ((abs(longitude) <= 180) & (latitude >= -80) & (latitude <= 84)).all():
            raise GpmpcError(f"{name}: not every position is a longitude and a latitude in degrees. Check x and y.")
        if self.zone is None:
            middle = pd.DataFrame(degrees).median()
            self.zone = int(utm.latlon_to_zone_number(middle[1], middle[0])), bool(middle[1] >= 0)
            self.note(
                name,
                f"longitude and latitude were converted to UTM zone {self.zone[0]}{'N' if self.zone[1] else 'S'} "
                "(WGS 84). The controller takes positions in that frame.",
            )
        east, north, *_ = utm.from_latlon(latitude, longitude, self.zone[0], force_northern=self.zone[1])
        return pd.DataFrame({"x": east, "y": north}).to_numpy() + 0 * degrees  # what was missing stays so


def joined(pieces: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """One after the other. Categories stay categories, which `concat` alone would not see to."""
    for column in pieces[0].select_dtypes("category"):
        names = sorted(set().union(*(piece[column].cat.categories for piece in pieces)))
        for piece in pieces:
            piece[column] = piece[column].cat.set_categories(names)
    return pd.concat(pieces)


def speeds(rows: pd.DataFrame) -> tuple[Array, Array]:
    """From each row to its track's next: the speed that the positions imply, and the one that the file states."""
    keys = [key for key in ("recording", "track_id") if key in rows]
    ordered = rows.reindex(columns=[*keys, "t", "x", "y", "vx", "vy"]).sort_values([*keys, "t"])
    steps = ordered.groupby(keys, observed=True)[["t", "x", "y"]].diff().to_numpy()
    later = steps[:, 0] > 0
    return norm(steps[later, 1:]) / steps[later, 0], norm(ordered[["vx", "vy"]].to_numpy(dtype=float)[later])


def speed_ratio(implied: Array, stated: Array) -> float | None:
    """Implied over stated speeds, on the fastest quarter of the rows. None if there is nothing to go by."""
    moving = (stated > 0) & (implied < float("inf"))
    if not moving.any():
        return None
    fast = moving & (stated >= pd.Series(stated[moving]).quantile(0.75))
    return float(pd.Series(implied[fast] / stated[fast]).median())
