"""`gpmpc report`."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

from gpmpc_codegen.commands.opening import commands_for, located, open_pipeline
from gpmpc_codegen.commands.public import command
from gpmpc_codegen.commands.reporting import SHORT_CAMPAIGN, Report
from gpmpc_codegen.project.folder import Location

if TYPE_CHECKING:
    from gpmpc_codegen.ocp.ocp import Ocp


@command
def report(
    project: "Location | Ocp" = ".",
    *,
    target: str | None = None,
    backend: str | None = None,
    runs: int = SHORT_CAMPAIGN,
    out: Location | None = None,
) -> Report:
    """One HTML file of all current results, at `out`. What is missing or out of date is run first.

    It verifies `target`, or else each ARM build there is, or else the host's. At a junction without a campaign, it
    drives `runs` against one vehicle each, and up to as many among drivers who react. A general problem with GPs
    gets `runs` drawn runs of each scenario, unless `simulate` has drawn more.
    In place of a project it takes an `Ocp`. `out` is then the folder in which that is saved, unless it ends in .html.
    """
    is_page = isinstance(project, str | os.PathLike) or Path(out or "").suffix.lower() == ".html"
    pipeline = open_pipeline(located(project, None if is_page else out))
    return commands_for(pipeline, "report").write_report(pipeline, target, backend, runs, out if is_page else None)
