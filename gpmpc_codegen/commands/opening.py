"""Opening a project of either kind. Only a junction project loads the junction's code."""

import os
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING

from gpmpc_codegen.commands.results import with_current_results
from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.pipeline import Pipeline
from gpmpc_codegen.project.folder import SETTINGS_FILE, Location, project_folder
from gpmpc_codegen.project.toml_file import parse_toml

if TYPE_CHECKING:
    from gpmpc_codegen.ocp.ocp import Ocp


def is_junction(location: Location) -> bool:
    """One that has [ego] but lacks [recordings] is told that it does."""
    return bool({"recordings", "ego"} & set(parse_toml(project_folder(location) / SETTINGS_FILE)[0]))


def located(project: "Location | Ocp", out: Location | None) -> Location:
    """A script's `Ocp` is saved as a project in `out` first."""
    if isinstance(project, str | os.PathLike):
        if out is not None:
            raise GpmpcError(f"`out` is the folder for an Ocp, and {project} is a project already. Leave it out.")
        return project
    from gpmpc_codegen.general.saving import save_project
    from gpmpc_codegen.ocp.from_acados import is_acados_ocp
    from gpmpc_codegen.ocp.ocp import Ocp, statements_of

    project = Ocp.from_acados(project) if is_acados_ocp(project) else project
    if not isinstance(project, Ocp):
        raise GpmpcError(
            f"This takes a project's folder, a gpmpc.Ocp or an AcadosOcp, and was given a {type(project).__name__}."
        )
    save_project(statements_of(project), folder := Path(out or "gpmpc-ocp").absolute())
    return folder


def read_pipeline(location: Location) -> Pipeline:
    if not is_junction(location):
        from gpmpc_codegen.general import pipeline

        return pipeline.GeneralPipeline(pipeline.open_project(location))
    from gpmpc_codegen.junction.pipeline import JunctionPipeline
    from gpmpc_codegen.junction.project import open_project

    return JunctionPipeline(open_project(location))


def commands_for(pipeline: Pipeline, command: str) -> ModuleType:
    """The module that carries out a command on this kind of project."""
    kind = "junction" if is_junction(pipeline.project.folder) else "general"
    return import_module(f"gpmpc_codegen.commands.{kind}.{command}")


def open_pipeline(location: Location) -> Pipeline:
    return with_current_results(read_pipeline(location))
