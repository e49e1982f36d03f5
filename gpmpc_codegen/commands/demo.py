"""`gpmpc demo`."""

from importlib import import_module
from pathlib import Path

from gpmpc_codegen.commands.public import command
from gpmpc_codegen.project.examples import GENERAL_EXAMPLES
from gpmpc_codegen.project.folder import Location

DEMO_TARGETS = ("aarch64-linux", "cortex-m7")


@command
def demo(*, example: str = "paper", out: Location | None = None) -> object:
    """The whole chain on an example: init, build and verify for ARM, simulate, and report. A junction's also trains."""
    kind = "general" if example in GENERAL_EXAMPLES else "junction"
    folder = Path(out or Path("gpmpc-demo") / example).absolute()
    return import_module(f"gpmpc_codegen.commands.{kind}.demo").run_demo(example, folder)
