"""How a step of any controller has ended."""

from enum import StrEnum

from gpmpc_codegen.interface.description import Field


class Status(StrEnum):
    """In the order of the C enum."""

    OK = "ok"
    SOFTENED = "softened"
    FALLBACK = "fallback"
    INVALID_INPUT = "invalid_input"


STATUS = Field(
    "status",
    "How the step has ended, which it also returns.",
    "integer",
    choices=tuple(map(str, Status)),
    typedef="status",
)
