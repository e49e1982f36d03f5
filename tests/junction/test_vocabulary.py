"""The controller's identifiers use the terms of the field, in Python and in C."""

import ast
import re

from gpmpc_codegen.resources import PACKAGE, TEMPLATES

PACKAGES = "planning", "prediction", "reference", "symbolic", "problem", "codegen"
LAYERS = "controller/src", "planner", "rules", "calibrated", "paper", "comfort"
INSTEAD = {
    "own": "the name of what the variable holds, or user",
    "claim": "occupancy",
    "course": "path",
    "walk": "sweep",
    "box": "area",
    "glimpse": "tentative",
    "demand": "bounds",
    "habit": "manoeuvre_gp",
    "unrest": "uncertainty",
    "askew": "heading_error",
    "anchor": "reference_point",
    "orders": "request",
}
PUBLIC = {"gpmpc_own_parameters", "gpmpc_own_states", "gpmpc_own_commands"}


def python_names(source):
    fields = "id", "attr", "arg", "name"
    return {name for node in ast.walk(ast.parse(source)) for field in fields if (name := getattr(node, field, None))}


def c_names(source):
    return set(re.findall(r"\w+", re.sub(r"/\*.*?\*/|\{#.*?#\}", "", source, flags=re.S)))


def advice(names):
    for name in sorted(names - PUBLIC):
        words = {word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+", name)}
        yield from (f"{name}: say {new}" for old, new in INSTEAD.items() if words & {old, f"{old}s", f"{old}d"})


def test_no_identifier_has_a_word_that_the_field_would_not_search_for():
    sources = [(PACKAGE / "junction" / each, "*.py", python_names) for each in PACKAGES]
    sources += [(TEMPLATES / "junction" / each, "*.jinja", c_names) for each in LAYERS]
    for folder, pattern, names_in in sources:
        found = {path.name: list(advice(names_in(path.read_text()))) for path in folder.rglob(pattern)}
        assert found, f"{folder} has moved"
        assert not {file: each for file, each in found.items() if each}
