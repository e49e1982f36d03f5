"""What the chosen manoeuvre asks of the solver."""

from dataclasses import replace

import numpy as np

from gpmpc_codegen.arrays import Array
from gpmpc_codegen.junction.planning import limits
from gpmpc_codegen.junction.reference.runs import RUN_TIMES, Braking, Effort, stoppable_speed
from gpmpc_codegen.junction.reference.safety import Manoeuvre, Scene, Standing
from gpmpc_codegen.junction.reference.situation import Demand, Guidance


def guidance_for(scene: Scene, chosen: Manoeuvre, going: bool) -> Guidance:
    design, times = scene.design, scene.design.stage_times
    stops = np.minimum(scene.behind, chosen.stop)
    demand = _demand(scene, chosen, stops, going and chosen.effort is Effort.URGENT)
    margins, leaders = design.margins, [] if going else [each for each in scene.those(Standing.BEHIND_IT) if each.ahead]
    wishes = [claim.entry for claim in scene.those(Standing.GLIMPSED)]
    for claim in leaders:
        under_way = max(claim.courses[0].speed - limits.REAL_SPEED, 0.0)
        wishes.append(claim.entry - margins.queue_gap + margins.queue_time * under_way)
    aim = np.minimum(scene.behind + _leaders_way(scene), min([chosen.stop, *wishes])) - margins.standoff
    start = scene.urgent if demand.urgent else scene.ordinary
    braking = min(max(start.needed_behind(aim), limits.GENTLEST), demand.braking)
    eased = replace(scene.ego, acceleration=max(scene.ego.acceleration, -braking))
    even = Braking(design, eased, Effort.URGENT if demand.urgent else Effort.ORDINARY, design.period)
    stations, pace = even.at(times, braking)
    limit = np.maximum(aim, stations + design.stopping_time * pace) + limits.ROW_SLACK
    if design.has_rules:
        closing, wanted = _closing_up(scene, aim)
        limit, pace = (
            np.maximum(limit, closing + design.stopping_time * wanted + limits.ROW_SLACK),
            np.maximum(pace, wanted),
        )
    floor = np.interp(times, RUN_TIMES, chosen.run.stations) - (design.margins.floor_slack if going else np.inf)
    rolls_up = not going and chosen.stop - scene.ego.station < design.margins.rolling_up
    top_speed = max(scene.ego.speed, design.margins.rolling_up_speed) if rolls_up else np.inf
    return Guidance(demand, aim, limit, pace, floor, lambda at: np.minimum(scene.road.speed_at(at), top_speed))


def _leaders_way(scene: Scene) -> float:
    design, leaders = scene.design, scene.those(Standing.BEHIND_IT)
    if not design.has_rules or not leaders:
        return 0.0
    (first, last), slowest = design.pace_stages, min(each.receding for each in leaders)
    gained = scene.behind[last] - scene.behind[first] if np.isfinite(scene.behind[first]) else 0.0
    speed = min(gained / (design.period * (last - first)), slowest)
    return float(min(speed**2 / (2 * design.margins.leaders_braking), design.margins.leaders_time * speed))


def _closing_up(scene: Scene, aim: Array) -> tuple[Array, Array]:
    """The stations of a run that speeds up and brakes evenly, and the speed that it is allowed at each."""
    design, station, speed, rows = scene.design, scene.ego.station, scene.ego.speed, []
    for goal in aim:
        stoppable = stoppable_speed(design.closing_up, design.closing_loss, max(goal - station, 0.0))
        rows.append((station, min(stoppable, design.settings.ego.speed)))
        speed = min(speed + design.period * design.closing_up, rows[-1][1])
        station += design.period * speed
    stations, wanted = np.array(rows).T
    return stations, wanted


def _demand(scene: Scene, chosen: Manoeuvre, stops: Array, dashing: bool) -> Demand:
    design, car, ego = scene.design, scene.design.settings.ego, scene.ego
    demand = Demand(-car.max_braking, car.max_acceleration, design.planned_braking, dashing)
    if dashing:
        settling = ego.speed + car.acceleration_lag * ego.acceleration
        demand = replace(demand, least=(chosen.run.first_wanted - settling) / limits.RUN_STEP)
    ordinary = scene.ordinary.needed_behind(stops)
    if ordinary > design.planned_braking:
        needed = scene.urgent.needed_behind(stops - design.margins.least_standoff * (not chosen.jolts))
        reserve = max(needed - limits.RESERVE_FROM * car.max_braking, 0.0)
        time = limits.LAST_HALTING_TIME if needed > car.max_braking else limits.HALTING_TIME
        halting = max(max(scene.urgent.speed, ego.speed) / time, design.planned_braking)
        braking = min(needed + limits.BRAKING_BIAS + reserve, car.max_braking, halting)
        demand = replace(demand, urgent=True)
        if reserve or not dashing:
            demand = replace(demand, most=-braking, braking=max(braking, design.planned_braking))
    elif ordinary > limits.INSISTING * design.planned_braking and not dashing:
        demand = replace(demand, most=-ordinary)
    if (
        design.has_rules
        and ego.station + design.margins.standoff + limits.ARRIVED > scene.halt
        and ego.speed > limits.LEEWAY
    ):
        demand = replace(demand, most=min(demand.most, -limits.GENTLEST))
    too_fast = ego.speed > scene.road.fastest_at(ego.station)
    return replace(demand, urgent=True, braking=car.max_braking) if too_fast else demand
