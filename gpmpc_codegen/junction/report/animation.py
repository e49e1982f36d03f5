"""A closed loop as data for `page/animation.js`. Positions are in metres from the model's origin."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gpmpc_codegen.arrays import evenly_chosen
from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.report.moments import conflict_stretch, decision_words, driver_at, worst_moment
from gpmpc_codegen.junction.report.style import CONFLICT, DRIVER, EGO, VEHICLE, intention_colour, short_label
from gpmpc_codegen.junction.runtime.interface import Output
from gpmpc_codegen.junction.traffic.closed_loop import Step
from gpmpc_codegen.junction.traffic.decisions import deciding_road_user
from gpmpc_codegen.junction.traffic.world import DriverTrace


class Detail(NamedTuple):
    frames: int  # at most
    stages: int  # of the plan, and of each tube


FULL, BRIEF = Detail(500, 21), Detail(150, 6)  # a report holds several runs


def animation(
    design: Design,
    steps: Sequence[Step[Output]],
    notes: Mapping[float, str] | None = None,
    trace: DriverTrace | None = None,
    detail: Detail = FULL,
) -> dict[str, Any]:
    """`notes` are added to the captions, by the steps' times. `trace` is of the driver to compare with."""
    origin, size = design.model.origin, design.settings.ego
    stages = evenly_chosen(design.horizon + 1, detail.stages)

    def frame(step: Step[Output]) -> dict[str, Any]:
        ego, reply, note = step.true_ego, step.reply, (notes or {}).get(step.time)
        names, driver = [str(each.id) for each in step.true_vehicles], driver_at(trace, step.time)
        vehicles = [
            _short([each.x - origin[0], each.y - origin[1], each.heading or 0.0, each.length, each.width])
            for each in step.true_vehicles
        ]
        return {
            "time": round(step.time, 3),
            "speed": round(ego.speed, 2),
            "status": ", ".join(filter(None, [reply.status.value, step.request.signal, *decision_words(step), note])),
            "ego": _short([ego.x - origin[0], ego.y - origin[1], ego.heading, size.length, size.width]),
            "plan": [] if reply.plan is None else _short(reply.plan[stages, :2] - origin),
            "vehicles": vehicles,
            "labels": list(map(short_label, names)),
            "deciding": names.index(name) if (name := deciding_road_user(step)) and name in names else None,
            "conflict": _short(conflict_stretch(design, reply.conflict) - origin) if reply.conflict else [],
            "driver": None if driver is None else _short(driver - origin),
            "tubes": [
                {
                    "intention": each.intention,
                    "probability": round(each.probability, 2),
                    "discs": _short(np.column_stack([each.mean - origin, each.radius])[stages]),
                }
                for each in reply.predictions
                if each.mean is not None and each.radius is not None
            ],
        }

    worst = worst_moment(steps)
    numbers = sorted({*range(0, len(steps), math.ceil(len(steps) / detail.frames)), worst})
    frames = [frame(steps[number]) for number in numbers]
    intentions = sorted({tube["intention"] for each in frames for tube in each["tubes"]})
    return {
        "lanes": [_short(movement.lane.points) for movement in design.model.movements],
        "lines": [_short(each.stop_line - origin) for each in design.settings.rules.all_lines() if each.stop_line],
        "route": _short(design.route.curve.points[::2]),
        "colours": {
            "ego": EGO,
            "vehicle": VEHICLE,
            "conflict": CONFLICT,
            "driver": DRIVER,
            "intentions": [[name, intention_colour(name)] for name in intentions],
        },
        "driver": trace.driver if trace else None,
        "opens_at": numbers.index(worst),
        "frames": frames,
    }


def _short(values: ArrayLike) -> Any:
    return np.round(np.asarray(values, dtype=float), 2).tolist()
