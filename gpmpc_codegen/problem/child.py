"""Runs a problem file, in a process of its own: `python -m gpmpc_codegen.problem.child JOB ANSWER`."""

import json
import os
import runpy
import sys
import sysconfig
import traceback
from contextlib import suppress
from dataclasses import asdict
from importlib.util import source_from_cache
from pathlib import Path
from typing import Any

from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.problem.checking import checked_problem
from gpmpc_codegen.problem.statement import PlacedError, Problem, Statements
from gpmpc_codegen.project.settings import EgoSettings, Weights
from gpmpc_codegen.resources import PACKAGE

_NOT_THE_USERS = (
    *(sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")),
    *(str(PACKAGE), "/proc", "/sys", "/dev", "/etc", "/usr"),
)


def _is_users(path: Path, folder: Path) -> bool:
    homes = [each for each in map(Path, _NOT_THE_USERS) if not folder.is_relative_to(each)]
    return not any(map(path.is_relative_to, homes)) and "site-packages" not in path.parts and path.is_file()


def _source_of(path: Path) -> Path:
    """A cached module stands for its source. Libraries such as Numba keep other files in `__pycache__` too."""
    with suppress(ValueError):
        return Path(source_from_cache(str(path)))
    return path


def _explained(error: BaseException, file: Path) -> str:
    frames = [error.place] if isinstance(error, PlacedError) else traceback.extract_tb(error.__traceback__)
    places = [(each.filename, each.lineno) for each in frames]
    places += [(error.filename or "", error.lineno)] if isinstance(error, SyntaxError) else []
    name, line = next((each for each in reversed(places) if _is_users(Path(each[0]), file.parent)), (file, None))
    words = error.msg if isinstance(error, SyntaxError) else str(error).strip()
    if "truth value" in words.lower() and "SX" in words:
        words = "Python's if, min and max cannot take a symbol. Use casadi.if_else, casadi.fmin and casadi.fmax."
    kind = "" if isinstance(error, GpmpcError) else f"{type(error).__name__}: "
    return f"{name}{f', line {line}' if line else ''}: {kind}{words[:1500]}"


def _answer(job: dict[str, Any]) -> dict[str, Any]:
    file, opened = Path(job["file"]), set[Path]()

    def note(event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open" and isinstance(arguments[0], str | os.PathLike) and not arguments[2] & os.O_ACCMODE:
            opened.add(_source_of(Path(arguments[0]).absolute()))

    sys.addaudithook(note)
    sys.path.insert(0, str(file.parent))
    stated, ego = Statements(), EgoSettings(**job["ego"], route="")
    try:
        define = runpy.run_path(str(file), run_name=file.stem).get("define")
        if not callable(define):
            raise GpmpcError("It must have a function define(problem). The manual's page on your own problem has one.")
        define(Problem(ego, Weights(**job["weights"]), stated))
        problem = checked_problem(stated, file.name, ego, job["period"])
    except (Exception, SystemExit) as error:  # whatever the user's code raises
        return {"error": _explained(error, file)}
    return {
        "problem": asdict(problem),
        "read": sorted(str(path) for path in list(opened) if _is_users(path, file.parent)),
    }


if __name__ == "__main__":
    Path(sys.argv[2]).write_text(json.dumps(_answer(json.loads(sys.argv[1]))))
