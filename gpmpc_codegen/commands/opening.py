"""Opening a project of either kind. Only a junction project loads the junction's code."""

from gpmpc_codegen.commands.results import with_current_results
from gpmpc_codegen.pipeline import Pipeline
from gpmpc_codegen.project.folder import SETTINGS_FILE, Location, project_folder
from gpmpc_codegen.project.toml_file import parse_toml


def is_junction(location: Location) -> bool:
    """One that has [ego] but lacks [recordings] is told that it does."""
    return bool({"recordings", "ego"} & set(parse_toml(project_folder(location) / SETTINGS_FILE)[0]))


def read_pipeline(location: Location) -> Pipeline:
    from gpmpc_codegen.junction.pipeline import JunctionPipeline
    from gpmpc_codegen.junction.project import open_project

    return JunctionPipeline(open_project(location))


def open_pipeline(location: Location) -> Pipeline:
    return with_current_results(read_pipeline(location))
