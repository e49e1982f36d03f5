"""The exceptions that users are meant to see."""

import difflib
import importlib
from collections.abc import Iterable


class GpmpcError(Exception):
    """Bad input or a missing tool. The message names the file, the place and the cure."""


class CheckError(GpmpcError):
    """A check failed, and the work cannot go on. On the command line it gives exit status 1."""


def extra_hint(extra: str) -> str:
    return f"Install it with: pip install 'gpmpc-codegen[{extra}]'"


def missing_extra(feature: str, error: ImportError, extra: str) -> GpmpcError:
    return GpmpcError(f"{feature} needs the package {error.name}. {extra_hint(extra)}")


def require_extra(feature: str, extra: str, *modules: str) -> None:
    for name in modules:
        try:
            importlib.import_module(name)
        except ImportError as error:
            raise missing_extra(feature, error, extra) from None


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or else all of them."""
    names = list(known)
    nearest = difflib.get_close_matches(name, names, n=1)
    return f"Did you mean '{nearest[0]}'?" if nearest else f"Choose from: {', '.join(names)}."
