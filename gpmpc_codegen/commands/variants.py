"""Variants of a project: another held-out fold, route, predictor or solver. Each is built in a folder of its own."""

from dataclasses import replace
from typing import Any

from gpmpc_codegen.pipeline import Pipeline
from gpmpc_codegen.planning.margins import Margins
from gpmpc_codegen.storage import value_hash


def variant(base: Pipeline, margins: Margins | None = None, **changes: dict[str, Any]) -> Pipeline:
    """`changes` has new values for each section of the settings. Variants that can share a model do."""
    settings = base.settings.model_copy(
        update={name: getattr(base.settings, name).model_copy(update=values) for name, values in changes.items()}
    )
    if settings == base.settings and margins is None:
        return base
    folder = base.project.generated / "variants" / value_hash([changes, repr(margins)])[:12]
    return Pipeline(replace(base.project, settings=settings, generated=folder), margins, base)


def folds(base: Pipeline, cross_validate: bool) -> list[Pipeline]:
    if not cross_validate:
        return [base]
    return [variant(base, recordings={"held_out_fold": fold}) for fold in range(base.settings.recordings.folds)]
