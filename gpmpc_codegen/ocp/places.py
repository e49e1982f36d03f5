"""Where in a user's file something was stated, so that a later error can name that line."""

import traceback
from typing import NamedTuple

from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.resources import PACKAGE


class Place(NamedTuple):
    filename: str
    lineno: int | None


class PlacedError(GpmpcError):
    """A fault in something that was stated at an earlier line."""

    def __init__(self, place: Place, message: str) -> None:
        super().__init__(message)
        self.place = place


def caller() -> Place:
    """The line that called into this package."""
    frames = reversed(traceback.extract_stack())
    return next(Place(each.filename, each.lineno) for each in frames if not each.filename.startswith(f"{PACKAGE}/"))
