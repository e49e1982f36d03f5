"""Finding each track's approach and intention from geometry alone.

The junction is a circle: its centre is where the roads' lines meet, and its radius covers the turning. A track that
enters and leaves the circle has two headings. Headings, unlike positions, are the same in every lane of an arm, so
their clusters are the arms, whatever their number and whichever side of the road is driven on.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter1d

from gpmpc_codegen.arrays import Array, Indices, angle_of, cross, direction, left_of, norm, wrapped
from gpmpc_codegen.recordings.tracks import Track

_CHORD = 5  # trail points, about a metre apart, over which a heading is measured
_ARM_WIDTH = 7.0  # degrees: the smoothing under which the headings of one arm form one peak
_STRAIGHT_WITHIN = np.radians(40)
_U_TURN_BEYOND = np.radians(155)
_SMALLEST_RADIUS = 6.0  # m
_COMPASS = (
    *("east", "east-northeast", "northeast", "north-northeast"),
    *("north", "north-northwest", "northwest", "west-northwest"),
    *("west", "west-southwest", "southwest", "south-southwest"),
    *("south", "south-southeast", "southeast", "east-southeast"),
)


def label_tracks(tracks: Sequence[Track]) -> list[Track]:
    """The tracks, with labels on each one that crosses the whole junction. The user's own labels are kept."""
    trails = {index: track.trail for index, track in enumerate(tracks) if len(track.trail) > 2 * _CHORD}
    if not trails:
        return list(tracks)
    centre, radius = _junction_circle(list(trails.values()))
    crossings = {index: found for index, trail in trails.items() if (found := _crossing(trail, centre, radius))}
    if not crossings:
        return list(tracks)
    entries, exits = np.array(list(crossings.values())).T
    entry_arm, entry_headings = _arms(entries)
    exit_arm, exit_headings = _arms(exits)
    approaches = _compass_names(entry_headings + np.pi, np.bincount(entry_arm))
    labelled = list(tracks)
    for arm, approach in enumerate(approaches):
        members = entry_arm == arm
        taken, counts = np.unique(exit_arm[members], return_counts=True)
        names = _intention_names(wrapped(exit_headings[taken] - entry_headings[arm]), counts)
        intentions = dict(zip(taken, names, strict=True))
        for index, way_out in zip(np.array(list(crossings))[members], exit_arm[members], strict=True):
            track = tracks[index]
            labelled[index] = replace(
                track, approach=track.approach or approach, intention=track.intention or intentions[way_out]
            )
    return labelled


def _chord_headings(trail: Array) -> Array:
    return np.unwrap(angle_of(trail[_CHORD:] - trail[:-_CHORD]))


