"""What a user's own states, inputs and constraints did over a closed loop."""

from collections.abc import Iterator

import numpy as np

from gpmpc_codegen.arrays import Array
from gpmpc_codegen.junction.symbolic.ocp import make_ocp
from gpmpc_codegen.junction.verification.equivalence import Trace


def user_series(trace: Trace) -> Iterator[tuple[str, Array]]:
    """At each step, as the controller estimates them. A constraint has margins, negative if it is broken."""
    if (problem := trace.design.problem) is None:
        return
    for state in problem.states:
        yield state.name, np.array([step.reply.states[state.name] for step in trace.steps])
    for command in problem.inputs:
        yield command.name, np.array([step.reply.commands[command.name] for step in trace.steps])
    ocp = make_ocp(trace.design)
    rows = np.hstack([ocp.constraint_values(each.states[0], 0, each.parameters[0]).full() for each in trace.posed])
    margins = dict(zip((each.name for each in ocp.constraints), rows, strict=True))
    for constraint in problem.constraints:
        for side in constraint.sides:
            yield (
                f"{constraint.name}: margin to its {side} bound",
                constraint.scale * margins[f"{constraint.name}, {side}"],
            )
