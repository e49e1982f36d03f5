"""Refusing files that were recorded at different places, even where their frames overlap."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from gpmpc_codegen.arrays import Array, evenly_chosen, wrapped
from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.junction.recordings.gates import Trail, pose_tree
from gpmpc_codegen.junction.recordings.tracks import Track

_FEWEST = 10  # tracks, for a file to be judged
_MOST = 150
_IN_LANE = 2.0, np.radians(20)
_SHARED = 0.4  # of one file's trails, that must lie in the other's lanes. Files of one site mostly share over 0.9.
_OTHER_ARM = np.radians(40)


def check_one_site(tracks: Sequence[Track], files: Sequence[str]) -> None:
    """`files` has the name of each recording's. A file with one road's traffic alone shares no lanes, and is let be."""
    by_file = defaultdict(list)
    for track in tracks if len(set(files)) > 1 else ():
        if track.travels:
            by_file[files[track.recording]].append(track)
    known: list[tuple[str, Array]] = []
    for name, in_file in sorted(by_file.items(), key=lambda each: -len(each[1])):
        trails = [Trail.along(in_file[index].trail) for index in evenly_chosen(len(in_file), _MOST)]
        if len(trails) < _FEWEST or not _has_crossing_roads(trails):
            continue
        poses = np.vstack([trail.poses for trail in trails])
        if known and all(max(_share(poses, other), _share(other, poses)) < _SHARED for _, other in known):
            raise GpmpcError(
                f"{name}: only {_share(poses, known[0][1]):.0%} of its traffic drives in the lanes of {known[0][0]}, "
                "so the two seem to be of different sites, or in different frames. Give each site a project of its own."
            )
        known.append((name, poses))


def _has_crossing_roads(trails: Sequence[Trail]) -> bool:
    doubled = 2 * np.array([trail.headings[0] for trail in trails])  # opposite directions are one road
    return bool(np.mean(np.abs(wrapped(doubled[:, None] - doubled)) > 2 * _OTHER_ARM) > 0.05)


def _share(poses: Array, of: Array) -> float:
    asked = pose_tree(poses[evenly_chosen(len(poses), 2000)], _IN_LANE).data
    return float(np.mean(pose_tree(of, _IN_LANE).query(asked, distance_upper_bound=1.0)[0] < 1.0))
