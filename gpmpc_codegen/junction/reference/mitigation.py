"""Collision mitigation, for when no manoeuvre is safe.

The ego brakes in full, unless going on is clearly less risky, judged by what the others are likely to do.
"""

import math
from typing import NamedTuple

import numpy as np

from gpmpc_codegen.arrays import Array, Mask
from gpmpc_codegen.junction.planning.limits import LIMITS
from gpmpc_codegen.junction.planning.projected_paths import SLOWEST_PACE, Blocks
from gpmpc_codegen.junction.reference.predicted_paths import PredictedPath
from gpmpc_codegen.junction.reference.safety import Clearing, Manoeuvre, Scene, TrackDecision
from gpmpc_codegen.junction.reference.speed_profiles import PROFILE_TIMES, Effort, SpeedProfile

NO_RISKS = (0.0, 0.0, 0.0)  # in place of the risks of its three options, in a step that needs no mitigation


class _Outcome(NamedTuple):
    risk: float
    collides: bool
    head_on: bool
    is_sure: bool  # The collision is not just an effect of the cells' coarseness.


def mitigate_collision(scene: Scene, under_way: bool) -> tuple[Manoeuvre, tuple[float, ...]]:
    """The least risky manoeuvre, and the risks of the three options.

    Those are to brake, to go on to the next conflict that the ego can stop for, and to go on without stopping.
    """
    design = scene.design
    stations, _ = scene.urgent.at(PROFILE_TIMES, design.settings.ego.max_braking)
    braking = Manoeuvre(Effort.ORDINARY, scene.ego.station, SpeedProfile(stations))
    reach = scene.urgent.stopping_point(design.emergency_braking) + design.margins.standoff
    options = [scene.farthest(Effort.URGENT, Clearing(first_entry=entry)) for entry in (math.inf, reach)]
    paths = [path for occupancy in scene.those(TrackDecision.CONTESTED) for path in occupancy.paths]
    near_miss_risks = (LIMITS.near_miss_risk,) * 2 if under_way else (LIMITS.margin_risk, 1.0)
    braked = [_judge(scene, path, braking.profile, near_miss_risks[0]) for path in paths]

    def going_on(option: Manoeuvre) -> tuple[float, bool]:
        total, collides = 0.0, False
        for path, stay in zip(paths, braked, strict=True):
            go = _judge(scene, path, option.profile, near_miss_risks[1])
            caught_up = not go.head_on and (stay.collides or (not stay.head_on and stay.risk >= go.risk))
            races = path.is_level and go.risk > 0
            risk = 1.0 if races or (not under_way and go.risk > stay.risk) else go.risk
            total += path.probability * risk * (LIMITS.rear_end_risk if caught_up else 1.0)
            collides |= go.collides and not caught_up
        return total, collides

    outcomes = [going_on(option) for option in options]
    (risk, collides), best = min(zip(outcomes, options, strict=True), key=lambda pair: pair[0][0])
    needed = (LIMITS.better if collides else LIMITS.no_worse) if under_way else LIMITS.clearly_better
    staying = sum(path.probability * stay.risk for path, stay in zip(paths, braked, strict=True))
    risks = staying, outcomes[1][0], outcomes[0][0]
    at_edge = (
        scene.urgent.needed_for(scene.first_entry + design.margins.occupancy_edge) <= design.settings.ego.max_braking
    )
    met = [each for each in zip(paths, braked, strict=True) if _judge(scene, each[0], best.profile, 0.0).collides]
    if design.has_rules and any(at_edge or path.ahead or not stay.is_sure for path, stay in met):
        return braking, risks
    return best if risk < needed * staying else braking, risks


def _meets(profile: SpeedProfile, blocks: Blocks, arrives: Array, leaves: Array | float) -> Mask:
    entered = np.where(blocks.entry <= profile.stations[0], -np.inf, profile.time_to_reach(blocks.entry))
    return blocks.hit & (entered < leaves) & (profile.time_to_reach(blocks.exit) > arrives)


def _severity(profile: SpeedProfile, blocks: Blocks, arrives: Array) -> Array:
    """A collision's severity. It is less than 1 where the ego is there first, and will soon have left."""
    first = (blocks.entry <= profile.stations[0]) | (profile.time_to_reach(blocks.entry) < arrives)
    stays = np.minimum((profile.time_to_reach(blocks.exit) - arrives) / LIMITS.brief_time, 1.0)
    return np.where(first, LIMITS.brief_risk + (1 - LIMITS.brief_risk) * stays, 1.0)


def _judge(scene: Scene, path: PredictedPath, profile: SpeedProfile, near_miss_risk: float) -> _Outcome:
    breaks = path.sets_deadline & _meets(profile, path.blocks, path.arrivals(path.head_start, path.in_line), np.inf)
    pace, dead_time = max(path.speed, SLOWEST_PACE), scene.design.settings.ego.dead_time
    near = np.maximum(path.projected.spacing * (path.cells - 0.5) - path.station, 0.0) * (not path.laid_out)
    gaining = (np.sqrt(pace**2 + 2 * LIMITS.likely_acceleration * near) - pace) / LIMITS.likely_acceleration
    steady = near / pace if path.speed > scene.design.margins.moving_speed else gaining
    leaves = (path.projected.spacing * (path.cells + 0.5) - path.station) / pace - dead_time
    leaves = leaves if path.speed > LIMITS.standing_speed else leaves + np.inf
    collides, near_miss = (
        breaks & _meets(profile, path.likely_blocks(bare), arrives - dead_time - doubt, leaves + doubt)
        for bare, arrives, doubt in ((True, steady, 0.0), (False, gaining, LIMITS.timing_doubt))
    )
    severity = _severity(profile, path.likely_blocks(True), steady - dead_time) if scene.design.has_rules else 1.0
    risks = np.where(collides, severity, np.where(near_miss, near_miss_risk, LIMITS.margin_risk * breaks))
    head_on = path.ahead | path.is_level | ~path.in_line | (len(path.projected) == 1) | path.laid_out
    bare = path.likely_blocks(True)
    deeper = bare._replace(entry=bare.entry + LIMITS.sure_depth)
    sure = collides & _meets(profile, deeper, steady - dead_time + LIMITS.sure_time, leaves - LIMITS.sure_time)
    return _Outcome(float(risks.max(initial=0.0)), *(bool(each.any()) for each in (collides, breaks & head_on, sure)))
