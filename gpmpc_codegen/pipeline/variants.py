"""A project with some of its settings changed, and where its builds and its model are kept."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from gpmpc_codegen.pipeline.fingerprints import training_settings_key
from gpmpc_codegen.project.folder import Project
from gpmpc_codegen.project.settings import Settings
from gpmpc_codegen.storage import value_hash

if TYPE_CHECKING:
    from gpmpc_codegen.junction.planning.margins import Margins

VARIANTS = "variants"
_NAME_LENGTH = 12


def varied(project: Project, margins: Margins | None, changes: Mapping[str, Mapping[str, object]]) -> Project | None:
    """`changes` are new values, by section. None if neither they nor the margins make a difference."""
    own = project.settings
    settings = own.model_copy(
        update={name: getattr(own, name).model_copy(update=values) for name, values in changes.items()}
    )
    if settings == own and margins is None:
        return None
    name = value_hash([changes, repr(margins)])[:_NAME_LENGTH]
    return replace(project, settings=settings, generated=project.generated / VARIANTS / name)


def variant_model_file(root: Project, settings: Settings) -> Path:
    """Variants that train alike share it."""
    return root.generated / VARIANTS / f"{training_settings_key(settings)[:_NAME_LENGTH]}.npz"
