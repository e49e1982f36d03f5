"""Movements: the tracks that share an approach and an intention, and the paths that they take."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.ndimage import gaussian_filter1d

from gpmpc_codegen.arrays import Array, Mask, evenly_chosen, norm, require_shape
from gpmpc_codegen.recordings.curves import Curve, distances_along, smoothed
from gpmpc_codegen.recordings.tracks import Track

KNOT_SPACING = 2.0  # m

_SHORTEST_TRAIL = 6  # points
_MOST_TRAILS = 200  # more would not move an average
_SAME_LANE_WITHIN = 1.2  # m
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


def _offsets(trails: Sequence[Array], path: Curve, stations: Array) -> Array:
    """Each trail's offset from the path at each station, with NaN where it was not recorded."""
    rows, ends = [], np.cumsum([len(trail) for trail in trails])[:-1]
    for station, offset in np.split(np.array(path.project(np.vstack(trails))), ends, axis=1):
        rows.append(np.interp(stations, np.maximum.accumulate(station), offset, left=np.nan, right=np.nan))
    return np.array(rows)


def _average_path(trails: Sequence[Array]) -> Curve:
    """Start from one long trail, and move it sideways to the mean of them all."""
    by_length = sorted(trails, key=lambda trail: distances_along(trail)[-1])
    path = Curve.through(smoothed(by_length[(3 * len(trails)) // 4], 2.5), 1.0)
    for _ in range(3):
        stations = np.arange(-30.0, path.length + 30.0)
        offsets = _offsets(trails, path, stations)
        present = np.isfinite(offsets).sum(axis=0)
        covered = np.flatnonzero(present >= min(max(2, len(trails) // 10), present.max()))
        span = slice(covered[0], covered[-1] + 1)
        mean = _mean_without_steps(offsets[:, span])
        path = Curve.through(smoothed(path.place(stations[span], gaussian_filter1d(mean, 1.0)), 2.0), 1.0)
    return Curve.through(path.frame(np.linspace(0, path.length, 4 * len(path.points))).position, KNOT_SPACING)


def _mean_without_steps(offsets: Array) -> Array:
    """The mean of each column, but with no step where a trail in another lane begins or ends."""
    present = np.isfinite(offsets)
    changes = [np.nanmean(b - a) if np.isfinite(b - a).any() else 0.0 for a, b in pairwise(offsets.T)]
    shape = np.concatenate([[0.0], np.cumsum(changes)])
    return shape + np.mean((offsets - shape)[present])


def _busiest_lane(trails: Sequence[Array], path: Curve) -> list[Array]:
    offsets = _offsets(trails, path, path.stations)
    gaps = np.nan_to_num(np.abs(offsets[:, None] - offsets[None]))
    together = gaps.max(axis=2) < _SAME_LANE_WITHIN
    leader = np.argmax(together.sum(axis=1) * np.isfinite(offsets).mean(axis=1) ** 2)
    return [trail for trail, chosen in zip(trails, together[leader], strict=True) if chosen]


def propose_route(movements: Sequence[Movement]) -> Movement:
    """A route with something to do: the one that the most traffic crosses, and of those the best recorded."""

    def crosses(own: Movement, other: Movement) -> bool:
        return own.approach != other.approach and bool(
            norm(own.lane.points[:, None] - other.lane.points).min() < KNOT_SPACING
        )

    return max(
        movements,
        key=lambda own: (sum(other.track_count for other in movements if crosses(own, other)), own.track_count),
    )
