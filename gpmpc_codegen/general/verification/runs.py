"""Steps that are given to a controller after a reset, and a probe that remembers them."""

from dataclasses import dataclass

import numpy as np

from gpmpc_codegen.general.controller import OcpProbe, output_of
from gpmpc_codegen.general.simulation.closed_loop import Loop, Output
from gpmpc_codegen.interface.description import Interface, Values
from gpmpc_codegen.interface.status import Status
from gpmpc_codegen.project.target_settings import Budget
from gpmpc_codegen.toolchain.output import Build
from gpmpc_codegen.verification.code_coverage import Journal

MISMATCH = 1e9  # stands for an error that has no size, such as another status or NaN


@dataclass(frozen=True, eq=False)
class Run:
    name: str  # such as "the scenario 'swing up'"
    steps: list[Values]

    def place(self, step: int) -> str:
        return f"{self.name} is at step {step}"


def run_of(loop: Loop, most_steps: int) -> Run:
    return Run(f"the scenario '{loop.scenario.name}'", [*map(loop.given, range(min(len(loop.states), most_steps)))])


def play(run: Run, probe: OcpProbe) -> list[Output]:
    probe.reset()
    return [*map(probe.take, run.steps)]


def status_of(output: Output) -> Status:
    return list(Status)[output["status"]]


def has_failed(output: Output) -> bool:
    return status_of(output) in (Status.FALLBACK, Status.INVALID_INPUT)


def verdict_of(interface: Interface, output: Output) -> str:
    """The controller's status, with its reason."""
    read = output_of(interface, output)
    return f"its status is '{read.status}'" + (f" ({read.reason.removesuffix('.')})" if read.reason else "")


def largest(errors: object) -> float:
    return float(np.nan_to_num(np.max(np.abs(np.asarray(errors)), initial=0.0), nan=MISMATCH, posinf=MISMATCH))


class Witness(OcpProbe):
    """It keeps a journal of its steps, from which the code coverage is measured."""

    def __init__(self, build: Build, budget: Budget | None = None) -> None:
        super().__init__(build, budget)
        self.journal = Journal(OcpProbe)

    def take(self, inputs: Values) -> Output:
        self.journal.calls.append(("take", (inputs,)))
        return super().take(inputs)

    def reset(self) -> None:
        self.journal.calls.append(("reset", ()))
        super().reset()
