"""Imports run one way, and the toolchain knows nothing of the junction."""

import ast

from gpmpc_codegen.resources import PACKAGE

TOOLCHAIN = "project gp ocp interface bus codegen toolchain runtime verification flash report pipeline"
LAYERS = [*TOOLCHAIN.split(), "general", "junction", "commands", "cli", "__main__"]
JUNCTION_LAYERS = [
    "examples",
    "recordings",
    "maps",
    "rules",
    "prediction",
    "planning",
    "interface",
    "frames",
    "symbolic",
    "problem",
    "codegen",
    "runtime",
    "reference",
    "traffic",
    "verification",
    "report",
    "pipeline",
]


def imports_below(package):
    """Each module's path in the package, with the path of each module that it imports from there."""
    prefix = ".".join([*package.relative_to(PACKAGE.parent).parts, ""])
    for path in package.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            for each in node.names if isinstance(node, ast.Import | ast.ImportFrom) else ():
                name = f"{getattr(node, 'module', '')}.{each.name}".lstrip(".")
                if name.startswith(prefix) and path != PACKAGE / "__init__.py":
                    yield path.relative_to(package).with_suffix("").parts, name.removeprefix(prefix).split(".")


def upward_imports(package, layers):
    """A module that is in no layer lies below them all."""
    rank = {name: number for number, name in enumerate(layers)}
    found = imports_below(package)
    return sorted({"/".join(user) for user, used in found if rank.get(used[0], -1) > rank.get(user[0], -1)})


def test_imports_run_one_way_so_that_only_the_commands_import_the_junction():
    assert upward_imports(PACKAGE, LAYERS) == []


def test_imports_run_one_way_within_the_junction():
    assert upward_imports(PACKAGE / "junction", JUNCTION_LAYERS) == []
