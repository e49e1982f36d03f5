"""What the ego cannot see: where it does not wait, and the vehicles that may be just beyond the sensors' sight."""

from collections.abc import Iterator

from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.planning.limits import LIMITS
from gpmpc_codegen.junction.planning.projected_paths import SLOWEST_PACE
from gpmpc_codegen.junction.planning.zones import Zone
from gpmpc_codegen.junction.recordings.tracks import DEFAULT_LENGTH
from gpmpc_codegen.junction.reference.conflicts import Conflict
from gpmpc_codegen.junction.reference.precedence import Precedence
from gpmpc_codegen.junction.reference.speed_profiles import ENDLESS, Braking, Effort, Progress
from gpmpc_codegen.junction.runtime.interface import Request


def waiting_place(design: Design, stop: float) -> float:
    """The stop for an ego that has to wait before `stop`: that, or the start of the stretch to keep clear."""
    inside = [start for start, end in design.keep_clear if start < stop < end + design.margins.standoff]
    return inside[-1] if inside else stop


def hidden_conflicts(ego: Progress, request: Request, rules: Precedence | None) -> Iterator[Conflict]:
    design, urgent = ego.design, Braking(ego, Effort.URGENT, 0.0)
    sights = dict(zip(design.approaches, request.sight_along(design.approaches), strict=True))
    for zone in design.zones if request.sight else ():
        sight = sights[design.model.predictor.movements[zone.movement].approach]
        if sight < ENDLESS and not (rules and rules.gives_way_at(zone.meeting, None)):
            conflict = _hidden(ego, zone, sight)
            if urgent.needed_for(conflict.entry) <= ego.emergency_braking:
                yield conflict


def _hidden(ego: Progress, zone: Zone, sight: float) -> Conflict:
    design, car = ego.design, ego.design.settings.ego
    near = max(sight + zone.beyond_first - (DEFAULT_LENGTH + car.width) / 2 - design.safety.clearance, 0.0)
    creeps_to = waiting_place(design, zone.entry) + design.creep - design.margins.standoff
    has_crept = ego.station > creeps_to - LIMITS.crept_within
    return Conflict(
        zone.entry + design.creep,
        zone.exit,
        near,
        far=ENDLESS,
        fastest_now=zone.fastest,
        top_speed=zone.fastest,
        arrival_speed=zone.fastest,
        earliest=ENDLESS if has_crept else near / max(zone.fastest, SLOWEST_PACE) - car.dead_time,
        likely=ENDLESS,
        merges=zone.merges,
        reacts=True,
        gives_way=has_crept,
    )
