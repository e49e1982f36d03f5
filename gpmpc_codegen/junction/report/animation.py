"""A closed loop as data for `page/animation.js`. Positions are in metres from the model's origin."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpmpc_codegen.arrays import evenly_chosen
from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.report.style import EGO, VEHICLE, intention_colour
from gpmpc_codegen.junction.runtime.interface import Output
from gpmpc_codegen.junction.traffic.closed_loop import Step

_MOST_FRAMES = 500
_STAGES_SHOWN = 21


def animation(
    design: Design, steps: Sequence[Step[Output]], notes: Mapping[float, str] | None = None
) -> dict[str, Any]:
    """`notes` are added to the captions, by the steps' times."""
    origin, size = design.model.origin, design.settings.ego
    stages = evenly_chosen(design.horizon + 1, _STAGES_SHOWN)

    def frame(step: Step[Output]) -> dict[str, Any]:
        ego, reply, note = step.true_ego, step.reply, (notes or {}).get(step.time)
        vehicles = [
            _short([each.x - origin[0], each.y - origin[1], each.heading or 0.0, each.length, each.width])
            for each in step.true_vehicles
        ]
        return {
            "time": round(step.time, 3),
            "speed": round(ego.speed, 2),
            "status": ", ".join(filter(None, [reply.status.value, step.request.signal, _held_by(reply), note])),
            "ego": _short([ego.x - origin[0], ego.y - origin[1], ego.heading, size.length, size.width]),
            "plan": [] if reply.plan is None else _short(reply.plan[stages, :2] - origin),
            "vehicles": vehicles,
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

    frames = [frame(step) for step in steps[:: math.ceil(len(steps) / _MOST_FRAMES)]]
    intentions = sorted({tube["intention"] for each in frames for tube in each["tubes"]})
    return {
        "lanes": [_short(movement.lane.points) for movement in design.model.movements],
        "lines": [_short(each.stop_line - origin) for each in design.settings.rules.all_lines() if each.stop_line],
        "route": _short(design.route.curve.points[::2]),
        "colours": {
            "ego": EGO,
            "vehicle": VEHICLE,
            "intentions": [[name, intention_colour(name)] for name in intentions],
        },
        "frames": frames,
    }


def _held_by(reply: Output) -> str | None:
    return None if reply.reason is None else f"held by {reply.reason}"


def _short(values: ArrayLike) -> Any:
    return np.round(np.asarray(values, dtype=float), 2).tolist()
