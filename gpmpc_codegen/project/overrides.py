"""Keys and values that are given with --set."""

import os
import tomllib
from collections.abc import Mapping, MutableMapping
from contextlib import suppress
from typing import Any

from gpmpc_codegen.errors import GpmpcError

Keys = tuple[str, ...]


def split_key(key: str) -> Keys:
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


def value_of(value: Any, is_text: bool = False) -> Any:
    """Text may spell a number or a list."""
    if isinstance(value, str) and not is_text:
        with suppress(ValueError, RecursionError):
            return tomllib.loads(f"value = {value}")["value"]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def put_all(document: MutableMapping[str, Any], changes: Mapping[Keys, Any]) -> None:
    """`document` is tomlkit's, which refuses what TOML cannot hold."""
    for keys, value in changes.items():
        try:
            put(document, keys, value)
        except (TypeError, ValueError):
            raise GpmpcError(
                f"--set: '{'.'.join(keys)}' cannot be {value!r:.60}. Give a number, text or a list."
            ) from None
