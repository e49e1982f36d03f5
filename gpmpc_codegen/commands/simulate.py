"""`gpmpc simulate`."""

from collections.abc import Mapping
from numbers import Integral
from typing import TYPE_CHECKING, Any

from gpmpc_codegen.commands.opening import commands_for, located, open_pipeline
from gpmpc_codegen.commands.public import command
from gpmpc_codegen.errors import GpmpcError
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
    runs: int = 0,
    seed: int = 0,
) -> object:
    """Drive the project's scenarios with the compiled controller, and plot them.

    `parameters` are the problem's, and go before a scenario's. In place of a project it takes an `Ocp`, which it saves
    as one in the folder `out`. Each scenario of a problem with GPs is also driven on `runs` plants that are drawn from
    those, starting from `seed`.
    """
    if not all(isinstance(each, Integral) and each >= 0 for each in (runs, seed)):
        raise GpmpcError(f"The runs and the seed must be whole numbers from 0 up, and are {runs!r} and {seed!r}.")
    pipeline = open_pipeline(located(project, out))
    return commands_for(pipeline, "simulate").simulate(pipeline, backend, parameters, int(runs), int(seed))
