"""Which lanes of a map a movement's vehicles drive through."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import cKDTree

from gpmpc_codegen.arrays import Array, evenly_chosen, wrapped
from gpmpc_codegen.junction.maps.road_map import Lane, RoadMap
from gpmpc_codegen.junction.recordings.curves import distances_along
from gpmpc_codegen.junction.recordings.gates import Trail
from gpmpc_codegen.junction.recordings.tracks import Track

IN_LANE = 5.0  # the greatest misfit of a vehicle that is in a lane

_TRACKS = 15
_USED_BY = 0.25  # of them, for a link to be the movement's
_NEAR = 8.0  # m
_SCATTER = 1.2, np.radians(20)  # m and rad, of a vehicle about the centre line of a lane of the usual width
_USUAL_WIDTH = 3.5  # m. In a wider lane, such as a roundabout's, drivers scatter more.
_OFF_MAP = 12.0  # the most that one point can cost
_JUMP = 8.0  # the cost of moving to a lane that does not follow: a change of lane, or a gap in the map
_LONGEST_SKIPPED = 6.0  # m of lanes so short that no point falls in them


def misfit(lane: Lane, tree: cKDTree, poses: Array) -> Array:
    """For each pose (x, y, heading), its squared distance from the lane, in units of how much drivers scatter there."""
    gaps, nearest = tree.query(poses[:, :2])
    heading_error, room = wrapped(poses[:, 2] - lane.trail.headings[nearest]), max(lane.width / _USUAL_WIDTH, 1.0)
    return np.asarray((gaps / (room * _SCATTER[0])) ** 2 + (heading_error / _SCATTER[1]) ** 2 / room)


def lanes_of(road_map: RoadMap, tracks: Sequence[Track]) -> list[Lane]:
    trails = [Trail.along(tracks[index].trail) for index in evenly_chosen(len(tracks), _TRACKS)]
    driven = cKDTree(np.vstack([trail.points for trail in trails]))
    lanes = [
        each for each in road_map.lanes if driven.query(each.trail.points, distance_upper_bound=_NEAR)[0].min() < _NEAR
    ]
    if not lanes:
        return []
    graph = _Graph(lanes)
    ways = [graph.follow(trail) for trail in trails]
    links = Counter(link for way in ways for link in {lanes[index].link for index in way})
    return [lanes[index] for index in sorted(set().union(*ways)) if links[lanes[index].link] >= _USED_BY * len(ways)]


class _Graph:
    def __init__(self, lanes: Sequence[Lane]) -> None:
        self._lanes, self._trees = lanes, [cKDTree(lane.trail.points) for lane in lanes]
        number = {lane.name: index for index, lane in enumerate(lanes)}
        lengths = np.array([distances_along(lane.centre)[-1] + 1e-3 for lane in lanes])
        steps = np.array(
            [(index, number[each]) for index, lane in enumerate(lanes) for each in lane.successors if each in number],
            dtype=np.intp,
        ).reshape(-1, 2)
        graph = csr_matrix((lengths[steps[:, 0]], tuple(steps.T)), shape=(len(lanes),) * 2)
        distances, self._before = dijkstra(graph, return_predecessors=True)
        skipped = np.maximum(distances - lengths[:, None], 0.0)
        self._follows = skipped < _LONGEST_SKIPPED
        self._changes = np.where(self._follows, 0.1 + skipped / 2, _JUMP)
        np.fill_diagonal(self._changes, 0.0)

    def follow(self, trail: Trail) -> set[int]:
        """Viterbi's algorithm."""
        poses, lanes = trail.poses, zip(self._lanes, self._trees, strict=True)
        costs = np.minimum(np.column_stack([misfit(lane, tree, poses) for lane, tree in lanes]), _OFF_MAP)
        total, came_from = costs[0], []
        for row in costs[1:]:
            options = total[:, None] + self._changes
            came_from.append(options.argmin(axis=0))
            total = options.min(axis=0) + row
        now, used = int(total.argmin()), set()
        for row, before in zip(costs[:0:-1], came_from[::-1], strict=True):
            used |= {now} if row[now] < _OFF_MAP else set()
            last = int(before[now])
            while now != last and self._follows[last, now] and (now := int(self._before[last, now])) != last:
                used.add(now)
            now = last
        return used | ({now} if costs[0, now] < _OFF_MAP else set())
