"""How a step of any controller has ended."""

from enum import StrEnum


class Status(StrEnum):
    """In the order of the C enum."""

    OK = "ok"
    SOFTENED = "softened"
    FALLBACK = "fallback"
    INVALID_INPUT = "invalid_input"
