"""The model file that the tool keeps for a project."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.junction.prediction.model import DriverModel
from gpmpc_codegen.junction.prediction.model_file import load_model, save_model
from gpmpc_codegen.junction.settings import Settings
from gpmpc_codegen.progress import log

if TYPE_CHECKING:
    from gpmpc_codegen.junction.recordings.survey import Survey


def updated_model(path: Path, key: str, settings: Settings, survey: Callable[[], Survey]) -> DriverModel:
    """Trained again unless the file was made from `key`. The caller holds its lock."""
    try:
        if path.exists() and (stored := load_model(path)).made_from == key:
            return stored
    except GpmpcError as error:
        log.warning("%s It is the tool's own file, so it is trained again now.", error)
    from gpmpc_codegen.junction.prediction.training import shortcomings, train_model

    save_model(trained := train_model(survey(), settings, key), path)
    for note in shortcomings(trained):
        log.warning(note)
    return load_model(path)
