"""The model file: a `DriverModel` as an archive of JSON and arrays."""

import zipfile
from pathlib import Path

from gpmpc_codegen.archives import ArchiveFormat
from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.junction.prediction.calibrated import CalibratedPredictor
from gpmpc_codegen.junction.prediction.model import DriverModel
from gpmpc_codegen.storage import write_atomically

FORMAT_VERSION = 2  # which added the fields that may be None. A model without any is still written as version 1.

_FORMAT = ArchiveFormat(
    "gpmpc-model", FORMAT_VERSION, DriverModel, zipfile.ZIP_DEFLATED, "model file", "Restore it, or train again."
)


def save_model(model: DriverModel, path: Path) -> None:
    has_imports = (
        isinstance(predictor := model.of_kind("calibrated").predictor, CalibratedPredictor) and predictor.has_imports
    )
    write_atomically(path, _FORMAT.packed(model, FORMAT_VERSION if has_imports else 1))


def load_model(location: Path | str) -> DriverModel:
    path = Path(location)
    if not path.is_file():
        raise GpmpcError(f"{path}: there is no such model file. Run 'gpmpc train', or correct the path.")
    return _FORMAT.unpacked(path.read_bytes(), path)
