"""Telling approaches and exits apart by a map's lanes.

Two places belong to one road if their lanes, followed out of the view, are the same or run side by side.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from pathlib import Path

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from gpmpc_codegen.arrays import Array, Indices, norm, wrapped
from gpmpc_codegen.junction.maps.alignment import aligned
from gpmpc_codegen.junction.maps.matching import IN_LANE, misfit
from gpmpc_codegen.junction.maps.reading import read_map
from gpmpc_codegen.junction.maps.road_map import Lane, RoadMap
from gpmpc_codegen.junction.recordings.curves import distances_along
from gpmpc_codegen.junction.recordings.labelling import Roads
from gpmpc_codegen.junction.recordings.reading import Recordings, read_recordings
from gpmpc_codegen.junction.recordings.survey import labelled
from gpmpc_codegen.junction.settings import RecordingSettings

_FEWEST = 3  # tracks that must start in a lane, for it to count
_KEPT_TOGETHER = 60.0  # m out of the view, within which lanes must meet for the tracks' own gate to stay one
_JOINED = 15.0  # m, likewise, for two of their gates to become one
_SIDE_BY_SIDE = 1.0, np.radians(25)  # m between two lanes' borders, and rad between their directions


def read_with_map(
    files: Sequence[Path], period: float, settings: RecordingSettings, labels: Path | None, map_file: Path | None
) -> tuple[Recordings, RoadMap | None]:
    """Labelled recordings, and the map under them. The map is read first, since a fault in it is quicker to find."""
    road_map = read_map(map_file) if map_file else None
    recordings = read_recordings(files, period, settings)
    road_map = aligned(road_map, recordings, settings.map_offset) if road_map else None
    roads = roads_of(road_map) if road_map and settings.label_by_map else None
    return labelled(recordings, settings, labels, roads), road_map


def roads_of(road_map: RoadMap) -> Roads:
    before = defaultdict(list)
    for lane in road_map.lanes:
        for name in lane.successors:
            before[name].append(lane.name)
    backwards = [replace(each, centre=each.centre[::-1]) for each in road_map.lanes]
    return Roads(
        _Outwards(road_map.lanes, before).regrouped,
        _Outwards(backwards, {each.name: list(each.successors) for each in backwards}).regrouped,
    )


@dataclass(frozen=True, eq=False)
class _Arm:
    """The way by which traffic comes to a place, from that place outwards."""

    gate: int
    poses: Array
    half_widths: Array

    def meets(self, other: "_Arm") -> bool:
        reach = _KEPT_TOGETHER if self.gate == other.gate else _JOINED
        ours, its = (distances_along(each.poses[:, :2]) <= reach for each in (self, other))
        gaps = norm(self.poses[ours, None, :2] - other.poses[its, :2])
        heading_error = np.abs(wrapped(self.poses[ours, None, 2] - other.poses[its, 2]))
        between = gaps - self.half_widths[ours, None] - other.half_widths[its]
        return bool(((between < _SIDE_BY_SIDE[0]) & (heading_error < _SIDE_BY_SIDE[1])).any())


class _Outwards:
    def __init__(self, lanes: Sequence[Lane], before: dict[str, list[str]]) -> None:
        self._lanes, self._before = lanes, before
        self._named = {lane.name: lane for lane in lanes}

    def regrouped(self, places: Array, weights: Indices, gates: Indices) -> Indices:
        """New gates for the poses at which tracks start. A gate that is off the map, as a driveway may be, is kept."""
        costs = np.column_stack([misfit(lane, cKDTree(lane.trail.points), places) for lane in self._lanes])
        lane_of = np.where(costs.min(axis=1) < IN_LANE, costs.argmin(axis=1), -1)
        arms, arm_of = list[_Arm](), np.full(len(places), -1)
        for gate, lane in np.unique(np.column_stack([gates, lane_of])[lane_of >= 0], axis=0):
            chosen = (gates == gate) & (lane_of == lane)
            if weights[chosen].sum() >= _FEWEST:
                arm_of[chosen] = len(arms)
                arms.append(self._arm(gate, self._lanes[lane], np.average(places[chosen, :2], 0, weights[chosen])))
        meets = np.zeros((len(arms),) * 2, dtype=bool)
        for first, second in combinations(range(len(arms)), 2):
            meets[first, second] = arms[first].meets(arms[second])
        roads, regrouped = connected_components(meets, directed=False)[1], gates + len(arms)
        for gate in {each.gate for each in arms}:
            chosen, known = gates == gate, np.flatnonzero((gates == gate) & (arm_of >= 0))
            regrouped[chosen] = roads[arm_of[known[cKDTree(places[known, :2]).query(places[chosen, :2])[1]]]]
        return regrouped

    def _arm(self, gate: int, lane: Lane, place: Array) -> _Arm:
        """It ends where several lanes lead into it, since that is another junction."""
        pieces = {lane: lane.trail.poses[int(np.argmin(norm(lane.trail.points - place))) :: -1]}
        while len(names := self._before.get(lane.name, [])) == 1 and names[0] in self._named:
            if (lane := self._named[names[0]]) in pieces:
                break
            pieces[lane] = lane.trail.poses[::-1]
        half_widths = np.concatenate([np.full(len(poses), each.width / 2) for each, poses in pieces.items()])
        return _Arm(gate, np.vstack(list(pieces.values())), half_widths)
