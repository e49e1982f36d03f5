"""When no manoeuvre is safe: full braking, unless going on is clearly better by what the others are likely to do."""

import math
from typing import NamedTuple

import numpy as np

from gpmpc_codegen.arrays import Array, Mask
from gpmpc_codegen.junction.planning import limits
from gpmpc_codegen.junction.planning.ways import SLOWEST_PACE, Blocks
from gpmpc_codegen.junction.reference.claims import Course
from gpmpc_codegen.junction.reference.runs import RUN_TIMES, Effort, Run
from gpmpc_codegen.junction.reference.safety import Clearing, Manoeuvre, Scene, Standing


class _Outcome(NamedTuple):
    risk: float
    collides: bool
    head_on: bool
    is_sure: bool  # the collision does not rest on the coarseness of the cells


def least_risk(scene: Scene, under_way: bool) -> tuple[Manoeuvre, tuple[float, ...]]:
    """Also the risks of braking, of going on to the next conflict that the ego can stop for, and of going on."""
    design = scene.design
    stations, _ = scene.urgent.at(RUN_TIMES, design.settings.ego.max_braking)
    braking = Manoeuvre(Effort.ORDINARY, scene.ego.station, Run(stations))
    reach = scene.urgent.stopping_point(design.emergency_braking) + design.margins.standoff
    options = [scene.farthest(Effort.URGENT, Clearing(first_entry=entry)) for entry in (math.inf, reach)]
    courses = [course for claim in scene.those(Standing.CONTESTED) for course in claim.courses]
    near_miss_risks = (limits.NEAR_MISS_RISK,) * 2 if under_way else (limits.MARGIN_RISK, 1.0)
    braked = [_judge(scene, course, braking.run, near_miss_risks[0]) for course in courses]

    def going_on(option: Manoeuvre) -> tuple[float, bool]:
        total, collides = 0.0, False
        for course, stay in zip(courses, braked, strict=True):
            go = _judge(scene, course, option.run, near_miss_risks[1])
            caught_up = not go.head_on and (stay.collides or (not stay.head_on and stay.risk >= go.risk))
            races = course.is_level and go.risk > 0
            risk = 1.0 if races or (not under_way and go.risk > stay.risk) else go.risk
            total += course.probability * risk * (limits.REAR_END_RISK if caught_up else 1.0)
            collides |= go.collides and not caught_up
        return total, collides

    outcomes = [going_on(option) for option in options]
    (risk, collides), best = min(zip(outcomes, options, strict=True), key=lambda pair: pair[0][0])
    needed = (limits.BETTER if collides else limits.NO_WORSE) if under_way else limits.CLEARLY_BETTER
    staying = sum(course.probability * stay.risk for course, stay in zip(courses, braked, strict=True))
    risks = staying, outcomes[1][0], outcomes[0][0]
    at_edge = scene.urgent.needed_for(scene.first_entry + design.margins.claim_edge) <= design.settings.ego.max_braking
    met = [each for each in zip(courses, braked, strict=True) if _judge(scene, each[0], best.run, 0.0).collides]
    if design.has_rules and any(at_edge or course.ahead or not stay.is_sure for course, stay in met):
        return braking, risks
    return best if risk < needed * staying else braking, risks


def _meets(run: Run, blocks: Blocks, arrives: Array, leaves: Array | float) -> Mask:
    entered = np.where(blocks.entry <= run.stations[0], -np.inf, run.time_to_reach(blocks.entry))
    return blocks.hit & (entered < leaves) & (run.time_to_reach(blocks.exit) > arrives)


def _severity(run: Run, blocks: Blocks, arrives: Array) -> Array:
    """Less than a whole collision where the ego is there first, and soon gone."""
    first = (blocks.entry <= run.stations[0]) | (run.time_to_reach(blocks.entry) < arrives)
    stays = np.minimum((run.time_to_reach(blocks.exit) - arrives) / limits.BRIEF_TIME, 1.0)
    return np.where(first, limits.BRIEF_RISK + (1 - limits.BRIEF_RISK) * stays, 1.0)


def _judge(scene: Scene, course: Course, run: Run, near_miss_risk: float) -> _Outcome:
    breaks = course.sets_deadline & _meets(
        run, course.blocks, course.arrivals(course.head_start, course.in_line), np.inf
    )
    pace, dead_time = max(course.speed, SLOWEST_PACE), scene.design.settings.ego.dead_time
    near = np.maximum(course.way.spacing * (course.cells - 0.5) - course.station, 0.0) * (not course.laid_out)
    gaining = (np.sqrt(pace**2 + 2 * limits.LIKELY_ACCELERATION * near) - pace) / limits.LIKELY_ACCELERATION
    steady = near / pace if course.speed > scene.design.margins.moving_speed else gaining
    leaves = (course.way.spacing * (course.cells + 0.5) - course.station) / pace - dead_time
    leaves = leaves if course.speed > limits.STANDING_SPEED else leaves + np.inf
    collides, near_miss = (
        breaks & _meets(run, course.likely_blocks(bare), arrives - dead_time - doubt, leaves + doubt)
        for bare, arrives, doubt in ((True, steady, 0.0), (False, gaining, limits.TIMING_DOUBT))
    )
    severity = _severity(run, course.likely_blocks(True), steady - dead_time) if scene.design.has_rules else 1.0
    risks = np.where(collides, severity, np.where(near_miss, near_miss_risk, limits.MARGIN_RISK * breaks))
    head_on = course.ahead | course.is_level | ~course.in_line | (len(course.way) == 1) | course.laid_out
    bare = course.likely_blocks(True)
    deeper = bare._replace(entry=bare.entry + limits.SURE_DEPTH)
    sure = collides & _meets(run, deeper, steady - dead_time + limits.SURE_TIME, leaves - limits.SURE_TIME)
    return _Outcome(float(risks.max(initial=0.0)), *(bool(each.any()) for each in (collides, breaks & head_on, sure)))
