"""A conflict is a stretch of the route that one road user may block, under one of its intentions."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from gpmpc_codegen.arrays import Array
from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.planning.limits import LIMITS
from gpmpc_codegen.junction.planning.projected_paths import SLOWEST_PACE, Blocks
from gpmpc_codegen.junction.prediction.arrivals import TIMES, time_to_cover
from gpmpc_codegen.junction.reference.predicted_paths import Footprint, PredictedPath
from gpmpc_codegen.junction.reference.speed_profiles import ENDLESS, Progress
from gpmpc_codegen.junction.reference.tracking import Tracked


@dataclass(frozen=True, eq=False)
class Conflict:
    """The members are those of `gpmpc_conflict`, which explains them."""

    entry: float
    exit: float
    near: float = 0.0
    far: float = LIMITS.far
    shared: float = 0.0
    speed: float = 0.0
    fastest_now: float = 0.0
    top_speed: float = 0.0
    acceleration: float = 0.0
    earliest: float = 0.0
    likely: float = 0.0
    release: float = ENDLESS
    arrival_speed: float = 0.0
    probability: float = 1.0
    track: Tracked | None = None  # None for a vehicle that may be beyond the sensors' sight
    merges: bool = False
    ahead: bool = False
    reacts: bool = False
    gives_way: bool = False

    @property
    def leads(self) -> bool:
        return self.ahead and self.merges

    def leeway(self, ego: Progress) -> float:
        """The seconds until its road user can reach it, plus those until the ego does. Less is more critical."""
        return self.earliest + max(self.entry - ego.station, 0.0) / ego.design.settings.ego.speed

    def speeding_up(self, time: float) -> tuple[float, float]:
        """The distance that its road user covers in a time at its full acceleration, and the speed then."""
        gain = min(self.acceleration * time, self.top_speed - self.fastest_now)
        speed = self.fastest_now + gain
        return speed * time - gain**2 / max(2 * self.acceleration, SLOWEST_PACE), speed

    def timed(self, design: Design, learned: tuple[Array, Array, Array] | None) -> "Conflict":
        """`learned` is the distance travelled by each of TIMES: at most, likely, and at least."""
        steady, dead_time = self.speed * TIMES, design.settings.ego.dead_time
        front, middle, rear = learned or (np.array([self.speeding_up(each)[0] for each in TIMES]), steady, steady)
        earliest, beyond = time_to_cover(front, self.near), self.near - front[-1]
        earliest = float(TIMES[-1] + beyond / max(self.top_speed, SLOWEST_PACE)) if beyond > 0 else earliest
        sure = self.speed * min(self.speed / (2 * design.safety.leaders_braking), LIMITS.release_time)
        return replace(
            self,
            earliest=earliest - dead_time,
            likely=min(time_to_cover(middle, self.near), ENDLESS) - dead_time,
            release=min(time_to_cover(rear, self.far - sure), ENDLESS) - dead_time,
            arrival_speed=max(self.speed, self.near / max(earliest, 1.0)),
        )


def conflicts_on(ego: Progress, body: Footprint, path: PredictedPath) -> Iterator[tuple[int, Conflict]]:
    """Each comes with its first cell, and without its times. The last is where the path merges into the route."""
    cells = np.arange(path.first, path.last + 1)
    found, along = path.blocks(cells, *path.spans(cells)), path.projected.at(cells)[0]
    merges, last = (along.cosine > LIMITS.following) & (not path.laid_out), -1
    for first in np.flatnonzero(found.hit).tolist():
        if first <= last:
            continue
        last, end = first, len(cells) if path.laid_out else min(first + LIMITS.longest_run, len(cells))
        while not merges[last] and last + 1 < end and found.hit[last + 1]:
            last += 1
        run = slice(first, last + 1)
        conflict = Conflict(float(found.entry[run].min()), float(found.exit[run].max()), merges=bool(merges[last]))
        if conflict.exit > ego.station:
            conflict = replace(_measured(conflict, path, found, run), ahead=path.ahead and first == 0)
            # Without rules no one makes room, so a vehicle that has merged may go on gaining.
            until = len(cells) if conflict.merges and not ego.design.has_rules else first + 1
            yield path.first + first, _in_worst_case(conflict, ego.design, body, float(along.fastest[:until].max()))
        if merges[last]:
            return


def _measured(conflict: Conflict, path: PredictedPath, found: Blocks, run: slice) -> Conflict:
    """`found` is for all of the path's cells, of which `run` are the conflict's."""
    if path.stays:
        return conflict
    first, last = path.first + run.start, path.first + run.stop - 1
    conflict = replace(conflict, speed=path.speed, near=_distance_to_edge(path, first, leaving=False))
    if not conflict.merges:
        return replace(conflict, far=_distance_to_edge(path, last, leaving=True))
    hits = found.hit[run.start : run.stop + LIMITS.merging_cells]
    merging = run.start + np.flatnonzero(np.logical_and.accumulate(hits))
    start, end = (each - path.station for each in path.spans(path.first + merging))
    entry = float(found.entry[merging].min())
    return replace(
        conflict,
        entry=entry,
        exit=max(conflict.near + float((found.exit[merging] - end).max()), entry),
        far=max(entry + float((start - found.entry[merging]).max()), 0.0),
        shared=path.projected.spacing * max(len(path.projected) - last, 0),
    )


def _distance_to_edge(path: PredictedPath, cell: int, leaving: bool) -> float:
    """The metres until the road user begins to block the route in this cell or, if it is `leaving`, ends to."""
    start, end = path.spans(index := np.array(cell))
    clear, blocking = (end, start) if leaving else (start, end)
    for _ in range(LIMITS.bisections):
        middle = (clear + blocking) / 2
        hit = path.blocks(index, *((middle, end) if leaving else (start, middle))).hit
        clear, blocking = (clear, middle) if hit else (middle, blocking)
    return max(float(clear) - path.station, 0.0)


def _in_worst_case(conflict: Conflict, design: Design, body: Footprint, recorded: float) -> Conflict:
    """`recorded` is the highest speed that was recorded on the way to the conflict."""
    acceleration = design.safety.kinds[body.kind].acceleration
    now = conflict.speed + acceleration * body.unseen
    top_speed = max(max(conflict.speed, recorded) + design.safety.overspeed, now)
    return replace(conflict, acceleration=acceleration, fastest_now=now, top_speed=top_speed)
