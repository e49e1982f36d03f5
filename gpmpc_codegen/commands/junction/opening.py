"""Opening a project for a command that only a junction has."""

from gpmpc_codegen.commands.opening import is_junction
from gpmpc_codegen.commands.results import with_current_results
from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.junction.pipeline import JunctionPipeline
from gpmpc_codegen.junction.project import open_project
from gpmpc_codegen.project.folder import SETTINGS_FILE, Location, project_folder


def open_junction(location: Location) -> JunctionPipeline:
    if not is_junction(location):
        raise GpmpcError(
            f"{project_folder(location) / SETTINGS_FILE}: 'recordings' is missing, and this command is about recorded "
            "drivers. A project without them has build, simulate, verify, bench, report, flash and replay."
        )
    return with_current_results(JunctionPipeline(open_project(location)))
