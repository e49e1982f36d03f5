"""Why the ego slows or waits."""

import math
from collections.abc import Sequence

import numpy as np

from gpmpc_codegen.arrays import norm
from gpmpc_codegen.junction.planning.junctions import Control
from gpmpc_codegen.junction.planning.limits import LIMITS
from gpmpc_codegen.junction.planning.margins import Kind
from gpmpc_codegen.junction.reference.lines import Passage
from gpmpc_codegen.junction.reference.occupancy import Occupancy
from gpmpc_codegen.junction.reference.preference import caution_for
from gpmpc_codegen.junction.reference.safety import Manoeuvre, Scene, TrackDecision
from gpmpc_codegen.junction.reference.sighting import Sighting

_BY_SIGNAL = {"red": "red signal", "amber": "amber signal", "off": "signal off", None: "unknown signal"}


def rule_at(passages: Sequence[Passage], halt: float) -> str | None:
    """The rule of the line for which the ego is to stop at the station `halt`."""
    lines = [each for each in passages if each.junction.control >= Control.STOP and each.junction.line <= halt]
    if math.isinf(halt) or not lines:
        return None
    return _BY_SIGNAL.get(lines[-1].signal) if lines[-1].junction.control is Control.SIGNAL else "stop sign"


def reason_for(scene: Scene, chosen: Manoeuvre, seen: Sequence[Sighting], line: str | None) -> int | str | None:
    """A rule, an object's id, or None. `line` is the rule that stops the ego at the scene's halt, if any does."""
    design, margins, ego = scene.design, scene.design.margins, scene.ego
    owners: dict[Occupancy, Sighting] = {sighting.occupancy: sighting for sighting in seen if sighting.occupancy}
    set_speed = LIMITS.far if scene.road.set_speed is None else scene.road.set_speed
    unhindered = min(float(design.route.curve.interpolate(design.route.speeds, ego.station)), set_speed)
    reach = ego.station + margins.standoff + margins.queue_gap + 1 + design.headway * unhindered
    leaders = [occupancy for occupancy, decision in scene.decisions.items() if decision is not TrackDecision.CONTESTED]
    leader = min(leaders, key=lambda each: each.entry, default=None)
    if leader and leader.entry < min(chosen.stop + LIMITS.leeway, reach):
        return owners[leader].track.id
    if chosen.stop >= reach + design.horizon * design.period * ego.speed:
        if unhindered <= 0:
            return "set speed"
        return _cause_of_caution(scene, seen) if scene.road.speed_at(np.array(ego.station)) < unhindered else None
    if chosen.stop >= scene.halt:
        return line
    contested = [each for each in scene.those(TrackDecision.CONTESTED) if not owners[each].memory.ego_first]
    if first := min(contested, key=lambda each: each.arrival, default=None):
        return owners[first].track.id
    if leader is None:
        return line
    stands = leader.ahead and norm(owners[leader].footprint.velocity) < margins.moving_speed
    return "blocked exit" if stands else owners[leader].track.id


def _cause_of_caution(scene: Scene, seen: Sequence[Sighting]) -> int | str | None:
    for sighting in seen:
        pedestrians = [sighting.footprint] * (sighting.footprint.kind == Kind.PEDESTRIAN)
        if (
            math.dist(
                caution_for(scene.design, scene.ego, pedestrians, [sighting.assumptions.creep_at]), scene.road.caution
            )
            == 0
        ):
            return sighting.track.id
    return None
