"""What a map says about the recorded movements."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import get_args

import numpy as np

from gpmpc_codegen.arrays import Array, norm
from gpmpc_codegen.maps.matching import lanes_of
from gpmpc_codegen.maps.road_map import Lane, MapLine, RoadMap
from gpmpc_codegen.project.rule_settings import Control
from gpmpc_codegen.recordings.curves import resampled
from gpmpc_codegen.rules.learning import Judged
from gpmpc_codegen.rules.streams import Stream

_ACROSS = 1.0  # m beyond a movement's own strip, within which a line is in its way
_SAME_LINE = 8.0  # m along a movement: the lines of its lanes, which may be staggered
_REACH = 35.0  # m from a rule's lane to the conflict that it governs
_STRENGTH = None, *get_args(Control)


@dataclass(frozen=True, eq=False)
class Crossed:
    """The map's lines at one place on a movement. The strongest control comes first."""

    lines: tuple[MapLine, ...]
    station: float

    @property
    def strength(self) -> int:
        return _STRENGTH.index(self.lines[0].control)

    @property
    def judged(self) -> Judged | None:
        line = self.lines[0]
        return Judged(line.control, f"the map: {line.origin}") if line.control else None


@dataclass(frozen=True, eq=False)
class Ruled:
    """The map gives one movement priority over another, from these stretches of their paths on."""

    first: Stream
    second: Stream
    stretches: tuple[tuple[float, float], tuple[float, float]]
    origin: str

    def distance(self, first: float, second: float) -> float:
        """To a conflict at those stations; infinite if it is none that this rule governs."""
        gaps = [max(low - at, at - high, 0.0) for at, (low, high) in zip((first, second), self.stretches, strict=True)]
        return sum(gaps) if max(gaps) < _REACH else np.inf

    @property
    def position(self) -> Array:
        """Where the two come nearest."""
        own, other = (
            each.path.frame(np.linspace(*stretch, 40)).position
            for each, stretch in zip((self.first, self.second), self.stretches, strict=True)
        )
        return own[np.argmin(norm(own[:, None] - other).min(axis=1))]


class Mapped:
    def __init__(self, road_map: RoadMap, streams: Sequence[Stream]) -> None:
        self.road_map = road_map
        self.lanes = {each: lanes_of(road_map, each.tracks) for each in streams}
        users: dict[str, dict[Stream, tuple[float, float]]] = defaultdict(dict)
        for stream, lanes in self.lanes.items():
            for lane in lanes:
                users[lane.link][stream] = _stretch(stream, lane)
        self.ruled: list[Ruled] = []
        in_force = set()
        for each in road_map.priorities:
            for (first, own), (second, other) in product(users[each.first].items(), users[each.second].items()):
                if first.movement.approach != second.movement.approach:
                    self.ruled.append(Ruled(first, second, (own, other), each.origin))
                    in_force |= {each.first, each.second}
        lines = [each for each in road_map.lines if each.control != "priority" or each.links & in_force]
        # A marking may span the whole road, and is then another line for those who leave the junction over it.
        lines += [replace(each, points=each.points[::-1]) for each in lines if not each.links]
        self.crossed = {each: list(self._crossed(each, lines)) for each in streams}

    def _crossed(self, stream: Stream, lines: Sequence[MapLine]) -> Iterator[Crossed]:
        links, found = {lane.link for lane in self.lanes[stream]}, []
        for line in lines:
            if line.links & links or not line.links:
                stations, offsets = stream.path.project(resampled(line.points, 0.25)[0])
                nearest = int(np.argmin(np.abs(offsets)))
                index = stream.index(stations[nearest])
                in_way = stream.right[index] - _ACROSS < offsets[nearest] < stream.left[index] + _ACROSS
                square = offsets[0] - offsets[-1] > np.ptp(stations) and 0 < stations[nearest] < stream.path.length
                if line.links or (in_way and square):
                    found.append((float(stations[nearest]), line))
        found.sort(key=lambda each: each[0])
        while found:
            here = sorted(
                (each for each in found if each[0] < found[0][0] + _SAME_LINE),
                key=lambda each: -_STRENGTH.index(each[1].control),
            )
            here = [each for each in here if each[1].origin == found[0][1].origin or not self.road_map.is_complete]
            found = [each for each in found if each not in here]
            marking = next((each for each in here if each[1].control is None), here[0])
            yield Crossed(tuple(line for _, line in here), marking[0])

    def lanes_at(self, stream: Stream, station: float, having: Callable[[Lane], object]) -> list[Lane]:
        """Of those that have something, the nearest to the station."""
        gaps = {}
        for lane in self.lanes[stream]:
            if having(lane):
                low, high = _stretch(stream, lane)
                gaps[lane] = max(low - station, station - high, 0.0)
        return [lane for lane, gap in gaps.items() if gap <= min(min(gaps.values()) + 1.0, _REACH)]


def _stretch(stream: Stream, lane: Lane) -> tuple[float, float]:
    stations, offsets = stream.path.project(lane.trail.points)
    near = stations[np.abs(offsets) <= np.abs(offsets).min() + 6]
    return float(near.min()), float(near.max())
