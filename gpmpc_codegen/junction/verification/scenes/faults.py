"""Scenes with malformed input, objects that are lost or renamed, more objects than tracks, and changes of route."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from math import inf, nan, pi
from typing import Any

import numpy as np

from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.planning.limits import LIMITS
from gpmpc_codegen.junction.runtime.interface import Ego, StepInputs, Vehicle
from gpmpc_codegen.junction.verification.scenes.script import (
    PEDESTRIAN,
    Change,
    RoadUser,
    Scene,
    crossings_of,
    ego_near,
    free_path,
    route_of,
)

_WRONG_EGOS: tuple[dict[str, float], ...] = (
    *({"x": nan}, {"y": 1e12}, {"speed": nan}, {"speed": -5.0}, {"speed": 200.0}),
    *({"heading": inf}, {"steering": nan}, {"steering": 2.0}),
)
_WRONG_OBJECTS: tuple[dict[str, Any], ...] = (
    *({"vx": nan}, {"vy": 500.0}, {"x": nan}, {"y": inf}, {"length": nan}, {"width": -1.0}),
    *({"length": 0.0, "width": 0.0}, {"age": nan}, {"heading": nan}, {"age": 0.1}, {"length": 60.0}, {"age": 3.0}),
)


def fault_scenes(design: Design, random: np.random.Generator) -> Iterator[Scene]:
    crossings, route = crossings_of(design), route_of(design)
    meeting = crossings[0].on_route if crossings else route.length / 2
    station, speed = max(meeting - 25.0, 0.0), 0.6 * design.settings.ego.speed
    car = RoadUser(route, station + 20.0, 4.1, -0.5)
    car = RoadUser(crossings[0].path, crossings[0].on_path - 22.3, 7.1, -0.5) if crossings else car

    def scene(what: str, changes: list[Change | None], *users: RoadUser) -> Scene:
        """It begins with a sound step."""
        listed = {step: change for step, change in enumerate(changes, 1) if change}
        start = ego_near(design, random, station, speed, 0.2, 0.02)
        return Scene(f"{design.route_name} {what}", design, start, len(changes) + 1, users, changes=listed)

    wrong_egos: list[Change | None] = [change for each in _WRONG_EGOS for change in (partial(_with_ego, each), None)]
    yield scene("gets a malformed ego", wrong_egos)
    yield scene("loses its ego", [partial(_with_ego, vars(Ego(*[nan] * 5)))] * 4 + [None], car)
    noises = [partial(_noisy, *(size * random.normal(0, [1, 1, 0.2, 0.1]))) for size in (0.1, 0.4, 0.1, 3.0, 0.1)]
    yield scene("gets a noisy ego", [*noises, partial(_noisy, 0, 0, 0, 2 * pi), partial(_noisy, 300, 400, 0, 0), None])
    yield scene("gets a malformed object", [partial(_with_objects, each) for each in _WRONG_OBJECTS], car)
    yield scene("gets no velocities", [partial(_with_objects, {"vx": nan})] * 7, replace(car, steps=range(1, 8)))
    yield scene("gets an object without a place", [partial(_with_objects, {"x": nan})], replace(car, steps=range(1, 2)))
    renamed, moved = partial(_with_objects, {"id": 7}), partial(_displaced, 1.5 * LIMITS.longest_jump)
    yield scene("sees ids change", [None, renamed, None, _twice, moved, partial(_displaced, 2e3), None], car)
    yield scene("sees an object leave its road", [partial(_displaced, each) for each in (5.0, 10.0, 15.0, 20.0)], car)
    yield scene("loses a track", [None] * (design.coast_steps + 4), replace(car, steps=range(3)))
    yield scene("sees an object only once", [None] * (design.tentative_steps + 2), replace(car, steps=range(1)))
    yield scene("gets sound and malformed requests", [partial(_with_request, each) for each in _requests(design)])
    yield scene("gets too long a list", [_too_many, None])
    yield scene("is in a crowd", [None], *_crowd(design, station, random), replace(car, steps=range(1, 2)))
    if design.problem:
        yield scene("gets its parameters and states", _user_inputs(design))
    for other in design.on_each_route[1:]:
        yield scene(f"is asked for {other.route_name}", [partial(_selecting, other.route_name), None])


def _crowd(design: Design, station: float, random: np.random.Generator) -> Iterator[RoadUser]:
    """It takes every track. All but the first few are bystanders who come in the second step, to keep it short."""
    for number in range(design.max_tracks + 1):
        is_near = number <= design.settings.controller.max_vehicles
        offset = random.uniform(4, 8) if is_near else random.uniform(15, 40)
        path = free_path(design, station + random.uniform(10, 40), offset, random.uniform(-pi, pi))
        yield RoadUser(path, 0.0, random.uniform(0, 1.5), size=PEDESTRIAN, steps=range(0 if is_near else 1, 2))


def _requests(design: Design) -> list[dict[str, Any]]:
    """The sound ones come first, since a scene is sent over the bus only up to its first malformed step."""
    return [
        *({"max_braking": each} for each in (50.0, 2.0)),
        *({"sight": dict.fromkeys(design.approaches, each)} for each in (inf, 20.0, 0.0)),
        *({"set_speed": each} for each in (3.0, nan, -1.0)),
        *({"set_speed": 0.0, "max_braking": each} for each in (0.5, nan, 0.1)),
        *({"sight": {design.approaches[0]: each}} for each in (nan, -1.0)),
    ]


def _user_inputs(design: Design) -> list[Change | None]:
    """Each end of every range, and then beyond it."""
    assert design.problem
    parameters, states = design.problem.parameters, [each for each in design.problem.states if each.measured]
    values = [{each.name: getattr(each, end) for each in parameters} for end in ("lower", "upper")]
    values += [{each.name: nan for each in parameters}]
    measured = [{each.name: share * each.limit for each in states} for share in (0.01, -0.01, 2.0)]
    requests = [
        {"parameters": given or None, "states": other or None} for given, other in zip(values, measured, strict=True)
    ]
    return [*(partial(_with_request, each) for each in requests), None]


def _with_ego(fields: dict[str, float], inputs: StepInputs) -> StepInputs:
    return replace(inputs, ego=replace(inputs.ego, **fields))


def _noisy(x: float, y: float, speed: float, heading: float, inputs: StepInputs) -> StepInputs:
    ego = inputs.ego
    return replace(inputs, ego=Ego(ego.x + x, ego.y + y, ego.speed + speed, ego.heading + heading, ego.steering))


def _with_objects(fields: dict[str, Any], inputs: StepInputs) -> StepInputs:
    return replace(inputs, vehicles=[replace(each, **fields) for each in inputs.vehicles])


def _displaced(metres: float, inputs: StepInputs) -> StepInputs:
    """Diagonally, so that it leaves a road along either axis."""
    shift = metres / 2**0.5
    return replace(inputs, vehicles=[replace(each, x=each.x + shift, y=each.y + shift) for each in inputs.vehicles])


def _twice(inputs: StepInputs) -> StepInputs:
    return replace(inputs, vehicles=[*inputs.vehicles, *_displaced(3.0, inputs).vehicles])


def _too_many(inputs: StepInputs) -> StepInputs:
    """All are beyond the sensor's range, and so cost nothing."""
    x, y = inputs.ego.x + 2 * LIMITS.sensor_range, inputs.ego.y
    return replace(inputs, vehicles=[Vehicle(each, x, y, 0.0, 0.0) for each in range(LIMITS.max_input_vehicles + 1)])


def _with_request(fields: dict[str, Any], inputs: StepInputs) -> StepInputs:
    return replace(inputs, request=replace(inputs.request, **fields))


def _selecting(route: str, inputs: StepInputs) -> StepInputs:
    return replace(inputs, route=route)
