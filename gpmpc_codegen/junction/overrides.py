"""Keys that are given with --set, for use before there is a gpmpc.toml."""

import os
import tomllib
from collections.abc import Mapping, MutableMapping, Sequence
from contextlib import suppress
from typing import Any

from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.junction.settings import RecordingSettings, Settings
from gpmpc_codegen.project.toml_file import validated

Keys = tuple[str, ...]

FILE_KEYS: tuple[Keys, ...] = (
    ("recordings", "map"),
    ("recordings", "labels"),
    ("predictor", "model"),
    ("scenario", "file"),
)

_ALWAYS_TEXT = (*FILE_KEYS, ("recordings", "columns"), ("recordings", "site"), ("recordings", "encoding"))


def parsed(changes: Mapping[str, Any] | None) -> dict[Keys, Any]:
    """Keys are dotted, as in "ego.route". A bare one, such as "units.time", is under [recordings].

    A value may be text that spells a number or a list.
    """
    found = {}
    for key, value in (changes or {}).items():
        keys = _split(key)
        keys = keys if keys[0] in Settings.model_fields and len(keys) > 1 else ("recordings", *keys)
        if isinstance(value, str) and keys[:2] not in _ALWAYS_TEXT:
            with suppress(ValueError, RecursionError):
                value = tomllib.loads(f"value = {value}")["value"]
        found[keys] = os.fspath(value) if isinstance(value, os.PathLike) else value
    return found


def _split(key: str) -> Keys:
    """A part in quotes may have dots in it."""
    if '"' not in key:
        return tuple(key.strip().split("."))
    try:
        table, keys = tomllib.loads(f"{key} = 0"), []
    except ValueError:
        raise GpmpcError(f"--set: '{key}' is not a key. Write it as gpmpc.toml would, as in ego.route.") from None
    while isinstance(table, dict):
        keys.append(next(iter(table)))
        table = table[keys[-1]]
    return tuple(keys)


def put(content: MutableMapping[str, Any], keys: Keys, value: Any) -> None:
    for key in keys[:-1]:
        if not isinstance(content.get(key), MutableMapping):
            content[key] = {}
        content = content[key]
    content[keys[-1]] = value


def recording_settings(
    files: Sequence[str], changes: Mapping[str, Any] | None, base: RecordingSettings | None = None
) -> RecordingSettings:
    content = (base.model_dump(exclude_unset=True) if base else {}) | {"files": list(files)}
    for keys, value in parsed(changes).items():
        if keys[0] != "recordings":
            raise GpmpcError(f"--set: '{'.'.join(keys)}' does not change how recordings are read. Give it to 'init'.")
        put(content, keys[1:], value)
    return validated(content, RecordingSettings, "--set")
