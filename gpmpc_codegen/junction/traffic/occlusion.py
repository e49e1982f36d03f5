"""What walls hide from a sensor on the ego's front bumper. It uses the lanes' geometry, and none of the planner's."""

from collections.abc import Iterator, Sequence

import numpy as np

from gpmpc_codegen.arrays import Array, Mask, cross, direction, left_of
from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.runtime.interface import Ego
from gpmpc_codegen.junction.traffic.conditions import Wall

_TOUCHING = 1.8  # m between a lane's centre line and the route, within which cars on them touch
_SPACING = 0.25  # m between the points of a lane that are looked at
_UPSTREAM = np.arange(0.0, 200.0, _SPACING)  # m. An approach that is seen this far is in full view.
_CORNERS = np.array([[0.5, 0.5], [0.5, -0.5], [-0.5, 0.5], [-0.5, -0.5]])  # in lengths and widths


class Occlusion:
    def __init__(self, design: Design, walls: Sequence[Wall]) -> None:
        self._walls, self._to_front = np.reshape(walls, (-1, 2, 2)), design.settings.ego.length / 2
        self._lanes = list(_lanes_upstream(design))

    def hides(self, ego: Ego, position: Array, heading: float, length: float, width: float) -> bool:
        """A road user is seen if any corner of its footprint is."""
        forwards = direction(heading)
        return bool(self._is_cut(ego, position + _CORNERS @ [length * forwards, width * left_of(forwards)]).all())

    def sight(self, ego: Ego) -> dict[str, float]:
        """For each approach that is not in full view, the metres up to which all of its lanes are seen."""
        found: dict[str, float] = {}
        for approach, points in self._lanes:
            if (hidden := self._is_cut(ego, points)).any():
                seen = float(_UPSTREAM[max(int(hidden.argmax()) - 1, 0)])
                found[approach] = min(seen, found.get(approach, seen))
        return found

    def _is_cut(self, ego: Ego, points: Array) -> Mask:
        """Two segments cross if the ends of each lie on either side of the other."""
        eye = np.array([ego.x, ego.y]) + self._to_front * direction(ego.heading)
        rays, cut = points - eye, np.zeros(len(points), dtype=bool)
        for start, end in self._walls - eye:
            is_between_ends = cross(rays, start) * cross(rays, end) <= 0
            is_beyond = cross(end - start, -start) * cross(end - start, rays - start) < 0
            cut |= is_between_ends & is_beyond
        return cut


def _lanes_upstream(design: Design) -> Iterator[tuple[str, Array]]:
    """For each movement that comes to the route from another road: its approach, and its points at `_UPSTREAM`."""
    route, ours = design.route.curve, design.movement
    for movement in design.model.predictor.movements:
        lane = movement.lane
        along = np.arange(0.0, lane.length, _SPACING)
        stations, offsets = route.project(lane.frame(along).position)
        first = int(np.argmax((np.abs(offsets) < _TOUCHING) & (stations < route.length)))
        if first > 0 and stations[first] > 0 and not (ours and ours.approach == movement.approach):
            yield movement.approach, lane.frame(along[first] - _UPSTREAM).position + design.model.origin
