"""A run's steps as a CSV table, in SI units. The ego's state is the true one, whatever the controller was told."""

import csv
import io
from collections.abc import Callable, Sequence

from gpmpc_codegen.junction.runtime.interface import Output
from gpmpc_codegen.junction.traffic.closed_loop import Step
from gpmpc_codegen.junction.traffic.decisions import deciding_road_user, reason_of

_DECIMALS = 4
_COLUMNS: dict[str, Callable[[Step[Output]], float | str | None]] = {
    "time": lambda step: step.time,
    "station": lambda step: step.station,
    "x": lambda step: step.true_ego.x,
    "y": lambda step: step.true_ego.y,
    "speed": lambda step: step.true_ego.speed,
    "commanded_acceleration": lambda step: step.reply.acceleration,
    "acceleration": lambda step: step.true_states.get("acceleration"),
    "signal": lambda step: step.request.signal,
    "status": lambda step: step.reply.status.value,
    "behaviour": lambda step: step.reply.behaviour,
    "reason": reason_of,
    "conflict_road_user": deciding_road_user,
    "conflict_entry": lambda step: step.reply.conflict.entry if step.reply.conflict else None,
    "conflict_exit": lambda step: step.reply.conflict.exit if step.reply.conflict else None,
    "conflict_margin": lambda step: step.reply.conflict.margin if step.reply.conflict else None,
    "collision": lambda step: " ".join(each.vehicle for each in step.collisions),
}


def step_table(steps: Sequence[Step[Output]]) -> str:
    writer = csv.writer(text := io.StringIO())
    writer.writerow(_COLUMNS)
    for step in steps:
        values = (column(step) for column in _COLUMNS.values())
        writer.writerow(round(each, _DECIMALS) if isinstance(each, float) else each for each in values)
    return text.getvalue()
