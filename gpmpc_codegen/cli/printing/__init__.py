"""Each command's result, for a person to read.

The results' types are imported only where they are told apart: printing one must not load every other command.
"""

from importlib import import_module
from typing import Any

from gpmpc_codegen.cli.printing.console import console

_SHARED = {"verify": "verification"}  # the modules of the printers that are not in `shared`


def print_result(command: str, result: Any) -> None:
    """A result whose type belongs to one kind of project is printed by that kind's printer."""
    packages = type(result).__module__.split(".")
    home = next((kind for kind in ("junction", "general") if kind in packages), _SHARED.get(command, "shared"))
    getattr(import_module(f"{__name__}.{home}"), f"print_{command}")(result)


def print_stages(result: Any, before: tuple[str, ...] = ()) -> None:
    """A demo's."""
    stages = [(name, getattr(result, name)) for name in before]
    for built, verified in zip(result.builds, result.verify, strict=True):
        stages += [("build", built), ("verify", verified)]
    for name, stage in [*stages, ("simulate", result.simulate), ("report", result.report)]:
        console.rule(f"gpmpc {name}", align="left")
        print_result(name, stage)
