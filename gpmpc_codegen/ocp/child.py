"""Runs a problem file, in a process of its own: `python -m gpmpc_codegen.ocp.child JOB ANSWER`."""

import json
import os
import runpy
import sys
import traceback
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.junction.problem.statement import Place, PlacedError, Problem, Statements
from gpmpc_codegen.junction.problem.storing import stored
from gpmpc_codegen.ocp.watching import Watcher, is_users
from gpmpc_codegen.project.settings import EgoSettings, Weights


def _is_users_code(name: str, file: Path) -> bool:
    return is_users(Path(name), file.parent) and Path(name).is_file()


def _portable(place: Place, file: Path) -> Place:
    """From the problem file's folder, so that the project can be moved."""
    if not _is_users_code(place.filename, file):
        return Place(file.name, None)
    return Place(os.path.relpath(place.filename, file.parent), place.lineno)


def _explained(error: BaseException, file: Path) -> str:
    frames = [error.place] if isinstance(error, PlacedError) else traceback.extract_tb(error.__traceback__)
    places = [(each.filename, each.lineno) for each in frames]
    places += [(error.filename or "", error.lineno)] if isinstance(error, SyntaxError) else []
    name, line = next((each for each in reversed(places) if _is_users_code(each[0], file)), (file, None))
    words = error.msg if isinstance(error, SyntaxError) else str(error).strip()
    if "truth value" in words.lower() and "SX" in words:
        words = "Python's if, min and max cannot take a symbol. Use casadi.if_else, casadi.fmin and casadi.fmax."
    kind = "" if isinstance(error, GpmpcError) else f"{type(error).__name__}: "
    return f"{name}{f', line {line}' if line else ''}: {kind}{words[:1500]}"


def _answer(job: dict[str, Any]) -> dict[str, Any]:
    file = Path(job["file"])
    sys.path.insert(0, str(file.parent))
    stated, watcher = Statements(), Watcher(file.parent)
    problem = Problem(EgoSettings(**job["ego"], route=""), Weights(**job["weights"]), stated)
    try:
        with watcher.watching():
            define = runpy.run_path(str(file), run_name=file.stem).get("define")
            if not callable(define):
                raise GpmpcError(
                    "It must have a function define(problem). The manual's page on your own problem has one."
                )
            define(problem)
        stated.require_complete()
    except (Exception, SystemExit) as error:  # whatever the user's code raises
        return {"error": _explained(error, file)}
    kept = stored(stated)
    return {
        "problem": asdict(replace(kept, sources=tuple((what, _portable(own, file)) for what, own in kept.sources))),
        "read": list(map(str, watcher.files)),
        "listed": list(map(str, watcher.folders)),
        "variables": sorted(watcher.variables),
        "starts_programs": watcher.starts_programs,
    }


if __name__ == "__main__":
    Path(sys.argv[2]).write_text(json.dumps(_answer(json.loads(sys.argv[1]))))
