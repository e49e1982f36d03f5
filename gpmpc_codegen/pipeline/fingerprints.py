"""Hashes of what every build is made from: settings, the target, and the tool's own code."""

from functools import cache

from gpmpc_codegen.project.can_settings import DIAGNOSIS_KEYS
from gpmpc_codegen.project.settings import ProjectSettings
from gpmpc_codegen.resources import EXAMPLES, PACKAGE, TEMPLATES
from gpmpc_codegen.storage import file_hash, folder_hashes, value_hash
from gpmpc_codegen.toolchain.targets import Target

PROBLEM_CODE = ("gp/**/*.py", "ocp/**/*.py", "commands/compress.py")  # that runs with a problem file
_GENERATING_CODE = (
    *PROBLEM_CODE,
    *(f"{each}/*.py" for each in ("interface", "bus", "codegen", "toolchain", "pipeline")),
)


def target_inputs(settings: ProjectSettings, target: Target, application: str) -> dict[str, object]:
    on_bus = {"can": value_hash(settings.can.model_dump(exclude={"secret_file"}))} if application == "can" else {}
    return on_bus | {"target": target.build_inputs(application), "generator": _generator()}


def bootloader_inputs(settings: ProjectSettings, target: Target, secret: bytes) -> dict[str, object]:
    return target_inputs(settings, target, "bootloader") | {
        "settings": value_hash(settings.can.model_dump(include=DIAGNOSIS_KEYS)),
        "secret": value_hash(secret.hex()),
    }


def whole_tool() -> str:
    """Any part of it may bear on a result."""
    return value_hash([code_hash(("**/*.py",)), _generator()])


def _generator() -> str:
    return value_hash([code_hash(_GENERATING_CODE), folder_hashes(TEMPLATES)])


@cache
def code_hash(patterns: tuple[str, ...]) -> str:
    """The examples' scripts lie inside the package only in a wheel, and are no part of the tool."""
    paths = [path for pattern in patterns for path in sorted(PACKAGE.glob(pattern))]
    return value_hash([file_hash(path) for path in paths if not path.is_relative_to(EXAMPLES)])
