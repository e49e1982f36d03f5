"""What a command returns, and its copy in the project's results folder."""

from typing import Any

from gpmpc_codegen.project.folder import Project
from gpmpc_codegen.storage import write_json

Result = dict[str, Any]


def save_result(project: Project, name: str, result: Result) -> Result:
    write_json(project.results / f"{name}.json", result)
    return result
