"""All that a general controller is generated from."""

from dataclasses import dataclass
from functools import cached_property

from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.general.interface import interface_of
from gpmpc_codegen.general.settings import Settings
from gpmpc_codegen.interface.description import Interface
from gpmpc_codegen.ocp.formulating import formulate
from gpmpc_codegen.ocp.problem import Problem
from gpmpc_codegen.ocp.runge_kutta import Method
from gpmpc_codegen.ocp.stages import StageOcp
from gpmpc_codegen.ocp.uncertainty import Uncertainty


@dataclass(frozen=True, eq=False)
class Design:
    problem: Problem
    ocp: StageOcp
    method: Method | None  # None where the dynamics are discrete, or solved exactly
    integrator: str  # in words
    uncertainty: Uncertainty | None
    settings: Settings
    source: str  # the settings' file, for messages

    @cached_property
    def interface(self) -> Interface:
        return interface_of(self.problem)

    @property
    def period(self) -> float:
        return self.problem.period

    @property
    def sqp_iterations(self) -> int:
        return self.settings.solver.sqp_iterations or self.problem.sqp_iterations


def make_design(problem: Problem, settings: Settings, source: str) -> Design:
    try:
        found = formulate(problem, settings.solver.integrator, settings.solver.integrator_steps)
    except GpmpcError as error:
        raise GpmpcError(f"{source}: {error}") from None
    return Design(problem, found.ocp, found.method, found.integrator, found.uncertainty, settings, source)
