"""Keys that are given with --set, for use before there is a gpmpc.toml."""

from collections.abc import Mapping, Sequence
from typing import Any

from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.junction.settings import RecordingSettings, Settings
from gpmpc_codegen.project.overrides import Keys, put, split_key, value_of
from gpmpc_codegen.project.toml_file import validated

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
        keys = split_key(key)
        keys = keys if keys[0] in Settings.model_fields and len(keys) > 1 else ("recordings", *keys)
        found[keys] = value_of(value, is_text=keys[:2] in _ALWAYS_TEXT)
    return found


def recording_settings(
    files: Sequence[str], changes: Mapping[str, Any] | None, base: RecordingSettings | None = None
) -> RecordingSettings:
    content = (base.model_dump(exclude_unset=True) if base else {}) | {"files": list(files)}
    for keys, value in parsed(changes).items():
        if keys[0] != "recordings":
            raise GpmpcError(f"--set: '{'.'.join(keys)}' does not change how recordings are read. Give it to 'init'.")
        put(content, keys[1:], value)
    return validated(content, RecordingSettings, "--set")
