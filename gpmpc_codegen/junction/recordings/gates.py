"""Gates: the places where tracks come into view. The same code finds where they leave it, from the reversed trails.

Nothing here assumes a centre, or arms of any shape. A gate is a cluster of starts that no traffic comes from beyond. A
start farther in, such as one that the beginning of a file cuts, takes the gate of the traffic that passes it.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_matrix, csr_matrix
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from gpmpc_codegen.arrays import Array, Indices, Mask, angle_of, cross, direction, dot, evenly_chosen

NO_GATE = -1

# From the poses at which tracks start, how many start at each, and their gates, to the gates that a map gives them
Regrouping = Callable[[Array, Indices, Indices], Indices]

_WITNESSES = 1500  # trails that the others are compared with: more would only take longer
_IN_LANE = 2.0, np.radians(22)  # m and rad within which two poses are in one lane,
_ON_ROAD = 7.5, np.radians(32)  # and on one road
_CLUSTER = 4.5, np.radians(35)
_FROM_BEYOND = 8  # trail points, each a metre or more, that a track must have behind it to come from farther out
_ROAD_LENGTH = 45  # trail points within which two gates can turn out to be one road
_ROAD_WIDTH = 12.0  # m, of one direction
_PASSING_SHARE = 0.1  # of the tracks that start at a place: if as many pass it, it is not the edge of the view
_AGREEMENT = 0.9
_GRID = 0.5, np.radians(5)  # starts that round alike are looked up once


@dataclass(frozen=True, eq=False)
class Trail:
    """Points a metre or more apart, and the direction of travel at each."""

    points: Array
    headings: Array

    @staticmethod
    def along(points: Array, chord: int = 4) -> "Trail":
        first = np.clip(np.arange(len(points)) - chord // 2, 0, len(points) - 1 - chord)
        return Trail(points, np.unwrap(angle_of(points[first + chord] - points[first])))

    def reversed(self) -> "Trail":
        return Trail(self.points[::-1], self.headings[::-1] + np.pi)

    @property
    def poses(self) -> Array:
        return np.column_stack([self.points, self.headings])


def pose_tree(poses: Array, within: tuple[float, float]) -> cKDTree:
    """Scaled so that poses which differ by that many metres, or else radians, are a unit apart."""
    return cKDTree(np.hstack([poses[:, :2] / within[0], direction(poses[:, 2]) / within[1]]))


def _neighbours(asked: Array, known: Array, within: tuple[float, float]) -> csr_matrix:
    pairs = pose_tree(asked, within).sparse_distance_matrix(pose_tree(known, within), 1.0, output_type="ndarray")
    return csr_matrix((np.ones(len(pairs), dtype=bool), (pairs["i"], pairs["j"])), shape=(len(asked), len(known)))


def _passing(places: Array, trails: Sequence[Trail], span: slice, within: tuple[float, float]) -> csr_matrix:
    """(places, trails): 1 where that span of the trail passes the place."""
    poses = [trail.poses[span] for trail in trails]
    owner = np.repeat(np.arange(len(trails)), [len(each) for each in poses])
    owns = csr_matrix((np.ones(len(owner), dtype=bool), (np.arange(len(owner)), owner)), (len(owner), len(trails)))
    return (_neighbours(places, np.vstack(poses), within) @ owns).astype(np.float32)


def _row_sums(matrix: csr_matrix) -> Array:
    return np.asarray(matrix.sum(axis=1)).ravel()


def _members(gates: Indices, count: int) -> csr_matrix:
    """(tracks, gates)."""
    has = np.flatnonzero(gates != NO_GATE)
    return csr_matrix((np.ones(len(has)), (has, gates[has])), shape=(len(gates), count))


def _majority(votes: csr_matrix) -> tuple[Indices, Array]:
    return np.asarray(votes.argmax(axis=1)).ravel(), votes.max(axis=1).toarray().ravel()


def find_gates(trails: Sequence[Trail], regrouping: Regrouping | None = None) -> tuple[Indices, Mask]:
    """For each trail: the number of the gate that it comes through, or NO_GATE; and whether it starts at that gate."""
    starts = np.array([(*trail.points[0], trail.headings[0] % (2 * np.pi)) for trail in trails])
    steps = np.array([_GRID[0], _GRID[0], _GRID[1]])
    cells, place_of = np.unique(np.round(starts / steps), axis=0, return_inverse=True)
    places, chosen = cells * steps, evenly_chosen(len(trails), _WITNESSES)
    witnesses, own_places = [trails[index] for index in chosen], place_of[chosen]
    passing = _passing(places, witnesses, slice(_FROM_BEYOND, None), _IN_LANE)
    starting = _passing(places, witnesses, slice(0, _FROM_BEYOND), _IN_LANE)
    outermost = _row_sums(passing) < np.maximum(_PASSING_SHARE * _row_sums(starting), 2)

    gates = np.full(len(places), NO_GATE)
    gates[outermost] = connected_components(_neighbours(places[outermost], places[outermost], _CLUSTER))[1]
    beside = _passing(places, witnesses, slice(0, _ROAD_LENGTH), _ON_ROAD)
    while True:
        inherited = _inherit(gates, outermost, passing, own_places)
        joined = _join_lanes(gates, inherited[own_places], beside, places, np.bincount(place_of))
        if np.array_equal(joined, gates):
            break
        gates = joined
    if regrouping and outermost.any():
        gates[outermost] = regrouping(places[outermost], np.bincount(place_of)[outermost], gates[outermost])
        inherited = _inherit(gates, outermost, passing, own_places)
    return inherited[place_of], outermost[place_of]


def _inherit(gates: Indices, outermost: Mask, passing: csr_matrix, own_places: Indices) -> Indices:
    """Inwards, for as long as those that pass a place agree on their gate."""
    gates, waiting, count = gates.copy(), ~outermost, gates.max() + 2
    passers = _row_sums(passing)
    for patient in (True, False):  # first where all that pass are known, then for those that wait for each other
        while waiting.any():
            unknown = passing @ waiting[own_places].astype(np.float32)
            ready = waiting & (unknown == 0 if patient else unknown < passers)
            if not ready.any():
                break
            best, votes = _majority(passing @ _members(gates[own_places], count))
            gates[ready] = np.where(votes >= _AGREEMENT * (passers - unknown), best, NO_GATE)[ready]
            waiting &= ~ready
    return gates


def _join_lanes(gates: Indices, witnessed: Indices, beside: csr_matrix, places: Array, weights: Indices) -> Indices:
    """Two gates are lanes of one road if much of one's traffic passes beside the other's starts.

    Hardly any may pass there that has come round a corner from a third, or the two would be arms of a junction.
    """
    count = gates.max() + 1
    if count < 2:
        return gates
    starts = _members(gates, count).multiply(weights[:, None]).T.tocsr()
    near = coo_matrix(starts @ beside @ _members(witnessed, count))
    foreign = near.row != near.col
    rows, columns = near.row[foreign], near.col[foreign]
    passers = near.data[foreign] / _row_sums(starts)[rows]
    sizes = np.bincount(witnessed[witnessed != NO_GATE], minlength=count)
    middles, forward = (
        starts @ places[:, :2] / _row_sums(starts).clip(1)[:, None],
        direction(angle_of(starts @ direction(places[:, 2]))),
    )
    aside = np.abs(cross(forward[rows], middles[columns] - middles[rows]))
    in_line = (aside < _ROAD_WIDTH) & (dot(forward[rows], forward[columns]) > np.cos(_IN_LANE[1]))
    enough = _AGREEMENT * np.bincount(rows, passers, count)[rows]
    alone = (passers >= enough) | (in_line & (np.bincount(rows, passers * in_line, count)[rows] >= enough))
    links = alone & (passers >= 0.3 * sizes[columns])
    graph = csr_matrix((np.ones(links.sum()), (rows[links], columns[links])), shape=(count, count))
    total, groups = connected_components(graph, directed=False)
    return gates if total == count else np.where(gates == NO_GATE, NO_GATE, groups[gates])
