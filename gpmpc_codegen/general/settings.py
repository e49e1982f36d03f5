"""The schema of a general project's gpmpc.toml: one without [recordings]."""

from typing import Literal

from pydantic import Field

from gpmpc_codegen.ocp.limits import MOST_SQP_ITERATIONS
from gpmpc_codegen.project.can_settings import CanSettings
from gpmpc_codegen.project.flash_settings import CanId
from gpmpc_codegen.project.schema import Count, Number, Word
from gpmpc_codegen.project.settings import Naming, ProblemSettings, ProjectSettings, SolverSettings


class Timing(Naming):
    """An AcadosOcp, or an Ocp that `define` returns, brings its own."""

    horizon: Count | None = Field(default=None, ge=1, le=500)
    period: Number | None = Field(default=None, ge=1e-6, le=1e6)


class SqpSettings(SolverSettings):
    # In each step. None: 1, or an AcadosOcp's own.
    sqp_iterations: Count | None = Field(default=None, ge=1, le=MOST_SQP_ITERATIONS)
    sqp_tolerance: Number | None = Field(default=None, ge=1e-12, le=0.05)  # as a share of each input's range
    integrator: Literal["explicit", "implicit"] | None = None  # None: whichever suits the dynamics
    integrator_steps: Count | None = Field(default=None, ge=1, le=100)  # in each period


class ProblemFile(ProblemSettings):
    file: Word


class GeneralCan(CanSettings):
    engage_id: CanId = 0x101
    states_id: CanId = 0x102
    parameters_id: CanId = 0x103
    probabilities_id: CanId = 0x104
    parameter_stages: Count | None = Field(default=None, ge=1, le=960)  # that are sent. None: the horizon's.


class Settings(ProjectSettings):
    problem: ProblemFile
    controller: Timing = Timing()
    solver: SqpSettings = SqpSettings()
    can: GeneralCan = GeneralCan()
