"""The steps that a target repeats when it starts, to show that it computes what the host does."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpmpc_codegen.general.controller import OcpProbe
from gpmpc_codegen.ocp.problem import Problem, by_name

_STEPS = 3  # a cold start, and warm ones


@dataclass(frozen=True)
class SelfTestVector:
    states: dict[str, Any]
    status: int
    commands: dict[str, Any]
    cost: float  # which shows a wrong solution where the commands are at their bounds


def first_state(problem: Problem) -> dict[str, Any]:
    """The first scenario's start. Without one it is all ones, since zero is often an equilibrium, or divided by."""
    return by_name(
        problem.states, np.array(problem.scenarios[0].start) if problem.scenarios else np.ones(len(problem.is_discrete))
    )


def record_test_vectors(problem: Problem, controller: OcpProbe) -> list[SelfTestVector]:
    """With the default parameters. Each step starts where the last one planned to be."""
    states, vectors = first_state(problem), []
    for _ in range(_STEPS):
        output = controller.take({"states": states})
        vectors.append(SelfTestVector(states, output["status"], output["commands"], output["cost"]))
        states = {name: planned[1] for name, planned in output["plan"].items()} if output["has_plan"] else states
    return vectors
