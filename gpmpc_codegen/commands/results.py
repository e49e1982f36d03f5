"""What a command returns, and its copy in the project's results folder."""

import json
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from gpmpc_codegen.project.folder import Project
from gpmpc_codegen.storage import write_json

Result = dict[str, Any]


def save_result(project: Project, name: str, result: Result) -> Result:
    write_json(project.results / f"{name}.json", result)
    return result


def saved_results(project: Project, pattern: str) -> Iterator[Result]:
    """Those whose names match. One that is damaged counts as missing."""
    for path in sorted(project.results.glob(f"{pattern}.json")):
        with suppress(OSError, ValueError, RecursionError):
            if isinstance(result := json.loads(path.read_bytes()), dict):
                yield result
