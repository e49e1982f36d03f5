"""Posing one step's problem: the first state, the solver's start, and the stage parameters."""

import numpy as np

from gpmpc_codegen.arrays import Array, cross, dot, norm, wrapped
from gpmpc_codegen.planning import design as limits
from gpmpc_codegen.planning.design import FAR, Design
from gpmpc_codegen.reference.situation import Situation
from gpmpc_codegen.runtime.controller import Problem
from gpmpc_codegen.runtime.interface import Ego
from gpmpc_codegen.symbolic.ocp import Ocp


def first_state(design: Design, ego: Ego) -> Array:
    curve, most = design.route.curve, design.settings.ego.max_steering
    position = np.array([ego.x, ego.y]) - design.model.origin
    station, _ = design.route.locate(position, ego.heading)
    along = curve.interpolate(curve.headings, station)
    speed = max(ego.speed, 0.0)
    return np.array(
        [*position, speed, along + wrapped(ego.heading - along), np.clip(ego.steering, -most, most), speed, station]
    )


def pose_problem(design: Design, ocp: Ocp, state: Array, situation: Situation, last: Problem | None) -> Problem:
    route, curve = design.route, design.route.curve
    if last is not None and (continues := _went_to_plan(last.states[1], state)):
        inputs = np.vstack([last.inputs[1:], np.zeros(len(ocp.vehicle.inputs))])
        states = np.vstack([last.states[1:], ocp.dynamics(last.states[-1], inputs[-1]).full().T])
    else:
        stations = state[6] + state[2] * design.period * np.arange(design.horizon + 1)
        heading, steering = curve.interpolate(curve.headings, stations), curve.interpolate(route.steering, stations)
        speed = np.full_like(stations, state[2])
        states = np.column_stack([curve.frame(stations).position, speed, heading, steering, speed, stations])
        inputs, continues = np.zeros((design.horizon, len(ocp.vehicle.inputs))), False
    states[0] = state
    stations = states[:, 6]
    position, tangent, curvature = curve.frame(stations)
    heading, steering, speed = (
        curve.interpolate(row, stations) for row in (curve.headings, route.steering, route.speeds)
    )
    columns = [
        stations,
        position,
        tangent,
        heading,
        curvature,
        steering,
        speed,
        np.full_like(stations, _corridor_scale(design, state)),
    ]
    # The tubes that bind, as (stages, tubes, [x, y, radius]).
    rows = [np.column_stack([np.asarray(own.mean), np.asarray(own.radius)]) for own in situation.binding]
    tubes = np.reshape(rows, (len(rows), len(stations), 3)).transpose(1, 0, 2)
    if situation.limit is not None and situation.floor is not None:
        columns += [_nearest_tube(design, tubes, position, tangent)]
        columns += _progress(design, state, stations, situation.limit, situation.floor)
    else:
        columns += [_discs(design, tubes, position)]
    return Problem(states, inputs, np.column_stack(columns), continues)


def _went_to_plan(expected: Array, state: Array) -> bool:
    misses = norm(expected - state), *np.abs(expected - state)[2:4]
    return bool(
        np.less(
            misses, (limits.PLAN_POSITION_TOLERANCE, limits.PLAN_SPEED_TOLERANCE, limits.PLAN_HEADING_TOLERANCE)
        ).all()
    )


def _corridor_scale(design: Design, state: Array) -> float:
    curve, corridor = design.route.curve, design.settings.ego.corridor
    position, tangent, _ = curve.frame(state[6])
    offset, askew = cross(tangent, state[:2] - position), state[3] - curve.interpolate(curve.headings, state[6])
    needed = max(abs(offset), abs(offset + design.turning_radius * askew * abs(askew))) + limits.ROOM_TO_SET_OUT
    giving = np.clip(2 - 2 * state[2] / limits.CRAWLING_SPEED, 0, 1)
    return float(corridor / (corridor + giving * max(needed - corridor, 0.0)))


def _discs(design: Design, tubes: Array, anchors: Array) -> Array:
    idle = np.column_stack([anchors, np.zeros(len(anchors))]) + FAR * np.array(
        [1, 0, -design.settings.controller.time_gap]
    )
    discs = np.repeat(idle[:, None], design.discs, axis=1)
    clearance = norm(tubes[..., :2] - anchors[:, None]) - tubes[..., 2]
    for stage in range(1, len(anchors)):
        nearest = np.sort(np.argsort(clearance[stage], kind="stable")[: design.discs])
        chosen = nearest[clearance[stage, nearest] < FAR]
        discs[stage, : len(chosen)] = tubes[stage, chosen]
    return discs.reshape(len(anchors), -1)


def _nearest_tube(design: Design, tubes: Array, anchors: Array, tangents: Array) -> Array:
    """For each stage, the clearance to the nearest tube ahead, and the share of the ego's progress that closes it."""
    away = tubes[..., :2] - anchors[:, None]
    ahead, ranges = dot(away, tangents[:, None]), norm(away)
    free = FAR * (1 + design.settings.controller.time_gap), 0.0
    rows = [free]
    for stage in range(1, len(anchors)):
        own = ahead[stage] > 0
        options = zip(ranges[stage, own] - tubes[stage, own, 2], ahead[stage, own] / ranges[stage, own], strict=True)
        rows.append(min([free, *options], key=lambda option: option[0]))
    return np.maximum(rows, 0.0)


def _progress(design: Design, state: Array, stations: Array, limit: Array, floor: Array) -> list[Array]:
    limit, floor = np.concatenate([[np.inf], limit[1:]]), np.concatenate([[-np.inf], floor[1:]])
    speed = max(state[2], limits.STANDING_SPEED)
    stopping_time = np.maximum(
        np.minimum((limit - state[6]) / speed, design.stopping_time), speed / (2 * design.emergency_braking)
    )
    return [np.minimum(limit, stations + FAR + stopping_time * speed), stopping_time, np.maximum(floor, stations - FAR)]
