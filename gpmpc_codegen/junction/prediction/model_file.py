"""The model file: a `DriverModel` as an archive of JSON and arrays."""

import zipfile
from pathlib import Path

from gpmpc_codegen.archives import ArchiveFormat
from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.junction.prediction.calibrated import CalibratedPredictor
from gpmpc_codegen.junction.prediction.model import DriverModel
from gpmpc_codegen.storage import write_atomically

# Version 2 added imported GPs, and version 3 the arrival bounds and the usual speeds. A file gets the oldest that
# can hold its model.
FORMAT_VERSION = 3

_FORMAT = ArchiveFormat(
    "gpmpc-model", FORMAT_VERSION, DriverModel, zipfile.ZIP_DEFLATED, "model file", "Restore it, or train again."
)


def save_model(model: DriverModel, path: Path) -> None:
    predictor, version = model.of_kind("calibrated").predictor, 1
    if isinstance(predictor, CalibratedPredictor):
        has_speeds = any(each.corridor.usual is not None for each in predictor.drivers)
        version = 3 if predictor.arrivals or has_speeds else 2 if predictor.has_imports else 1
    write_atomically(path, _FORMAT.packed(model, version))


def load_model(location: Path | str) -> DriverModel:
    path = Path(location)
    if not path.is_file():
        raise GpmpcError(f"{path}: there is no such model file. Run 'gpmpc train', or correct the path.")
    return _FORMAT.unpacked(path.read_bytes(), path)
