"""The schema of target.toml."""

import math
from dataclasses import dataclass
from typing import Literal, Self

from pydantic import Field, model_validator

from gpmpc_codegen.project.flash_settings import FlashSettings
from gpmpc_codegen.project.schema import Count, Number, Region, Section

FORMAT_VERSION = 1


class Compiler(Section):
    command: str = Field(min_length=1)
    flags: tuple[str, ...] = ()
    packages: tuple[str, ...] = ()  # Debian's, to name when it is missing


class Emulator(Section):
    command: list[str] = Field(min_length=1)  # {image} stands for the program
    instructions_per_tick: Number = Field(default=1.0, gt=0)
    packages: tuple[str, ...] = ()


class Signature(Section):
    """A word that a debugger can read, and by which it knows the part."""

    address: Count = Field(ge=0, lt=1 << 32, multiple_of=4)
    mask: Count = Field(gt=0, lt=1 << 32)
    value: Count = Field(ge=0, lt=1 << 32)


class Board(Section):
    core: Literal["cortex-m", "cortex-r"]
    flash: Region
    ram: Region
    clock_hz: Count = Field(gt=0)
    cycles_per_instruction: Number = Field(gt=0)
    load: Number = Field(default=1.0, gt=0, le=1)  # the share of each period that a step may take
    baud_rate: Count = Field(default=115_200, gt=0)
    signature: Signature | None = None


@dataclass(frozen=True)
class Budget:
    """What a board has time for in one period."""

    bound: int  # the most instructions that any step can take
    scale: float  # the most of them that one unit of the generated code's meter stands for
    in_software: bool = False  # its floating-point arithmetic

    @property
    def units(self) -> int:
        return math.floor(self.bound / self.scale)


class TargetSettings(Section):
    version: Literal[1] = 1
    description: str
    system: Literal["linux", "none"]
    architecture: Literal["x86_64", "aarch64", "arm"] | None = None  # None: this computer's
    backend: Literal["acados", "static"]
    compiler: Compiler
    board: Board | None = None
    emulator: Emulator | None = None
    flash: FlashSettings = FlashSettings()

    @model_validator(mode="after")
    def _bare_metal_has_a_board(self) -> Self:
        if (self.system == "none") != (self.board is not None) or (self.board and self.architecture != "arm"):
            raise ValueError('system = "none" goes with a [board] table and architecture = "arm"')
        return self
