"""All that a general controller is generated from."""

from dataclasses import dataclass
from functools import cached_property

import casadi as ca

from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.general.interface import interface_of
from gpmpc_codegen.general.settings import Settings
from gpmpc_codegen.interface.description import Interface
from gpmpc_codegen.ocp.formulating import formulate
from gpmpc_codegen.ocp.operations import is_affine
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

    @cached_property
    def is_quadratic(self) -> bool:
        """Its dynamics, residuals and constraints are all affine in the state and the input."""
        if (ocp := self.ocp).integration or self.uncertainty:
            return False
        state, control, parameters = given = ocp.symbols()
        stated = (each(*given) for each in (ocp.dynamics, ocp.residuals, ocp.constraint_values))
        return is_affine(
            ca.vertcat(*stated, ocp.terminal_residuals(state, parameters)), ca.vertcat(state, control), parameters
        )

    @property
    def sqp_iterations(self) -> int:
        return self.settings.solver.sqp_iterations or self.problem.sqp_iterations


def make_design(problem: Problem, settings: Settings, source: str) -> Design:
    try:
        found = formulate(problem, settings.solver.integrator, settings.solver.integrator_steps)
    except GpmpcError as error:
        raise GpmpcError(f"{source}: {error}") from None
    return Design(problem, found.ocp, found.method, found.integrator, found.uncertainty, settings, source)
