"""The limits on jerk, braking and lateral acceleration, as bounds on each stage."""

import numpy as np

from gpmpc_codegen.arrays import Array
from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.planning.limits import LIMITS
from gpmpc_codegen.junction.reference.ego import State
from gpmpc_codegen.junction.reference.situation import AccelerationBounds


def longitudinal_bounds(design: Design, first: State, bounds: AccelerationBounds) -> dict[str, Array]:
    ego, times = design.settings.ego, design.stage_times
    jerk = np.inf if bounds.urgent or not design.max_jerk else design.max_jerk
    present, change = max(first["acceleration"], -bounds.braking), jerk * (design.acceleration_time + times)
    least, most = np.maximum(present - change, -bounds.braking), np.minimum(present + change, ego.max_acceleration)
    most[0] = min(max(bounds.most, least[0] + LIMITS.narrowest_bounds), most[0])
    least[0] = min(max(bounds.least, least[0]), most[0] - LIMITS.narrowest_bounds)

    speeds, acceleration = [first["speed"]], first["acceleration"]
    for command in np.clip(0.0, least, most)[:-1].tolist():
        gained = (command - acceleration) * design.period / design.acceleration_time
        speeds.append(speeds[-1] + design.period * command - ego.acceleration_lag * gained)
        acceleration += gained
    slowest = np.minimum(speeds, 0.0) - design.rolling_back
    return {"least_acceleration": least, "most_acceleration": most, "least_speed": slowest}


def lateral_bounds(design: Design, angle: float, speeds: Array, route_steering: Array) -> dict[str, Array]:
    """`angle` is the one that the steering rate drives, at the first stage."""
    ego, most_rate = design.settings.ego, design.settings.ego.max_steering_rate
    rates = np.clip(np.diff(route_steering, append=route_steering[-1]) / design.period, -most_rate, most_rate)
    needed = LIMITS.steering_reserve * (route_steering + ego.steering_lag * rates)
    slope = ego.max_lateral_acceleration * ego.wheelbase / np.maximum(speeds**2, LIMITS.leeway)
    comfortable, back = slope / np.sqrt(1 + 2 / 3 * slope**2), most_rate / 2 * design.stage_times
    return {
        "most_steering": np.maximum(np.minimum(np.maximum(comfortable, needed), ego.max_steering), angle - back),
        "least_steering": np.minimum(np.maximum(np.minimum(-comfortable, needed), -ego.max_steering), angle + back),
        "reference_steering_rate": rates,
        "steering_scale": np.full_like(speeds, LIMITS.steering_scale + (speeds[0] / LIMITS.steering_speed) ** 2),
    }
