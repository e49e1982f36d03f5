"""Synthetic sites with their maps, sketched lane by lane. The maps are made in memory, so no reader is involved."""

from itertools import pairwise

import numpy as np
from drawn_sites import rounded, write
from shapely import get_coordinates

from gpmpc_codegen.commands.junction.site import Site
from gpmpc_codegen.junction.maps.road_map import Lane, MapLine, Priority, RoadMap
from gpmpc_codegen.junction.maps.roads import roads_of
from gpmpc_codegen.junction.planning.junctions import lines_on
from gpmpc_codegen.junction.recordings.reading import read_recordings
from gpmpc_codegen.junction.recordings.survey import labelled


class Sketch:
    def __init__(self, **lanes):
        """Each lane is given by its corners."""
        self.lanes, self.successors = lanes, {name: set() for name in lanes}
        self.ways, self.counts, self.lines, self.priorities = {}, {}, [], []

    def drive(self, name, *pieces, count=5):
        """Each piece is a lane's name, or corners that are off the map."""
        corners = [corner for each in pieces for corner in (self.lanes[each] if isinstance(each, str) else each)]
        self.ways[name], self.counts[name] = list(dict.fromkeys(corners)), count
        for lane, following in pairwise(pieces):
            if isinstance(lane, str) and isinstance(following, str):
                self.successors[lane].add(following)
        return self

    def line(self, control, points, *lanes):
        self.lines += [MapLine(np.array(points, float), control, frozenset([each]), "its rule") for each in lanes]
        self.lines += [] if lanes else [MapLine(np.array(points, float), control, frozenset(), "its marking")]
        return self

    def priority(self, first, second):
        self.priorities.append(Priority(first, second, "its rule"))
        return self

    def site(self, folder, by_map=True):
        lanes = tuple(
            Lane(name, name, get_coordinates(rounded(corners)), 3.5, tuple(sorted(self.successors[name])))
            for name, corners in self.lanes.items()
        )
        road_map = RoadMap("sketch", "", lanes, tuple(self.lines), tuple(self.priorities), False, (np.zeros(2),))
        recordings = read_recordings([write(folder / "tracks.csv", self.ways, each=0, counts=self.counts)], 0.1)
        return Site(labelled(recordings, None, None, roads_of(road_map) if by_map else None), road_map)


def controls(site):
    return {name: each.control for name, each in site.rules.approaches.items()}


def obeyed(site, name, through=None):
    """The control and the place of each line that the controller obeys on a movement, or on a path of the user's."""
    movement = next(each for each in site.movements if each.name == name)
    path = through or movement.lane
    lines = lines_on(path, site.rules.as_settings(), movement, np.zeros(2))
    return [(each.control.name.lower(), *path.frame(each.station).position.round().tolist()) for each in lines]
