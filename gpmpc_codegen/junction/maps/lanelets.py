"""A Lanelet2 map's lanes for motor vehicles: their borders, direction, centre lines and successors."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import shapely
from scipy.spatial import cKDTree

from gpmpc_codegen.arrays import Array, norm
from gpmpc_codegen.junction.maps.osm import Drawing, Element, UnusableError
from gpmpc_codegen.junction.maps.road_map import LONGEST_LANE, WIDEST_LANE
from gpmpc_codegen.junction.recordings.curves import distances_along, resampled, smoothed

_NOT_FOR_CARS = {"crosswalk", "walkway", "shared_walkway", "stairs", "bicycle_lane", "rail"}
_NOT_FOR_CARS |= {"road_shoulder", "emergency_lane", "pedestrian_lane"}
_COINCIDE = 0.1  # m between two nodes that were meant to be one
_JOINS = 1.5  # m between the ends of two pieces of a border: too little for another lane's border
_STEP = 0.5  # m between the points of a border from which the centre line is found
_SIMPLIFIED = 0.01  # m by which dropping points may move the centre line


@dataclass(eq=False)
class Lanelet:
    """One direction of travel. All three lines run in that direction."""

    element: Element
    name: str
    left: Array
    right: Array
    centre: Array
    successors: list["Lanelet"] = field(default_factory=list, repr=False)
    predecessors: list["Lanelet"] = field(default_factory=list, repr=False)

    @property
    def start(self) -> Array:
        """From the driver's left to their right, as `end` is."""
        return np.array([self.left[0], self.right[0]])

    @property
    def end(self) -> Array:
        return np.array([self.left[-1], self.right[-1]])

    @cached_property
    def line(self) -> shapely.LineString:
        return shapely.LineString(self.centre)

    @cached_property
    def width(self) -> float:
        """The median, since a lane may taper to a point or end askew."""
        points = shapely.points(_spread(self.centre))
        sides = (shapely.LineString([each[0], *each]) for each in (self.left, self.right))
        return float(np.median(sum(shapely.distance(points, side) for side in sides)))


def is_for_motor_vehicles(element: Element) -> bool:
    """Any `participant:` tag overrides the subtype, and shuts out all who are not named."""
    if named := [key for key in element.tags if key.startswith("participant:")]:
        return any(element.says(key) for key in named if ":vehicle" in key and not key.endswith(":emergency"))
    return element.tag("subtype") not in _NOT_FOR_CARS


def directions(drawing: Drawing, element: Element) -> Iterator[Lanelet]:
    """The lanelet as it is drawn, and its reverse if it is two-way."""
    left, right = _oriented(*(_border(drawing, element, side) for side in ("left", "right")))
    lanelet = Lanelet(element, element.id, left, right, _centre(drawing, element, left, right))
    if lanelet.width > WIDEST_LANE:
        raise UnusableError(f"its borders are {lanelet.width:.0f} m apart")
    yield lanelet
    tags = (element.says(key) for key in ("one_way", "one_way:vehicle", "one_way:vehicle:car"))
    if next((each for each in tags if each is not None), True) is False:
        yield Lanelet(element, f"{element.id} back", right[::-1], left[::-1], lanelet.centre[::-1])


def connect(lanelets: list[Lanelet]) -> None:
    """A lanelet follows another if both its borders begin where the other's end, whether or not they share nodes."""
    starts = cKDTree(np.reshape([each.start for each in lanelets], (-1, 4)))
    for lanelet in lanelets:
        for index in sorted(starts.query_ball_point(lanelet.end.ravel(), _COINCIDE, p=np.inf)):
            if lanelets[index].element is not lanelet.element:
                lanelet.successors.append(lanelets[index])
                lanelets[index].predecessors.append(lanelet)


def _border(drawing: Drawing, element: Element, side: str) -> Array:
    """levelX's maps draw one border as several ways, in any order and direction."""
    pieces = {key: drawing.points(key) for key in element.having(side)}
    if not pieces:
        raise UnusableError(f"it has no {side} border")
    border = pieces.pop(first := next(iter(pieces)))
    while pieces:
        joins = [
            (float(norm(joined[-1] - other[0])), key, joined, other)
            for key, piece in pieces.items()
            for joined in (border, border[::-1])
            for other in (piece, piece[::-1])
        ]
        gap, key, joined, other = min(joins, key=lambda each: each[0])
        if gap > _JOINS:
            raise UnusableError(f"the ways {first[1]} and {key[1]} of its {side} border do not join end to end")
        border = np.vstack([joined, other])
        del pieces[key]
    if (length := distances_along(border)[-1]) > LONGEST_LANE:
        raise UnusableError(f"its {side} border is {length / 1000:.0f} km long, so one of its nodes is astray")
    return border


def _spread(points: Array) -> Array:
    """Nine points at even distances along a line."""
    along = distances_along(points)
    return np.column_stack([np.interp(np.linspace(0, along[-1], 9), along, axis) for axis in points.T])


def _alongside(points: Array, other: Array) -> Array:
    """`points`, in the direction of `other`."""
    ours, theirs = _spread(points), _spread(other)
    return points if norm(ours - theirs).sum() <= norm(ours[::-1] - theirs).sum() else points[::-1]


def _oriented(left: Array, right: Array) -> tuple[Array, Array]:
    """Neighbours share a way, so its direction says nothing. Travel is in the direction that has `left` on the left."""
    right = _alongside(right, left)
    x, y = (np.vstack([right, left[::-1]]) - left[0]).T
    area = float(x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2  # positive if the outline runs anticlockwise
    if abs(area) < _COINCIDE**2 / 100:
        raise UnusableError("its borders enclose no area")
    return (left, right) if area > 0 else (left[::-1], right[::-1])


def _centre(drawing: Drawing, element: Element, left: Array, right: Array) -> Array:
    middle = _midway(left, right)
    for key in element.having("centerline"):
        with suppress(UnusableError):  # the borders still say where the lane is
            if 0 < distances_along(drawn := drawing.points(key))[-1] < LONGEST_LANE:
                return _alongside(drawn, middle)
    return middle


def _midway(left: Array, right: Array) -> Array:
    """The middles of rungs between the borders. Each rung moves one end on, whichever leaves it shorter."""
    lefts, rights = ((resampled(each, _STEP)[0] @ (1, 1j)).tolist() for each in (left, right))
    on_left = on_right = 0
    rungs = [lefts[0] + rights[0]]
    while on_left + on_right < len(lefts) + len(rights) - 2:
        by_left = abs(lefts[on_left + 1] - rights[on_right]) if on_left + 1 < len(lefts) else np.inf
        by_right = abs(lefts[on_left] - rights[on_right + 1]) if on_right + 1 < len(rights) else np.inf
        on_left, on_right = (on_left + 1, on_right) if by_left < by_right else (on_left, on_right + 1)
        rungs.append(lefts[on_left] + rights[on_right])
    # Where the borders are not parallel, moving one end at a time leaves a zigzag.
    middles = smoothed(np.column_stack([np.real(rungs), np.imag(rungs)]) / 2, _STEP)
    return shapely.get_coordinates(shapely.LineString(middles).simplify(_SIMPLIFIED))
