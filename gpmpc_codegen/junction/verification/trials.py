"""Short runs that are meant to be slow: hard starts, crowds and faulted input. They need not be plausible."""

import math
from dataclasses import dataclass, replace

import numpy as np

from gpmpc_codegen.arrays import direction
from gpmpc_codegen.junction.interface import MOST_OBJECTS
from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.runtime.interface import SIGNALS, Ego, Request, Vehicle
from gpmpc_codegen.junction.traffic.closed_loop import ego_on_route

STEPS = 6

_FAULTS = ("new ids", "shared ids", "no objects", "objects jump", "bad objects", "ego jumps", "bad ego")
_SIZES = ((0.0, 0.0), (4.5, 1.8), (4.5, 1.8), (4.5, 1.8), (18.0, 2.5), (49.0, 6.0), (1.8, 0.6), (0.5, 0.5))
_CROWDS = (0, 1, 4, 12, 24, 48, MOST_OBJECTS, MOST_OBJECTS)


@dataclass(frozen=True)
class Trial:
    route: str
    start: Ego
    crowd: tuple[Vehicle, ...]  # at the start. Each keeps its velocity.
    request: Request
    faults: tuple[str | None, ...]  # one for each step

    def inputs(self, step: int, period: float, ego: Ego) -> tuple[Ego, list[Vehicle]]:
        """What the controller is told at a step, if the ego is really at `ego`."""
        fault, time = self.faults[step], step * period
        crowd = [replace(each, x=each.x + time * each.vx, y=each.y + time * each.vy) for each in self.crowd]
        match fault:
            case "new ids":
                return ego, [replace(each, id=1000 * step + number, x=each.x + 2) for number, each in enumerate(crowd)]
            case "shared ids":
                return ego, [replace(each, id=number // 2) for number, each in enumerate(crowd)]
            case "no objects":
                return ego, []
            case "objects jump":
                return ego, [replace(each, id=other.id) for each, other in zip(crowd, crowd[::-1], strict=True)]
            case "bad objects":
                return ego, [replace(each, vx=math.nan, length=math.inf) for each in crowd[::2]] + crowd[1::2]
            case "ego jumps":
                return replace(ego, x=ego.x + 7, heading=ego.heading + 0.6, speed=ego.speed + 3), crowd
            case "bad ego":
                return replace(ego, y=math.nan), crowd
        return ego, crowd


def new_trial(design: Design, random: np.random.Generator) -> Trial:
    design = design.on_each_route[random.integers(len(design.on_each_route))]
    odd = random.choice([0.0, 0.3, 1.0])
    count = min(random.choice(_CROWDS), _most_objects(design))
    crowd = tuple(_object(design, number, odd, random) for number in range(count))
    return Trial(design.route_name, _start(design, random), crowd, _request(design, random), _faults(random))


def mutated(design: Design, trial: Trial, random: np.random.Generator) -> Trial:
    design = design.on_route(trial.route)
    match random.integers(6):
        case 0:
            return replace(trial, start=_start(design, random))
        case 1:
            return replace(trial, request=_request(design, random), faults=_faults(random))
        case 2 if trial.crowd:  # more that are like one of them, which may be the dear one
            model, shifts = trial.crowd[random.integers(len(trial.crowd))], random.normal(0, 1.5, (16, 2)).tolist()
            crowd = [replace(model, x=model.x + x, y=model.y + y) for x, y in shifts] + list(trial.crowd)
        case 3:
            crowd = [each for each in trial.crowd if random.random() < 0.7]
        case _:
            crowd = [_object(design, 0, 0.3, random) if random.random() < 0.25 else each for each in trial.crowd]
            crowd += [_object(design, 0, 0.3, random) for _ in range(random.integers(4))]
    return replace(
        trial, crowd=tuple(replace(each, id=number) for number, each in enumerate(crowd[: _most_objects(design)]))
    )


def _most_objects(design: Design) -> int:
    """More than there are tracks for."""
    return min(4 * design.max_tracks, MOST_OBJECTS)


def _start(design: Design, random: np.random.Generator) -> Ego:
    ego = ego_on_route(design, random.uniform(0, 0.7 * design.route.curve.length), random.uniform(0, 20))
    x, y, heading_error, steering = (random.choice([0.0, 0.2, 1.0]) * random.normal(0, [1.5, 1.5, 0.4, 0.3])).tolist()
    most = design.settings.ego.max_steering
    return Ego(
        ego.x + x, ego.y + y, ego.speed, ego.heading + heading_error, min(max(ego.steering + steering, -most), most)
    )


def _object(design: Design, number: int, odd: float, random: np.random.Generator) -> Vehicle:
    """On a movement or on the route; with the chance `odd`, off it and of any size, speed and direction."""
    lanes = [design.route.curve, *(each.lane for each in design.model.predictor.movements)]
    lane = lanes[random.integers(len(lanes))]
    frame, is_odd = lane.frame(random.uniform(-0.1, 0.7) * lane.length), random.random() < odd
    x, y = (frame.position + design.model.origin + random.normal(0, 4.0 if is_odd else 0.3, 2)).tolist()
    heading = math.atan2(frame.tangent[1], frame.tangent[0]) + random.normal(0, 1.5 if is_odd else 0.03)
    vx, vy = (
        random.choice([0.0, 1.0, 1.0, 1.0]) * random.uniform(0, 40 if is_odd else 14) * direction(heading)
    ).tolist()
    size, age = (_SIZES[random.integers(len(_SIZES))], random.uniform(0, 0.5)) if is_odd else (_SIZES[1], 0.0)
    return Vehicle(number, x, y, vx, vy, *size, heading if random.random() < 0.5 else None, age)


def _request(design: Design, random: np.random.Generator) -> Request:
    signal = "green" if random.random() < 0.5 else SIGNALS[random.integers(len(SIGNALS))]
    request = Request(signal, random.uniform(0, 10) if random.random() < 0.2 else None, bool(random.random() < 0.2))
    if random.random() < 0.2:
        request = replace(request, max_braking=random.uniform(0.5, 8))
    if random.random() < 0.3:
        request = replace(request, sight={name: random.uniform(0, 60) for name in design.approaches})
    if design.problem is None:
        return request
    # Now and then one is out of its range.
    parameters = {
        each.name: each.lower + (each.upper - each.lower) * random.uniform(0, 1.02)
        for each in design.problem.parameters
    }
    size = random.choice([0.0, 0.1, 1.05])
    states = {each.name: size * each.limit * random.uniform(-1, 1) for each in design.problem.states if each.measured}
    return replace(request, parameters=parameters, states=states)


def _faults(random: np.random.Generator) -> tuple[str | None, ...]:
    return tuple(_FAULTS[random.integers(len(_FAULTS))] if random.random() < 0.25 else None for _ in range(STEPS))
