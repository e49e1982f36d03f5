"""Keys of [recordings] that are given with --set, for use before there is a gpmpc.toml."""

import tomllib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from gpmpc_codegen.project.settings import RecordingSettings
from gpmpc_codegen.project.toml_file import validated

_ALWAYS_TEXT = ("columns.", "site", "encoding")


def recording_settings(
    files: Sequence[str], changes: Mapping[str, Any] | None, base: RecordingSettings | None = None
) -> RecordingSettings:
    """The keys of `changes` are dotted, as in "units.time". A value may be text that spells a number or a list."""
    content = (base.model_dump(exclude_unset=True) if base else {}) | {"files": list(files)}
    for key, value in (changes or {}).items():
        name = key.removeprefix("recordings.")
        if isinstance(value, str) and not name.startswith(_ALWAYS_TEXT):
            with suppress(ValueError):
                value = tomllib.loads(f"value = {value}")["value"]
        table, _, inner = name.partition(".")
        known = content.get(table)
        content[table] = (known if isinstance(known, dict) else {}) | {inner: value} if inner else value
    return validated(content, RecordingSettings, "--set")
