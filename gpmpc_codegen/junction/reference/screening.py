"""Which parts of a step's inputs are valid. An invalid number becomes NaN, or else what the C header says it means."""

import math
from dataclasses import replace

from gpmpc_codegen.junction.planning import limits
from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.planning.route import FARTHEST_FROM_ORIGIN
from gpmpc_codegen.junction.runtime.interface import Ego, Request, Vehicle


def valid_ego(design: Design, ego: Ego) -> dict[str, float]:
    """The valid measurements, by the vehicle model's names. Positions are relative to the model's origin."""
    x, y = ego.x - design.model.origin[0], ego.y - design.model.origin[1]
    parts = [
        (abs(x) <= 2 * FARTHEST_FROM_ORIGIN and abs(y) <= 2 * FARTHEST_FROM_ORIGIN, {"x": x, "y": y}),
        (limits.LOWEST_SPEED <= ego.speed <= limits.HIGHEST_SPEED, {"speed": max(ego.speed, 0.0)}),
        (abs(ego.heading) <= limits.LARGEST_HEADING, {"heading": ego.heading}),
        (abs(ego.steering) <= math.pi / 2, {"steering": ego.steering}),
    ]
    return {name: value for is_valid, values in parts if is_valid for name, value in values.items()}


def screened_vehicle(vehicle: Vehicle) -> Vehicle:
    """The same object if all of it is valid."""
    changes: dict[str, float | None] = {}
    for names, most in ((("x", "y"), limits.LARGEST_COORDINATE), (("vx", "vy"), limits.HIGHEST_SPEED)):
        if not all(abs(getattr(vehicle, name)) <= most for name in names):
            changes |= dict.fromkeys(names, math.nan)
    for name, most in (
        ("length", limits.LARGEST_VEHICLE),
        ("width", limits.LARGEST_VEHICLE),
        ("age", limits.GREATEST_AGE),
    ):
        if not 0 <= (value := getattr(vehicle, name)) <= most:
            changes[name] = most if most < value <= limits.LARGEST_COORDINATE else 0.0
    if vehicle.heading is not None and not abs(vehicle.heading) <= limits.LARGEST_HEADING:
        changes["heading"] = None
    return replace(vehicle, **changes) if changes else vehicle  # type: ignore[arg-type]


def screened_request(design: Design, request: Request, last: Request) -> Request:
    """The same object if all of it is valid. A wrong set speed or parameter leaves the `last` in force."""
    if request.set_speed is not None and not 0 <= request.set_speed <= limits.HIGHEST_SPEED:
        request = replace(request, set_speed=last.set_speed)
    if design.problem is None:
        return request
    given, states = request.parameters or {}, request.states or {}
    if not all(each.lower <= given.get(each.name, each.default) <= each.upper for each in design.problem.parameters):
        request = replace(request, parameters=last.parameters)
    most = {each.name: each.limit for each in design.problem.states}
    kept = {name: value for name, value in states.items() if abs(value) <= most[name]}
    return request if len(kept) == len(states) else replace(request, states=kept)
