"""From the chosen manoeuvre to the solver's acceleration bounds, and to the limits on the ego's progress."""

from dataclasses import replace

import numpy as np

from gpmpc_codegen.arrays import Array
from gpmpc_codegen.junction.planning.limits import LIMITS
from gpmpc_codegen.junction.reference.safety import Manoeuvre, Scene, TrackDecision
from gpmpc_codegen.junction.reference.situation import AccelerationBounds, Guidance
from gpmpc_codegen.junction.reference.speed_profiles import PROFILE_TIMES, Braking, Effort, stoppable_speed


def guidance_for(scene: Scene, chosen: Manoeuvre, going: bool) -> Guidance:
    design, times = scene.design, scene.design.stage_times
    stops = np.minimum(scene.behind, chosen.stop)
    bounds = _acceleration_bounds(scene, chosen, stops, going and chosen.effort is Effort.URGENT)
    margins, leaders = (
        design.margins,
        [] if going else [each for each in scene.those(TrackDecision.STAY_BEHIND) if each.ahead],
    )
    wishes = [occupancy.entry for occupancy in scene.those(TrackDecision.TENTATIVE)]
    for occupancy in leaders:
        under_way = max(occupancy.paths[0].speed - LIMITS.real_speed, 0.0)
        wishes.append(occupancy.entry - margins.queue_gap + margins.queue_time * under_way)
    aim = np.minimum(scene.behind + _leaders_stopping_distance(scene), min([chosen.stop, *wishes])) - margins.standoff
    start = scene.urgent if bounds.urgent else scene.ordinary
    braking = min(max(start.needed_behind(aim), LIMITS.gentlest_braking), bounds.braking)
    eased = replace(scene.ego, acceleration=max(scene.ego.acceleration, -braking))
    even = Braking(design, eased, Effort.URGENT if bounds.urgent else Effort.ORDINARY, design.period)
    stations, pace = even.at(times, braking)
    limit = np.maximum(aim, stations + design.stopping_time * pace) + LIMITS.constraint_slack
    if design.has_rules:
        closing, wanted = _closing_up(scene, aim)
        limit, pace = (
            np.maximum(limit, closing + design.stopping_time * wanted + LIMITS.constraint_slack),
            np.maximum(pace, wanted),
        )
    floor = np.interp(times, PROFILE_TIMES, chosen.profile.stations) - (design.margins.floor_slack if going else np.inf)
    rolls_up = not going and chosen.stop - scene.ego.station < design.margins.rolling_up
    top_speed = max(scene.ego.speed, design.margins.rolling_up_speed) if rolls_up else np.inf
    return Guidance(bounds, aim, limit, pace, floor, lambda at: np.minimum(scene.road.speed_at(at), top_speed))


def _leaders_stopping_distance(scene: Scene) -> float:
    design, leaders = scene.design, scene.those(TrackDecision.STAY_BEHIND)
    if not design.has_rules or not leaders:
        return 0.0
    (first, last), slowest = design.pace_stages, min(each.receding for each in leaders)
    gained = scene.behind[last] - scene.behind[first] if np.isfinite(scene.behind[first]) else 0.0
    speed = min(gained / (design.period * (last - first)), slowest)
    return float(min(speed**2 / (2 * design.margins.leaders_braking), design.margins.leaders_time * speed))


def _closing_up(scene: Scene, aim: Array) -> tuple[Array, Array]:
    """The stations of a speed profile that speeds up and brakes at one constant rate, and its top speed at each."""
    design, station, speed, rows = scene.design, scene.ego.station, scene.ego.speed, []
    for goal in aim:
        stoppable = stoppable_speed(design.closing_up, design.closing_loss, max(goal - station, 0.0))
        rows.append((station, min(stoppable, design.settings.ego.speed)))
        speed = min(speed + design.period * design.closing_up, rows[-1][1])
        station += design.period * speed
    stations, wanted = np.array(rows).T
    return stations, wanted


def _acceleration_bounds(scene: Scene, chosen: Manoeuvre, stops: Array, dashing: bool) -> AccelerationBounds:
    design, car, ego = scene.design, scene.design.settings.ego, scene.ego
    bounds = AccelerationBounds(-car.max_braking, car.max_acceleration, design.planned_braking, dashing)
    if dashing:
        settling = ego.speed + car.acceleration_lag * ego.acceleration
        bounds = replace(bounds, least=(chosen.profile.first_wanted - settling) / LIMITS.profile_step)
    ordinary = scene.ordinary.needed_behind(stops)
    if ordinary > design.planned_braking:
        needed = scene.urgent.needed_behind(stops - design.margins.least_standoff * (not chosen.jolts))
        reserve = max(needed - LIMITS.reserve_from * car.max_braking, 0.0)
        time = LIMITS.last_halting_time if needed > car.max_braking else LIMITS.halting_time
        halting = max(max(scene.urgent.speed, ego.speed) / time, design.planned_braking)
        braking = min(needed + LIMITS.braking_bias + reserve, car.max_braking, halting)
        bounds = replace(bounds, urgent=True)
        if reserve or not dashing:
            bounds = replace(bounds, most=-braking, braking=max(braking, design.planned_braking))
    elif ordinary > LIMITS.forced_braking_share * design.planned_braking and not dashing:
        bounds = replace(bounds, most=-ordinary)
    if (
        design.has_rules
        and ego.station + design.margins.standoff + LIMITS.arrival_tolerance > scene.halt
        and ego.speed > LIMITS.leeway
    ):
        bounds = replace(bounds, most=min(bounds.most, -LIMITS.gentlest_braking))
    too_fast = ego.speed > scene.road.fastest_at(ego.station)
    return replace(bounds, urgent=True, braking=car.max_braking) if too_fast else bounds
