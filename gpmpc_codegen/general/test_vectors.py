"""Recording the test vectors of a general controller's self-test, from the host's build."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpmpc_codegen.arrays import Array
from gpmpc_codegen.general.controller import OcpProbe
from gpmpc_codegen.general.design import Design
from gpmpc_codegen.interface.description import Path, Values
from gpmpc_codegen.interface.test_vectors import STEPS, SelfTestVector, vector_of
from gpmpc_codegen.ocp.problem import Problem, by_name

# Shares of a command's span, and of the cost, by backend. With `static` every target computes the same bits, but
# BLASFEO has other kernels on each processor.
_TOLERANCES = {"static": 1e-9, "acados": 1e-4}


def first_state(problem: Problem) -> dict[str, Any]:
    """The first scenario's start. Without one it is all ones, since zero is often an equilibrium, or divided by."""
    return by_name(
        problem.states, np.array(problem.scenarios[0].start) if problem.scenarios else np.ones(len(problem.is_discrete))
    )


def record_test_vectors(design: Design, controller: OcpProbe, backend: str, spans: Array) -> list[SelfTestVector]:
    """With the default parameters. Each step starts where the last one planned to be."""
    problem, share = design.problem, _TOLERANCES[backend]
    commands: dict[Path, float] = {
        ("commands", name): share * span for name, span in by_name(problem.inputs, spans).items()
    }
    states, vectors = first_state(problem), []
    for step in range(STEPS):
        output = controller.take(inputs := {"states": states, **_probabilities(problem.modes, step)})
        # The cost shows a wrong solution where the commands are at their bounds.
        tolerances = {**commands, ("cost",): share * (abs(output["cost"]) + share)}
        if problem.chance_constraints:  # the margins show a wrong variance where no constraint binds
            tolerances |= {("margins", name): share * (abs(each) + 1) for name, each in output["margins"].items()}
        vectors.append(vector_of(inputs, design.interface.output, output, tolerances))
        states = {name: planned[1] for name, planned in output["plan"].items()} if output["has_plan"] else states
    return vectors


def _probabilities(modes: Sequence[str], step: int) -> Values:
    """They all differ. The first mode is dropped in the second step, and then comes back."""
    if len(modes) < 2:
        return {}
    weights = np.arange(len(modes), dtype=float) + (step != 1)
    return {"probabilities": dict(zip(modes, (weights / weights.sum()).tolist(), strict=True))}
