"""A script's `Ocp` as a project of its own, on which the command line works too."""

import json
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tomlkit
from pydantic import TypeAdapter

from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.general.settings import Settings
from gpmpc_codegen.ocp.problem import Problem
from gpmpc_codegen.ocp.statements import Statements
from gpmpc_codegen.project.folder import SETTINGS_FILE
from gpmpc_codegen.project.toml_file import validated
from gpmpc_codegen.storage import as_json, value_hash, write_atomically, write_json

SAVED_FILE = "problem.json"

_FORMAT, _VERSION = "gpmpc-problem", 1


@dataclass(frozen=True)
class _Saved:
    format: str
    version: int
    settings: str  # the gpmpc.toml that was written with it, by which a user's edits are told
    problem: Problem
    problem_hash: str  # its names go into C unchecked, so it must be as the script has stated it


def save_project(stated: Statements, folder: Path) -> None:
    """A gpmpc.toml that the user has edited stays, for as long as the script's settings do."""
    problem, text, path = stated.problem(), _settings_text(stated.settings), folder / SETTINGS_FILE
    earlier = _read(folder / SAVED_FILE).settings if (folder / SAVED_FILE).exists() else None
    is_users = path.exists() and path.read_bytes() != (earlier or text).encode()
    if is_users and earlier != text:
        cause = "has been edited, and the script's settings have changed too" if earlier else "is another project's"
        raise GpmpcError(f"{path} {cause}. Move it away, or choose another folder.")
    write_json(folder / SAVED_FILE, as_json(_Saved(_FORMAT, _VERSION, text, problem, value_hash(as_json(problem)))))
    if not is_users:
        write_atomically(path, text)


def load_problem(path: Path) -> Problem:
    return _read(path).problem


def _read(path: Path) -> _Saved:
    with suppress(ValueError, TypeError, KeyError, RuntimeError):
        content = json.loads(path.read_bytes())
        if content["format"] == _FORMAT and content["version"] > _VERSION:
            raise GpmpcError(f"{path} was written by a newer release. Upgrade gpmpc-codegen.")
        saved = TypeAdapter(_Saved).validate_python(content)
        if (
            saved.format == _FORMAT
            and saved.problem_hash == value_hash(content["problem"])
            and saved.problem.stated.n_in()
        ):
            return saved
    raise GpmpcError(f"{path} is damaged or edited, or is not from a script. Move it away, and run that again.")


def _settings_text(settings: dict[str, Any]) -> str:
    content: dict[str, Any] = {"version": 1, "problem": {"file": SAVED_FILE}}
    for key, value in settings.items():
        *tables, last = str(key).split(".")
        if tables[:1] in ([], ["problem"], ["version"]) or key in ("controller.horizon", "controller.period"):
            raise GpmpcError(f"settings: '{key}' cannot be set for an Ocp. Give a key such as 'solver.precision'.")
        home = content
        for name in tables:
            home = home.setdefault(name, {})
        home |= {} if value is None else {last: value}
    validated(content, Settings, "settings")
    return f"# The settings of the problem that a script has saved in {SAVED_FILE}.\n{tomlkit.dumps(content)}"