def _junction_circle(trails: list[Array]) -> tuple[Array, float]:
    headings = [_chord_headings(trail) for trail in trails]
    turns = []
    for trail, heading in zip(trails, headings, strict=True):
        if abs(heading[-1] - heading[0]) > _STRAIGHT_WITHIN:
            done = (heading - heading[0]) / (heading[-1] - heading[0])
            middle = trail[_CHORD // 2 :]
            turns.append([middle[np.argmax(done > share)] for share in (0.1, 0.5, 0.9)])
    ends = np.array([trail[end] for trail in trails for end in (0, -1)])
    normals = left_of(direction(np.array([heading[end] for heading in headings for end in (0, -1)])))
    guess = np.median(np.array(turns)[:, 1] if turns else [trail[len(trail) // 2] for trail in trails], axis=0)
    centre = guess
    for _ in range(10):  # the point nearest to all lines, with far lines weighed down
        weights = 1 / (1 + (np.sum(normals * (ends - centre), axis=1) / 10) ** 2)
        weighted = normals * weights[:, None]
        pull = 0.01 * weights.sum() * np.eye(2)  # towards the guess, since parallel lines never meet
        centre = guess + np.linalg.solve(weighted.T @ normals + pull, weighted.T @ np.sum(normals * (ends - guess), 1))
    reach = np.quantile(norm(np.array(turns)[:, [0, 2]] - centre), 0.98) if turns else 0.0
    # However the turns lie, the circle must not outgrow the recorded area.
    recorded = np.quantile(norm(ends - centre).reshape(-1, 2).min(axis=1), 0.75)
    return centre, float(min(max(reach, _SMALLEST_RADIUS), 0.7 * recorded))


def _crossing(trail: Array, centre: Array, radius: float) -> tuple[float, float] | None:
    """The headings on the way in and out, for a trail that comes from outside the circle and leaves it again."""
    distance = norm(trail - centre)
    nearest = int(np.argmin(distance))
    if min(distance[0], distance[-1]) < max(radius, 1.2 * distance[nearest]) or distance[nearest] > 1.5 * radius:
        return None
    near = np.flatnonzero(distance <= max(radius, distance[nearest]))
    # Measure on the arms, clear of the turn.
    first = max(near[0] - 4 * _CHORD, 0)
    last = min(near[-1] + 4 * _CHORD, len(trail) - 1)
    way_in, way_out = trail[first + 2 * _CHORD] - trail[first], trail[last] - trail[last - 2 * _CHORD]
    if (
        max(abs(cross(way / norm(way), trail[end] - centre)) for way, end in ((way_in, first), (way_out, last)))
        > 2 * radius
    ):
        return None
    return float(angle_of(way_in)), float(angle_of(way_out))


def _arms(headings: Array) -> tuple[Indices, Array]:
    """Each heading's cluster, and the clusters' own headings."""
    counts = np.bincount(np.degrees(headings).round().astype(int) % 360, minlength=360).astype(float)
    density = gaussian_filter1d(counts, _ARM_WIDTH, mode="wrap")
    peaks = np.radians(np.flatnonzero((density > np.roll(density, 1)) & (density >= np.roll(density, -1))))
    used, arm = np.unique(np.abs(wrapped(headings[:, None] - peaks)).argmin(axis=1), return_inverse=True)
    return arm, peaks[used]


def _compass_names(bearings: Array, counts: Indices) -> list[str]:
    """Names from the coarsest compass that tells the busy arms apart. A stray track cannot rename an arm."""
    busy = counts >= min(3, counts.max())
    for stride in (4, 2, 1):
        points = np.round(bearings / (stride * np.pi / 8)).astype(int) * stride % 16
        if len(set(points[busy])) == busy.sum():
            break
    return _made_unique([_COMPASS[point] for point in points], counts)


def _intention_names(turns: Array, counts: Indices) -> list[str]:
    names = ["u-turn" if abs(turn) > _U_TURN_BEYOND else "left" if turn > 0 else "right" for turn in turns]
    near_straight = np.flatnonzero(np.abs(turns) < _STRAIGHT_WITHIN)
    busy = counts >= min(3, counts.max())
    if len(near_straight):
        names[min(near_straight, key=lambda way: (not busy[way], abs(turns[way])))] = "straight"
    for side in ("left", "right"):
        ways = sorted(
            (way for way, name in enumerate(names) if name == side and busy[way]), key=lambda w: abs(turns[w])
        )
        if len(ways) > 1:
            plain = min(ways, key=lambda way: abs(abs(turns[way]) - np.pi / 2))
            for way in ways:
                if way != plain:
                    names[way] = f"{'slight' if abs(turns[way]) < abs(turns[plain]) else 'sharp'}-{side}"
    return _made_unique(names, counts)


def _made_unique(names: list[str], counts: Indices) -> list[str]:
    """Of several with one name the busiest keeps it, and the others are numbered."""
    unique = list(names)
    for name in set(names):
        alike = sorted((index for index, other in enumerate(names) if other == name), key=lambda i: -counts[i])
        for number, index in enumerate(alike[1:], start=2):
            unique[index] = f"{name}-{number}"
    return unique
