"""Movements: the tracks that share an approach and an intention, and the paths that they take."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.spatial import cKDTree

from gpmpc_codegen.arrays import Array, Mask, evenly_chosen, require_shape
from gpmpc_codegen.junction.recordings.curves import Curve, distances_along, smoothed
from gpmpc_codegen.junction.recordings.tracks import Track

KNOT_SPACING = 2.0  # m

_SHORTEST_TRAIL = 6  # points
_RARE_BELOW = 3  # tracks
_MOST_TRAILS = 200  # more would not move an average
_SAME_LANE_WITHIN = 1.2  # m
_A_LANE = 3, 0.02  # so many tracks, and this share of them
_OUTLYING = 0.6  # m beyond those
_OFF_ITS_TRACKS = 3.5  # m: the middle between two lanes that are a lane apart
_STRAY_SHARE = 0.2
_USUAL_ORDER = ("right", "straight", "left")


@dataclass(frozen=True, eq=False)
class Movement:
    approach: str
    intention: str
    path: Curve  # the average over all lanes
    lane: Curve  # the average over the busiest lane, which a vehicle can follow
    track_count: int
    stops: Array  # (stops, 2): where its vehicles stood

    def __post_init__(self) -> None:
        require_shape("stops", self.stops, len(self.stops), 2)

    @property
    def name(self) -> str:
        return f"{self.approach}:{self.intention}"

    def shifted(self, by: Array) -> "Movement":
        return replace(self, path=self.path.shifted(by), lane=self.lane.shifted(by), stops=self.stops + by)


def group_by_movement(tracks: Sequence[Track]) -> dict[tuple[str, str], list[Track]]:
    groups = defaultdict(list)
    for track in tracks:
        if track.approach and track.intention and len(track.trail) >= _SHORTEST_TRAIL:
            groups[track.approach, track.intention].append(track)

    def order(key: tuple[str, str]) -> tuple[str, int, str]:
        return key[0], (*_USUAL_ORDER, key[1]).index(key[1]), key[1]

    return {key: groups[key] for key in sorted(groups, key=order)}


def sound_movements(groups: Mapping[tuple[str, str], Sequence[Track]]) -> list[Movement]:
    """A path that is far from its own tracks is never used."""
    averaged = (average_movement(*key, tracks) for key, tracks in groups.items())
    return [each for each in averaged if _keeps_to(each, groups[each.approach, each.intention])]


def common_movements(tracks: Sequence[Track]) -> list[Movement]:
    return sound_movements(common_groups(tracks))


def common_groups(tracks: Sequence[Track]) -> dict[tuple[str, str], list[Track]]:
    """All but the stray ones, such as a single U-turn among hundreds of tracks."""
    groups = group_by_movement(tracks)
    least = min(_RARE_BELOW, max(map(len, groups.values()), default=0) / 10)
    return {key: group for key, group in groups.items() if len(group) >= least}


def average_movement(approach: str, intention: str, tracks: Sequence[Track]) -> Movement:
    trails = [tracks[index].trail for index in evenly_chosen(len(tracks), _MOST_TRAILS)]
    path = _average_path(trails)
    stops = np.vstack([track.trail[_stood_at(track)] for track in tracks])
    lane = _average_path(_busiest_lane(trails, path))
    return Movement(approach, intention, path, lane, len(tracks), stops[evenly_chosen(len(stops), _MOST_TRAILS)])


def _stood_at(track: Track) -> Mask:
    """The points of the trail from which the next metre took twenty times as long as the track's quickest."""
    taken = np.diff(track.trail_samples, append=len(track))
    return taken > 20 * np.quantile(taken, 0.1)


def offsets_along(trails: Sequence[Array], path: Curve, stations: Array) -> Array:
    """Each trail's offset from the path at each station, with NaN where it was not recorded."""
    rows, ends = [], np.cumsum([len(trail) for trail in trails])[:-1]
    for station, offset in np.split(np.array(path.project(np.vstack(trails))), ends, axis=1):
        rows.append(np.interp(stations, np.maximum.accumulate(station), offset, left=np.nan, right=np.nan))
    return np.array(rows)


def without_outliers(offsets: Array) -> Array:
    """(trails, stations), with NaN for those far beyond the outermost few. It takes that many to make a lane."""
    counts = np.isfinite(offsets).sum(axis=0)
    few = np.maximum(np.minimum(_A_LANE[0], (counts + 2) // 3), np.ceil(_A_LANE[1] * counts)).astype(np.intp)
    ordered, columns = np.sort(offsets, axis=0), np.arange(offsets.shape[1])  # NaN comes last
    least, most = ordered[np.maximum(few - 1, 0), columns], ordered[np.maximum(counts - few, 0) % len(offsets), columns]
    return np.where((offsets >= least - _OUTLYING) & (offsets <= most + _OUTLYING), offsets, np.nan)


def _keeps_to(movement: Movement, tracks: Sequence[Track]) -> bool:
    """Whether its paths run where its tracks do. The average of two different roads does not."""
    trails = [tracks[index].trail for index in evenly_chosen(len(tracks), _MOST_TRAILS)]
    driven, path = cKDTree(np.vstack(trails)), cKDTree(movement.path.points)
    strays = np.mean([np.median(path.query(trail)[0]) > 2 * _OFF_ITS_TRACKS for trail in trails])
    gaps = (driven.query(curve.points)[0] for curve in (movement.path, movement.lane))
    return bool(strays <= _STRAY_SHARE) and all(np.quantile(each, 0.95) < _OFF_ITS_TRACKS for each in gaps)


def _average_path(trails: Sequence[Array]) -> Curve:
    """Start from one long trail, and move it sideways to the mean of them all."""
    by_length = sorted(trails, key=lambda trail: distances_along(trail)[-1])
    path = Curve.through(smoothed(by_length[(3 * len(trails)) // 4], 2.5), 1.0)
    for _ in range(3):
        stations = np.arange(-30.0, path.length + 30.0)
        offsets = without_outliers(offsets_along(trails, path, stations))
        present = np.isfinite(offsets).sum(axis=0)
        covered = np.flatnonzero(present >= min(max(2, len(trails) // 10), present.max()))
        if covered[-1] - covered[0] < _SHORTEST_TRAIL // 2:  # they double back on themselves
            break
        span = slice(covered[0], covered[-1] + 1)
        mean = _mean_without_steps(offsets[:, span])
        path = Curve.through(smoothed(path.place(stations[span], gaussian_filter1d(mean, 1.0)), 2.0), 1.0)
    return Curve.through(path.frame(np.linspace(0, path.length, 4 * len(path.points))).position, KNOT_SPACING)


def _mean_without_steps(offsets: Array) -> Array:
    """The mean of each column, but with no step where a trail in another lane begins or ends."""
    present = np.isfinite(offsets)
    steps = np.diff(offsets, axis=1)
    changes = np.nansum(steps, axis=0) / np.maximum(np.isfinite(steps).sum(axis=0), 1)
    shape = np.concatenate([[0.0], np.cumsum(changes)])
    return shape + np.mean((offsets - shape)[present])


def _busiest_lane(trails: Sequence[Array], path: Curve) -> list[Array]:
    offsets = offsets_along(trails, path, path.stations)
    gaps = np.nan_to_num(np.abs(offsets[:, None] - offsets[None]))
    together = gaps.max(axis=2) < _SAME_LANE_WITHIN
    leader = np.argmax(together.sum(axis=1) * np.isfinite(offsets).mean(axis=1) ** 2)
    return [trail for trail, chosen in zip(trails, together[leader], strict=True) if chosen]
