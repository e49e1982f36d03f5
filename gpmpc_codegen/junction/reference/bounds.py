"""From the chosen manoeuvre to the solver's acceleration bounds, and to the limits on the ego's progress."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gpmpc_codegen.arrays import Array
from gpmpc_codegen.junction.planning.limits import LIMITS
from gpmpc_codegen.junction.reference.safety import Manoeuvre, Scene
from gpmpc_codegen.junction.reference.situation import AccelerationBounds, Guidance
from gpmpc_codegen.junction.reference.speed_profiles import ENDLESS, Braking, Effort, Progress


def guidance_for(chosen: Manoeuvre, going: bool) -> Guidance:
    scene, ego = chosen.scene, chosen.scene.ego
    design, margins, times = ego.design, ego.design.margins, ego.design.stage_times
    bounds = _acceleration_bounds(chosen, going and chosen.effort is Effort.URGENT)
    start = scene.urgent if bounds.urgent else scene.ordinary
    needed = max(chosen.braking_needed(start, margins.standoff), start.needed_for(chosen.limits[-1] - margins.standoff))
    braking = min(max(needed, LIMITS.gentlest_braking), bounds.braking)
    eased = replace(ego, acceleration=max(ego.acceleration, -braking))
    stations, speeds = Braking(eased, Effort.URGENT if bounds.urgent else Effort.ORDINARY, design.period).at(
        times, braking
    )
    aim = _at_times(chosen.limits, times) - margins.standoff
    closing, wanted = _closing_up(ego, aim)
    farthest = np.maximum(closing + design.stopping_time * wanted, stations + design.stopping_time * speeds)
    floor = _at_times(chosen.profile.stations, times) - (margins.floor_slack if going else np.inf)
    limit = np.maximum(aim, farthest) + LIMITS.constraint_slack
    return Guidance(bounds, limit, np.maximum(wanted, speeds), floor, scene.road)


def _at_times(row: Sequence[float], times: Array) -> Array:
    """A limit is not lifted before its step of the profile has ended."""
    steps, values = np.minimum(times / LIMITS.profile_step, LIMITS.profile_steps), np.array(row)
    step = np.minimum((steps + LIMITS.leeway).astype(np.intp), LIMITS.profile_steps - 1)
    return values[step] + np.where(values[step + 1] < ENDLESS, (steps - step) * np.diff(values)[step], 0.0)


def _closing_up(ego: Progress, aim: Array) -> tuple[Array, Array]:
    """The stations of an ego that closes up to each stage's aim, and its top speed at each."""
    design, station, speed, rows = ego.design, ego.station, ego.speed, []
    for goal in aim.tolist():
        rows.append((station, min(ego.closing_speed(goal - station), design.settings.ego.speed)))
        speed = min(speed + design.period * ego.max_acceleration, rows[-1][1])
        station += design.period * speed
    stations, wanted = np.array(rows).T
    return stations, wanted


def emergency_braking(scene: Scene, needed: float) -> float:
    """The braking to command for a stop that needs this much."""
    ego = scene.ego
    wanted = needed + LIMITS.braking_bias + max(needed - LIMITS.reserve_from * ego.max_braking, 0.0)
    halting = max(scene.urgent.speed, ego.speed) / LIMITS.halting_time
    return min(wanted, ego.max_braking, max(halting, ego.ordinary_braking))


def _acceleration_bounds(chosen: Manoeuvre, dashing: bool) -> AccelerationBounds:
    scene, ego, margins = chosen.scene, chosen.scene.ego, chosen.scene.ego.design.margins
    least = ego.make_for(chosen.profile.first_wanted) if dashing else -ego.max_braking
    bounds = AccelerationBounds(least, ego.max_acceleration, ego.ordinary_braking, dashing)
    ordinary = chosen.braking_needed(scene.ordinary)
    if ordinary > ego.ordinary_braking:
        with_room = min(chosen.braking_needed(scene.urgent, margins.least_standoff), ego.ordinary_braking)
        needed, bounds = max(chosen.braking_needed(scene.urgent), with_room), replace(bounds, urgent=True)
        if not dashing or needed > LIMITS.reserve_from * ego.max_braking:
            braking = emergency_braking(scene, needed)
            bounds = replace(bounds, most=-braking, braking=max(braking, ego.ordinary_braking))
    elif ordinary > LIMITS.forced_braking_share * ego.ordinary_braking and not dashing:
        bounds = replace(bounds, most=-ordinary)
    if ego.station + margins.standoff + LIMITS.arrival_tolerance > scene.halt.station and ego.speed > LIMITS.leeway:
        bounds = replace(bounds, most=min(bounds.most, -min(LIMITS.gentlest_braking, bounds.braking)))
    too_fast = ego.speed > ego.fastest_for_bends(ego.station)
    return replace(bounds, urgent=True, braking=ego.max_braking) if too_fast else bounds
