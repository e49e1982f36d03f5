"""What is taken from a map, whatever its format."""

from dataclasses import dataclass, replace
from functools import cached_property

from gpmpc_codegen.arrays import Array
from gpmpc_codegen.junction.recordings.curves import resampled
from gpmpc_codegen.junction.recordings.gates import Trail
from gpmpc_codegen.junction.rule_settings import Control

LONGEST_LANE, WIDEST_LANE = 20_000.0, 200.0  # m


@dataclass(frozen=True, eq=False)
class Lane:
    name: str
    link: str  # rules hold between links. In SUMO, that is all lanes from one edge to another.
    centre: Array  # (points, 2), in the direction of travel
    width: float
    successors: tuple[str, ...]
    speed_limit: float | None = None
    signal: str | None = None

    @cached_property
    def trail(self) -> Trail:
        return Trail.along(resampled(self.centre, 0.5)[0], chord=2)


@dataclass(frozen=True, eq=False)
class MapLine:
    points: Array
    control: Control | None  # None for a bare marking
    links: frozenset[str]  # that it holds for; none for whoever crosses it
    origin: str  # the map's element, in words


@dataclass(frozen=True)
class Priority:
    first: str  # links
    second: str
    origin: str


@dataclass(frozen=True)
class Phase:
    """Signals, by their names."""

    green: frozenset[str]
    red: frozenset[str]


@dataclass(frozen=True, eq=False)
class Flaw:
    """Something in the file that could not be used. It matters only if recorded vehicles drive there."""

    message: str  # names the element and the cure
    places: tuple[Array, ...]  # lines along the lanes that it touches
    is_fatal: bool = True  # or else it is a warning


@dataclass(frozen=True, eq=False)
class RoadMap:
    file: str
    format: str
    lanes: tuple[Lane, ...]
    lines: tuple[MapLine, ...]
    priorities: tuple[Priority, ...]
    is_complete: bool  # where it gives no priority, there is none
    shifts: tuple[Array, ...]  # to each frame that recordings of it may be in
    phases: tuple[Phase, ...] = ()
    flaws: tuple[Flaw, ...] = ()  # once the map is aligned, only the warnings that touch the recorded lanes
    other_frames: tuple["RoadMap", ...] = ()  # the same map, where no shift leads to a frame that its file gives

    def red_during(self, signal: str) -> frozenset[str]:
        """The signals that are red whenever this one is green."""
        reds = [each.red for each in self.phases if signal in each.green]
        return frozenset.intersection(*reds) if reds else frozenset()

    def shifted(self, by: Array) -> "RoadMap":
        return replace(
            self,
            lanes=tuple(replace(lane, centre=lane.centre + by) for lane in self.lanes),
            lines=tuple(replace(line, points=line.points + by) for line in self.lines),
            shifts=tuple(each - by for each in self.shifts),
            flaws=tuple(replace(flaw, places=tuple(each + by for each in flaw.places)) for flaw in self.flaws),
        )
