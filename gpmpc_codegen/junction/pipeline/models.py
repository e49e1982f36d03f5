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
from gpmpc_codegen.shared_cache import shared_file
from gpmpc_codegen.storage import write_atomically

if TYPE_CHECKING:
    from gpmpc_codegen.junction.recordings.survey import Survey


def updated_model(path: Path, key: str, settings: Settings, survey: Callable[[], Survey]) -> DriverModel:
    """Trained again unless the file, or one in the shared cache, was made from `key`. The caller holds its lock."""
    if model := _stored(path, key):
        return model
    from gpmpc_codegen.junction.prediction.training import shortcomings, train_model

    shared = shared_file("model", key, ".npz")
    if shared and _stored(shared, key):
        write_atomically(path, shared.read_bytes())
    else:
        save_model(train_model(survey(), settings, key), path)
        if shared:
            write_atomically(shared, path.read_bytes())
    for note in shortcomings(model := load_model(path)):
        log.warning(note)
    return model


def _stored(path: Path, key: str) -> DriverModel | None:
    try:
        if path.exists() and (stored := load_model(path)).made_from == key:
            return stored
    except GpmpcError as error:
        log.warning("%s It is the tool's own file, so it is trained again now.", error)
    return None
