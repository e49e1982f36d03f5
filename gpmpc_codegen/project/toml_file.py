"""Reading a TOML file into a schema, with errors that name the key, the line and the cure."""

import codecs
import re
import tomllib
from collections import Counter
from pathlib import Path
from typing import Any, TypeVar, get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from gpmpc_codegen.errors import GpmpcError, suggestion

Schema = TypeVar("Schema", bound=BaseModel)

_MAX_BYTES = 8 << 20


def parse_toml(path: Path) -> tuple[dict[str, Any], str]:
    """Its content, and its text."""
    text = _decode(path)
    try:
        return tomllib.loads(text), text
    except (ValueError, RecursionError) as error:
        raise GpmpcError(f"{path}: this is not valid TOML: {error}. Correct that line.") from None


def read_toml(path: Path, schema: type[Schema], newest_version: int) -> Schema:
    content, text = parse_toml(path)
    version = content.get("version")
    if isinstance(version, int) and version > newest_version:
        raise GpmpcError(
            f"{path}: it has format version {version}, and this release reads up to {newest_version}. "
            "Upgrade gpmpc-codegen."
        )
    return validated(content, schema, str(path), text)


def validated(content: dict[str, Any], schema: type[Schema], origin: str, text: str = "") -> Schema:
    """`text` is what `content` was parsed from, if anything."""
    try:
        return schema.model_validate(content)
    except ValidationError as error:
        # A misspelt key is also a missing one, and the misspelling is the better thing to report.
        first = min(error.errors(), key=lambda details: details["type"] != "extra_forbidden")
        raise GpmpcError(_explain(origin, text, schema, first)) from None


def _decode(path: Path) -> str:
    if path.stat().st_size > _MAX_BYTES:
        raise GpmpcError(f"{path}: it is larger than {_MAX_BYTES >> 20} MiB, so it cannot be a settings file.")
    raw = path.read_bytes()
    try:
        return raw.decode("utf-16" if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise GpmpcError(f"{path}, line {line}: this is not UTF-8 text. Save the file as UTF-8.") from None


def _explain(origin: str, text: str, schema: type[BaseModel], details: ErrorDetails) -> str:
    keys = [part for part in details["loc"] if isinstance(part, str)]
    name = ".".join(keys)
    line = _line_of(text, keys, next((part for part in details["loc"] if isinstance(part, int)), 0))
    place = f"{origin}, line {line}" if line else origin
    if details["type"] == "extra_forbidden":
        return f"{place}: unknown key '{name}'. {_nearest_key(schema, keys)}"
    if details["type"] == "missing" and isinstance(details["loc"][-1], str):
        return f"{place}: '{name}' is missing. Add it."
    problem = details["msg"].removeprefix("Value error, ").replace("Input should", "it must").replace("tuple", "list")
    found = "" if isinstance(details["input"], dict) else f" (found {repr(details['input'])[:60]})"
    return f"{place}: '{name}': {problem}{found}."


def _sections(schema: type[BaseModel], prefix: tuple[str, ...] = ()) -> dict[tuple[str, ...], list[str]]:
    """The keys of every table in the schema."""
    found = {prefix: list(schema.model_fields)}
    for key, field in schema.model_fields.items():
        for kind in (field.annotation, *get_args(field.annotation)):  # a table may be optional, or one of a list
            if isinstance(kind, type) and issubclass(kind, BaseModel):
                found |= _sections(kind, (*prefix, key, *["NAME"] * (get_origin(field.annotation) is dict)))
    return found


def _nearest_key(schema: type[BaseModel], keys: list[str]) -> str:
    sections = _sections(schema)
    homes = [f"[{'.'.join(section)}]" for section, known in sections.items() if section and keys[-1] in known]
    if homes:
        return f"It belongs under {' or '.join(homes)}."
    alike = (
        known
        for section, known in sections.items()
        if len(section) == len(keys) - 1
        and all(name in (key, "NAME") for name, key in zip(section, keys, strict=False))
    )
    return suggestion(keys[-1], next(alike, []))


def _line_of(text: str, keys: list[str], index: int) -> int | None:
    """`index` says which one, in an array of tables."""
    table, seen = list[str](), Counter[str]()
    for number, line in enumerate(text.splitlines(), start=1):
        line = re.sub(r'"([^"]*)"(?=\s*[.\]])', r"\1", line)
        if header := re.match(r"\s*\[(\[?)([^\[\]]+)\]\]?\s*(#|$)", line):
            table = header[2].split(".") if not header[1] or seen[header[2]] == index else [""]
            seen[header[2]] += 1
            if table == keys:
                return number
        elif (entry := re.match(r"\s*([\w.-]+)\s*=", line)) and table + entry[1].split(".") == keys:
            return number
    return None
