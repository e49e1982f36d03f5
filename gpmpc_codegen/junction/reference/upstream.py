"""Vehicles that are still beyond the recordings, but head for the start of a recorded approach."""

import numpy as np

from gpmpc_codegen.arrays import Array, cross, dot, norm
from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.planning.junctions import NOWHERE
from gpmpc_codegen.junction.planning.limits import LIMITS
from gpmpc_codegen.junction.planning.road_users import Kind
from gpmpc_codegen.junction.reference.predicted_paths import Footprint, OnMovement


def movements_ahead(design: Design, body: Footprint, ego: Array) -> list[OnMovement]:
    """For a vehicle that fits no model, the movements of the approach that it is coming up to, if there is one."""
    movements, speed = design.model.predictor.movements, norm(body.velocity)
    if body.kind != Kind.VEHICLE or speed <= LIMITS.standing_speed or norm(body.position - ego) < LIMITS.upstream_range:
        return []
    tangents = np.array([each.path.tangents[0] for each in movements])
    away = body.position - np.array([each.path.points[0] for each in movements])
    stations = dot(tangents, away)
    shares = np.abs(cross(tangents, away)) / (LIMITS.upstream_width + LIMITS.upstream_bend * np.abs(stations))
    shares[(stations >= 0) | (dot(tangents, body.velocity) <= LIMITS.upstream_cosine * speed)] = np.inf
    best = int(np.argmin(shares))
    approach = (
        movements[best].approach if shares[best] < 1 and design.precedences[best].keeps_beyond > NOWHERE else None
    )
    numbers = [number for number, each in enumerate(movements) if each.approach == approach][: design.intentions]
    return [OnMovement(1 / len(numbers), each, float(stations[each]), 0.0, upstream=True) for each in numbers]
