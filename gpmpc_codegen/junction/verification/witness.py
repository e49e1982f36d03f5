"""A probe whose steps can be repeated, to measure the code coverage."""

from gpmpc_codegen.junction.runtime.controller import Probe
from gpmpc_codegen.junction.runtime.interface import StepInputs
from gpmpc_codegen.project.target_settings import Budget
from gpmpc_codegen.toolchain.output import Build
from gpmpc_codegen.verification.code_coverage import Journal


class Witness(Probe):
    """A probe that keeps a journal of its steps. It is given only steps whose results are compared."""

    def __init__(self, build: Build, budget: Budget | None = None) -> None:
        super().__init__(build, budget)
        self.journal = Journal(Probe)

    def run(self, inputs: StepInputs, publicly: bool = False) -> None:
        self.journal.calls.append(("run", (inputs, publicly)))
        super().run(inputs, publicly)

    def select_route(self, name: str) -> None:
        self.journal.calls.append(("select_route", (name,)))
        super().select_route(name)

    def reset(self) -> None:
        self.journal.calls.append(("reset", ()))
        super().reset()
