"""`gpmpc simulate`."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from gpmpc_codegen.commands.opening import commands_for, located, open_pipeline
from gpmpc_codegen.commands.public import command
from gpmpc_codegen.project.folder import Location

if TYPE_CHECKING:
    from gpmpc_codegen.ocp.ocp import Ocp


@command
def simulate(
    project: "Location | Ocp" = ".",
    *,
    out: Location | None = None,
    backend: str | None = None,
    parameters: Mapping[str, Any] | None = None,
) -> object:
    """Drive the project's scenarios with the compiled controller, and plot them.

    `parameters` are the problem's, and go before a scenario's. In place of a project it takes an `Ocp`, which it saves
    as one in the folder `out`.
    """
    pipeline = open_pipeline(located(project, out))
    return commands_for(pipeline, "simulate").simulate(pipeline, backend, parameters)
