"""`gpmpc init`."""

import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import tomlkit

from gpmpc_codegen.commands.public import command
from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.general.settings import Settings
from gpmpc_codegen.project.examples import GENERAL_EXAMPLES, shipped_files
from gpmpc_codegen.project.folder import SETTINGS_FILE, Location, write_project
from gpmpc_codegen.project.overrides import put_all, split_key, value_of
from gpmpc_codegen.project.toml_file import validated

if TYPE_CHECKING:
    from gpmpc_codegen.commands.junction.init import UserProject


@dataclass(frozen=True)
class ExampleProject:
    project: str
    settings: str
    example: str


@command
def init(
    folder: Location,
    *,
    example: str | None = None,
    recordings: Sequence[Location] = (),
    settings: Mapping[str, Any] | None = None,
    map: Location | None = None,
) -> "ExampleProject | UserProject":
    """Write a project from an example, such as "cart-pole" (by default "paper"), or around your recordings and `map`.

    `settings` are dotted keys, such as {"ego.route": "south:left"}. Those of [recordings] may leave that out, as in
    {"columns.x": "East"}.
    """
    home = Path(folder).absolute()
    if (home / SETTINGS_FILE).exists():
        raise GpmpcError(f"{home / SETTINGS_FILE} already exists. Edit it, or choose another folder.")
    if example not in GENERAL_EXAMPLES or recordings or map:
        from gpmpc_codegen.commands.junction.init import init_junction

        return init_junction(home, example, recordings, settings, map)
    files = shipped_files(example)
    document = tomlkit.parse(files[SETTINGS_FILE])
    put_all(document, {split_key(key): value_of(value) for key, value in (settings or {}).items()})
    validated(tomllib.loads(text := tomlkit.dumps(document)), Settings, "--set")
    write_project(home, files | {SETTINGS_FILE: text.encode()})
    return ExampleProject(str(home), str(home / SETTINGS_FILE), example)
