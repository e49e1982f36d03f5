"""The one exception that users are meant to see."""

import difflib
from collections.abc import Iterable


class GpmpcError(Exception):
    """Bad input or a missing tool. The message names the file, the place and the cure."""


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or else all of them."""
    names = list(known)
    nearest = difflib.get_close_matches(name, names, n=1)
    return f"Did you mean '{nearest[0]}'?" if nearest else f"Choose from: {', '.join(names)}."
