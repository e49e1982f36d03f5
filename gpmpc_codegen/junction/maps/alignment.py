"""Laying a map under the tracks. One that does not line up with them is refused, with its offset."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from gpmpc_codegen.arrays import Array, direction, dot, evenly_chosen, left_of, norm
from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.junction.maps.road_map import LONGEST_LANE, Lane, RoadMap
from gpmpc_codegen.junction.recordings.curves import distances_along, resampled
from gpmpc_codegen.junction.recordings.gates import Trail, pose_tree
from gpmpc_codegen.junction.recordings.reading import Recordings
from gpmpc_codegen.junction.recordings.tracks import Track
from gpmpc_codegen.progress import log

_TRACKS, _POSES = 400, 3000
_IN_LANE = 1.8, np.radians(35)  # from its centre line
_NEAR = 5.0, np.radians(35)  # within which a pose is drawn towards a lane
_LARGEST_OFFSET = 1.2  # m
_LEAST_SHARE = 0.6  # of the tracks that the map covers, which must lie in its lanes
_LEAST_COVERED = 0.2  # of all tracks
_AROUND = 30.0  # m of the map that are kept around the tracks
_BESIDE, _ALONG = 2.5, 15.0  # m: a flaw touches the tracks if they run this near it, for this far or for most of it
_CELL, _DIRECTIONS, _VOTERS = 2.0, 24, 600  # of the search for an offset


def aligned(road_map: RoadMap, recordings: Recordings, offset: Sequence[float] | None) -> RoadMap:
    """The part around the tracks, in their frame."""
    moving = [track for track in recordings.tracks if track.travels]
    if not moving:
        raise GpmpcError(
            f"{road_map.file}: no recorded vehicle moves far enough to check the map against. Record more."
        )
    poses = np.vstack([Trail.along(moving[index].trail).poses for index in evenly_chosen(len(moving), _TRACKS)])
    poses = poses[evenly_chosen(len(poses), _POSES)]
    given = np.array(offset or (0.0, 0.0))
    origins = [(0.0, 0.0), *filter(None, [recordings.utm_origin])]
    drawn = road_map, *road_map.other_frames
    frames = [(each, shift - origin) for each in drawn for origin in origins for shift in each.shifts]
    fits = [_Fit(_around(each, poses, shift + given), poses) for each, shift in frames]
    best = max(fits, key=lambda each: each.in_lanes(np.zeros(2)))
    error = best.refined(np.zeros(2))
    if norm(error) <= _LARGEST_OFFSET and best.holds(np.zeros(2)) and not best.is_a_lane_off():
        return _without_flaws(best.road_map, moving)
    if best.in_lanes(np.zeros(2)):
        _without_flaws(best.road_map, moving)  # lanes that could not be read may be the cause

    def distance(frame: tuple[RoadMap, Array]) -> float:
        middle = np.median([lane.centre[0] for lane in frame[0].lanes], axis=0) + frame[1]
        return float(norm(middle - poses[:, :2].mean(axis=0)))

    nearest, shift = min(frames, key=distance)
    whole = _Fit(nearest.shifted(given + shift), poses)
    error = whole.refined(whole.searched())
    if not whole.holds(error):
        raise GpmpcError(
            f"{road_map.file}: it does not line up with the tracks, of which {best.in_lanes(np.zeros(2)):.0%} lie in "
            f"its lanes. The best offset, ({error[0]:.1f}, {error[1]:.1f}) m, makes that {whole.in_lanes(error):.0%}. "
            "Check that it is this site's map, and that neither is turned, mirrored or in other units."
        )
    x, y = given + error
    raise GpmpcError(
        f"{road_map.file}: it does not line up with the tracks, which lie {norm(error):.1f} m from it, at an offset of "
        f"({error[0]:.1f}, {error[1]:.1f}) m. If it is this site's map, set recordings.map_offset = [{x:.1f}, {y:.1f}]."
    )


def _around(road_map: RoadMap, poses: Array, shift: Array) -> RoadMap:
    low, high = poses[:, :2].min(axis=0) - _AROUND - shift, poses[:, :2].max(axis=0) + _AROUND - shift

    def overlaps(points: Array) -> bool:
        return bool((points.max(axis=0) > low).all() and (points.min(axis=0) < high).all())

    lanes = tuple(lane for lane in road_map.lanes if overlaps(lane.centre))
    lines = tuple(each for each in road_map.lines if overlaps(each.points))
    return replace(road_map, lanes=lanes, lines=lines, other_frames=()).shifted(shift)


def _without_flaws(road_map: RoadMap, tracks: Sequence[Track]) -> RoadMap:
    """Refuses a flaw along which vehicles drive, and keeps the warnings that are."""
    if not road_map.flaws:
        return road_map
    driven = cKDTree(np.vstack([track.trail for track in tracks]))

    def is_driven(line: Array) -> bool:
        length = min(distances_along(line)[-1], LONGEST_LANE)
        points = resampled(line, max(distances_along(line)[-1] / LONGEST_LANE, 1.0))[0]
        share = np.mean(driven.query(points, distance_upper_bound=_BESIDE)[0] < _BESIDE)
        return bool(share > 0.5 or share * length > _ALONG)

    touching = tuple(flaw for flaw in road_map.flaws if any(map(is_driven, flaw.places)))
    if fatal := [flaw for flaw in touching if flaw.is_fatal]:
        more = f" The recorded lanes have {len(fatal) - 1} more such flaws." * (len(fatal) > 1)
        raise GpmpcError(f"{road_map.file}: where the recorded vehicles drive, {fatal[0].message}{more}")
    for flaw in touching:
        log.warning("%s: %s", road_map.file, flaw.message)
    return replace(road_map, flaws=touching)


def lane_poses(lanes: Sequence[Lane]) -> Array:
    return np.vstack([np.empty((0, 3)), *(lane.trail.poses for lane in lanes)])


class _Fit:
    """An `offset` is that by which the map would be moved."""

    def __init__(self, road_map: RoadMap, poses: Array) -> None:
        self.road_map, self._poses, self._lanes = road_map, poses, lane_poses(road_map.lanes)
        self._trees = {within: pose_tree(self._lanes, within) for within in (_IN_LANE, _NEAR)}

    def _nearest(self, offset: Array, within: tuple[float, float]) -> tuple[Array, Array]:
        """The poses that have a lane so near, and those lanes' poses."""
        moved = self._poses - (*offset, 0.0)
        gaps, nearest = self._trees[within].query(pose_tree(moved, within).data, distance_upper_bound=1.0)
        return moved[gaps < 1], self._lanes[nearest[gaps < 1]]

    def in_lanes(self, offset: Array) -> float:
        return len(self._nearest(offset, _IN_LANE)[0]) / len(self._poses)

    def holds(self, offset: Array) -> bool:
        """The map need not reach as far as the tracks do."""
        covered = np.mean(cKDTree(self._lanes[:, :2]).query(self._poses[:, :2] - offset)[0] < 2 * _NEAR[0])
        return self.in_lanes(offset) >= max(_LEAST_SHARE * float(covered), _LEAST_COVERED)

    def is_a_lane_off(self) -> bool:
        """On roads of several lanes, most tracks would still lie in one."""
        other = self.refined(self.searched())
        return bool(norm(other) > _LARGEST_OFFSET) and self.in_lanes(other) > self.in_lanes(np.zeros(2)) + 0.05

    def refined(self, offset: Array) -> Array:
        """By least squares across the lanes, with the far points weighed down."""
        for _ in range(12):
            recorded, lanes = self._nearest(offset, _NEAR)
            normals = left_of(direction(lanes[:, 2]))
            across = dot(normals, recorded[:, :2] - lanes[:, :2])
            weighted = normals / (1 + across**2)[:, None]
            offset = offset + np.linalg.solve(
                weighted.T @ normals + (1 + 0.01 * len(recorded)) * np.eye(2), weighted.T @ across
            )
        return offset

    def searched(self) -> Array:
        """Each pose votes for every offset that would put a lane of its direction under it."""

        def cells(poses: Array) -> Array:
            sector = np.round(poses[:, 2] * _DIRECTIONS / (2 * np.pi)) % _DIRECTIONS
            return np.unique(np.column_stack([np.round(poses[:, :2] / _CELL), sector]), axis=0)

        recorded, lanes = cells(self._poses), cells(self._lanes)
        recorded = recorded[evenly_chosen(len(recorded), min(_VOTERS, max(50, 100_000_000 // max(len(lanes), 1))))]
        places = [each[:, 0] + 1j * each[:, 1] for each in (recorded, lanes)]
        votes = [
            (places[0][recorded[:, 2] == sector, None] - places[1][lanes[:, 2] == sector]).ravel()
            for sector in range(_DIRECTIONS)
        ]
        offsets, counts = np.unique(np.concatenate(votes), return_counts=True)
        tried = [_CELL * np.array([each.real, each.imag]) for each in offsets[np.argsort(-counts, kind="stable")[:8]]]
        return max(map(self.refined, tried), key=self.in_lanes, default=np.zeros(2))
