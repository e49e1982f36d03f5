"""A problem file is code. It runs only when what it last stated is out of date, and that is kept as data."""

import json
import os
import subprocess
import sys
import tempfile
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.planning.own_problem import OwnProblem
from gpmpc_codegen.progress import log
from gpmpc_codegen.project.folder import Project
from gpmpc_codegen.storage import file_hash, value_hash, write_json


def files_read(project: Project, store: Path, code: str) -> dict[str, str | None]:
    """The present hashes of the problem file, and of the user's files that it read when it last ran."""
    return _present_hashes(project, _kept(_kept_file(project, store, code)))


def current_problem(project: Project, store: Path, code: str) -> OwnProblem:
    """`store` is the folder to keep it in, and `code` a hash of the tool's own code."""
    kept_file = _kept_file(project, store, code)
    kept = _kept(kept_file)
    before = _present_hashes(project, kept)
    if kept.get("read") == before:
        with suppress(KeyError, ValueError):
            return TypeAdapter(OwnProblem).validate_python(kept["problem"])
    file = project.problem_file()
    log.warning("Running %s, since the controller must be built from it.", file)
    answer = _run(project)
    read = _hashes(project, [os.path.relpath(each, project.folder) for each in (file, *answer["read"])])
    # A file that was saved again meanwhile keeps its earlier hash, and so counts as changed.
    write_json(kept_file, answer | {"read": {name: before.get(name) or read[name] for name in read}})
    return TypeAdapter(OwnProblem).validate_python(answer["problem"])


def _present_hashes(project: Project, kept: dict[str, Any]) -> dict[str, str | None]:
    return _hashes(project, [os.path.relpath(project.problem_file(), project.folder), *kept.get("read", ())])


def _hashes(project: Project, names: list[str]) -> dict[str, str | None]:
    return {name: file_hash(path) if (path := project.folder / name).is_file() else None for name in names}


def _job(project: Project) -> dict[str, Any]:
    settings = project.settings
    ego = settings.ego.model_dump(exclude={"path", "route", "routes"})
    return {"ego": ego, "weights": settings.controller.weights.model_dump(), "period": settings.controller.period}


def _kept_file(project: Project, store: Path, code: str) -> Path:
    return store / f"{value_hash([project.settings.problem.file, _job(project), code, version('casadi')])[:12]}.json"


def _kept(file: Path) -> dict[str, Any]:
    with suppress(OSError, ValueError):
        kept = json.loads(file.read_text())
        if isinstance(kept, dict) and isinstance(kept.get("read"), dict):
            return kept
    return {}


def _run(project: Project) -> dict[str, Any]:
    file = project.problem_file()
    with tempfile.TemporaryDirectory() as scratch:
        job, path = json.dumps(_job(project) | {"file": str(file)}), Path(scratch) / "answer.json"
        python = sys.executable, "-B", "-P", "-m", "gpmpc_codegen.problem.child"
        ended = subprocess.run(
            [*python, job, path],
            cwd=file.parent,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
        )
        printed = ended.stdout.decode(errors="replace").strip()
        if not path.exists():
            raise GpmpcError(f"{file} ended Python with the status {ended.returncode}. {printed[-600:]}")
        answer = json.loads(path.read_text())
    if printed:
        log.info("%s", printed)
    if "error" in answer:
        raise GpmpcError(answer["error"])
    return answer
