"""`gpmpc bench`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from gpmpc_codegen.commands.opening import commands_for, located, open_pipeline
from gpmpc_codegen.commands.public import command
from gpmpc_codegen.project.folder import Location
from gpmpc_codegen.runtime.timing import Times

if TYPE_CHECKING:
    from gpmpc_codegen.ocp.ocp import Ocp


@dataclass(frozen=True)
class SolverTimes(Times):
    max_input_error: float
    failures: int


@dataclass(frozen=True)
class DuelTimes(SolverTimes):
    """At a junction, the error is the difference between the two backends."""

    problems: int
    tuning: dict[str, float] | None  # acados'


@dataclass(frozen=True)
class Bench:
    scenario: str
    steps: int
    machine: str
    solvers: dict[str, SolverTimes]  # each started from its last solution
    cold: dict[str, DuelTimes]
    hard: dict[str, DuelTimes]  # only at a junction, and if a held-out vehicle meets the ego
    whole_step: dict[str, Times]
    prediction: dict[str, Times]  # only at a junction
    made_from: str


@command
def bench(project: "Location | Ocp" = ".", *, out: Location | None = None) -> Bench:
    """Time both backends, IPOPT and Fatrop on the same steps of the project's scenarios.

    In place of a project it takes an `Ocp`, which it saves as one in the folder `out`.
    """
    pipeline = open_pipeline(located(project, out))
    return commands_for(pipeline, "bench").bench(pipeline)
