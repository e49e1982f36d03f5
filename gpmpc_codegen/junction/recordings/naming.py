"""Names for approaches, by the compass, and for intentions, by the angle turned."""

import numpy as np

from gpmpc_codegen.arrays import Array, Indices, wrapped

_PARALLEL_WITHIN = np.radians(18)  # ways that differ by less are told apart by numbers
_STRAIGHT_WITHIN = np.radians(40)
_U_TURN_BEYOND = np.radians(155)
_BUSY = 3  # tracks
_COMPASS = (
    *("east", "east-northeast", "northeast", "north-northeast"),
    *("north", "north-northwest", "northwest", "west-northwest"),
    *("west", "west-southwest", "southwest", "south-southwest"),
    *("south", "south-southeast", "southeast", "east-southeast"),
)


def approach_names(bearings: Array, counts: Indices) -> list[str]:
    """From the coarsest compass that tells the busy arms apart. A stray track cannot rename an arm."""
    busy = counts >= min(_BUSY, counts.max())
    distinct = (np.abs(wrapped(bearings[:, None] - bearings)) > _PARALLEL_WITHIN) & busy & busy[:, None]
    for stride in (4, 2, 1):
        points = np.round(bearings / (stride * np.pi / 8)).astype(int) * stride % 16
        if not (distinct & (points[:, None] == points)).any():
            break
    return _made_unique([_COMPASS[point] for point in points], counts)


def intention_names(turns: Array, counts: Indices) -> list[str]:
    """`turns` are accumulated, so that a full circle of a roundabout is a U-turn."""
    names = ["u-turn" if abs(turn) > _U_TURN_BEYOND else "left" if turn > 0 else "right" for turn in turns]
    busy = counts >= min(_BUSY, counts.max())

    def alike(way: int, other: int) -> bool:
        return bool(abs(turns[way] - turns[other]) < _PARALLEL_WITHIN)

    if near_straight := np.flatnonzero(np.abs(turns) < _STRAIGHT_WITHIN).tolist():
        straightest = min(near_straight, key=lambda way: (not busy[way], abs(turns[way])))
        for way in near_straight:
            names[way] = "straight" if alike(way, straightest) else names[way]
    for side in ("left", "right"):
        if ways := [way for way, name in enumerate(names) if name == side and busy[way]]:
            plain = min(ways, key=lambda way: abs(abs(turns[way]) - np.pi / 2))
            for way in ways:
                if not alike(way, plain):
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
