"""Which parts of a step's inputs are valid. An invalid number becomes NaN, or else what the C header says it means."""

import math
from dataclasses import replace

from gpmpc_codegen.junction.interface import LEAST_BRAKING, MOST_BRAKING
from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.planning.limits import LIMITS
from gpmpc_codegen.junction.planning.route import FARTHEST_FROM_ORIGIN
from gpmpc_codegen.junction.runtime.interface import Ego, Request, Vehicle


def valid_ego(design: Design, ego: Ego) -> dict[str, float]:
    """The valid measurements, by the vehicle model's names. Positions are relative to the model's origin."""
    x, y = ego.x - design.model.origin[0], ego.y - design.model.origin[1]
    parts = [
        (abs(x) <= 2 * FARTHEST_FROM_ORIGIN and abs(y) <= 2 * FARTHEST_FROM_ORIGIN, {"x": x, "y": y}),
        (LIMITS.lowest_speed <= ego.speed <= LIMITS.highest_speed, {"speed": max(ego.speed, 0.0)}),
        (abs(ego.heading) <= LIMITS.largest_heading, {"heading": ego.heading}),
        (abs(ego.steering) <= math.pi / 2, {"steering": ego.steering}),
    ]
    return {name: value for is_valid, values in parts if is_valid for name, value in values.items()}


def screened_vehicle(vehicle: Vehicle) -> Vehicle:
    """Replaces the invalid parts. If there are none, the same object is returned."""
    changes: dict[str, float | None] = {}
    for names, most in ((("x", "y"), LIMITS.largest_coordinate), (("vx", "vy"), LIMITS.highest_speed)):
        if not all(abs(getattr(vehicle, name)) <= most for name in names):
            changes |= dict.fromkeys(names, math.nan)
    for name, most in (
        ("length", LIMITS.largest_vehicle),
        ("width", LIMITS.largest_vehicle),
        ("age", LIMITS.greatest_age),
    ):
        if not 0 <= (value := getattr(vehicle, name)) <= most:
            changes[name] = most if most < value <= LIMITS.largest_coordinate else 0.0
    if vehicle.heading is not None and not abs(vehicle.heading) <= LIMITS.largest_heading:
        changes["heading"] = None
    return replace(vehicle, **changes) if changes else vehicle  # type: ignore[arg-type]


def screened_request(design: Design, request: Request, last: Request) -> Request:
    """Returns the same object if all of it is valid.

    An invalid set speed, braking limit or parameter leaves the `last` in force. An invalid sight becomes zero.
    """
    if request.set_speed is not None and not 0 <= request.set_speed <= LIMITS.highest_speed:
        request = replace(request, set_speed=last.set_speed)
    if request.max_braking is not None and not LEAST_BRAKING <= request.max_braking <= MOST_BRAKING:
        request = replace(request, max_braking=last.max_braking)
    if request.sight and not all(each >= 0 for each in request.sight.values()):
        request = replace(request, sight={name: each if each >= 0 else 0.0 for name, each in request.sight.items()})
    if design.problem is None:
        return request
    given, states = request.parameters or {}, request.states or {}
    if not all(each.lower <= given.get(each.name, each.default) <= each.upper for each in design.problem.parameters):
        request = replace(request, parameters=last.parameters)
    most = {each.name: each.limit for each in design.problem.states}
    kept = {name: value for name, value in states.items() if abs(value) <= most[name]}
    return request if len(kept) == len(states) else replace(request, states=kept)


def braking_limit(design: Design, request: Request) -> float:
    """The hardest braking that both the car and the road allow, in m/s^2, for a request that has been screened."""
    return min(request.max_braking or math.inf, design.settings.ego.max_braking)
