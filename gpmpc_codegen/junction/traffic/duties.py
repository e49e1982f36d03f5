"""Whether a recorded driver had to give way to the ego: by the map, or without one by the project's [rules]."""

import numpy as np

from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.planning.precedence import GivesWay
from gpmpc_codegen.junction.recordings.tracks import Track
from gpmpc_codegen.junction.traffic.mapped_rules import MappedRules

_ON_MOVEMENT = 3.0  # m


def movement_number(design: Design, track: Track) -> int | None:
    """Among those that are modelled: by its labels, or for a partial track the one that it keeps closest to."""
    movements = design.model.predictor.movements
    if track.approach:
        labels = [(each.approach, each.intention) for each in movements]
        return labels.index(label) if (label := (track.approach, str(track.intention))) in labels else None
    places = [each.path.project(track.trail - design.model.origin) for each in movements]
    gaps = [np.abs(offsets).max() if stations[-1] > stations[0] else np.inf for stations, offsets in places]
    return int(np.argmin(gaps)) if min(gaps) < _ON_MOVEMENT else None


def owes_way(design: Design, track: Track, signal: str | None, mapped: MappedRules | None) -> bool:
    """`signal` is the one on which the ego went. An ego without rules gives way to everyone, and has no excuse."""
    if not design.has_rules or (number := movement_number(design, track)) is None:
        return False
    if mapped:
        return signal in mapped.owing.get(design.model.predictor.movements[number].name, ())
    duties = {GivesWay.ALWAYS, GivesWay.IN_TURN}
    duties |= {GivesWay.ON_GREEN} if signal in ("green", "amber", "protected") else set()
    duties |= {GivesWay.ON_ARROW} if signal == "protected" else set()
    return all(each.gives_way in duties for each in design.precedences[number].meetings)
