"""The places at which the recorded movements cross the route or merge into it, whether or not anyone is there."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from gpmpc_codegen.junction.planning.limits import LIMITS
from gpmpc_codegen.junction.planning.precedence import GivesWay, Meeting, Precedence
from gpmpc_codegen.junction.planning.projected_paths import Blocks, ProjectedPath

_ROOM_TO_WAIT = 2.0  # m of stations between two zones, which already allow for the ego's length
_STAYS_OUT = GivesWay.ALWAYS, GivesWay.ON_GREEN  # These drivers give way for as long as the ego is in the junction.


@dataclass(frozen=True)
class Zone:
    """The conflict that an ordinary car on one movement has with the route. Stations are those of the ego's centre."""

    movement: int
    entry: float
    exit: float
    beyond_first: float  # m along that movement, from its first zone to this one
    fastest: float  # m/s, the highest speed that was recorded on the way to it
    merges: bool
    meeting: Meeting


def zones_of(movement: int, projected: ProjectedPath, blocks: Blocks, precedence: Precedence) -> Iterator[Zone]:
    """`blocks` are those of an ordinary car. A car that has merged is behind the ego or in front of it from then on."""
    cells = np.flatnonzero(blocks.hit)
    if projected.shares_road or precedence.passes or not len(cells):
        return
    for stretch in np.split(cells, np.flatnonzero(np.diff(cells) > 1) + 1):
        along = np.flatnonzero(projected.cells.cosine[stretch] > LIMITS.following)
        kept, first = stretch[: along[0] + 1] if len(along) else stretch, int(stretch[0])
        extent = float(blocks.entry[kept].min()), float(blocks.exit[kept].max())
        fastest, beyond = float(projected.cells.fastest[: first + 1].max()), projected.spacing * (first - int(cells[0]))
        yield Zone(movement, *extent, beyond, fastest, bool(len(along)), precedence.at(first))
        if len(along):
            return


def keep_clear(zones: Iterable[Zone], lines: Sequence[float], ego_length: float) -> list[tuple[float, float]]:
    """The stretches of the route in which the ego does not wait: the zones of traffic that need not give way to it.

    One that begins just beyond one of the `lines` begins at it, since others wait for a car that edges past a sign.
    """
    found: list[tuple[float, float]] = []
    for entry, end in sorted((each.entry, each.exit) for each in zones if each.meeting.gives_way not in _STAYS_OUT):
        if found and entry < found[-1][1] + _ROOM_TO_WAIT:
            found[-1] = found[-1][0], max(found[-1][1], end)
        else:
            found.append((next((line for line in lines if line < entry < line + ego_length), entry), end))
    return found
