"""The model file: a zip of `model.json` and the NumPy arrays that it names. Nothing in it is ever executed.

The JSON mirrors `DriverModel`, field by field. Renaming a class in that tree changes the format. So does renaming a
field, unless its metadata gives the old name as "stored_as".
"""

import dataclasses
import io
import json
import math
import types
import typing
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from gpmpc_codegen.arrays import Array
from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.junction.prediction.calibrated import CalibratedPredictor
from gpmpc_codegen.junction.prediction.model import DriverModel
from gpmpc_codegen.storage import write_atomically

FORMAT = "gpmpc-model"
FORMAT_VERSION = 2  # which added the fields that may be None. A model without any is still written as version 1.
MAX_UNPACKED_BYTES = 256 << 20

_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, NotImplementedError),
    *(KeyError, IndexError, TypeError, ValueError, OverflowError),
)


def save_model(model: DriverModel, path: Path) -> None:
    arrays: dict[str, Array] = {}
    has_imports = (
        isinstance(predictor := model.of_kind("calibrated").predictor, CalibratedPredictor) and predictor.has_imports
    )
    description = {"format": FORMAT, "version": FORMAT_VERSION if has_imports else 1, "model": _encode(model, arrays)}
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        # A ZipInfo carries no date, so equal models give equal bytes.
        archive.writestr(zipfile.ZipInfo("model.json"), json.dumps(description, indent=1), zipfile.ZIP_DEFLATED)
        for name, array in arrays.items():
            content = io.BytesIO()
            np.lib.format.write_array(content, np.ascontiguousarray(array, dtype="<f8"), version=(1, 0))
            archive.writestr(zipfile.ZipInfo(name), content.getvalue(), zipfile.ZIP_DEFLATED)
    write_atomically(path, packed.getvalue())


def load_model(location: Path | str) -> DriverModel:
    path = Path(location)
    if not path.is_file():
        raise GpmpcError(f"{path}: there is no such model file. Run 'gpmpc train', or correct the path.")
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
                raise ValueError(f"it unpacks to more than {MAX_UNPACKED_BYTES >> 20} MiB")
            description = json.loads(archive.read("model.json"))
            if description["format"] != FORMAT:
                raise ValueError("it is another kind of archive")
            if description["version"] > FORMAT_VERSION:
                raise GpmpcError(
                    f"{path}: it has format version {description['version']}, and this release reads up to "
                    f"{FORMAT_VERSION}. Upgrade gpmpc-codegen."
                )
            return _decode(description["model"], DriverModel, archive)
    except _DAMAGE as error:
        raise GpmpcError(f"{path}: this is not an intact model file ({error}). Restore it, or train again.") from None


def _stored_name(field: dataclasses.Field[Any]) -> str:
    return str(field.metadata.get("stored_as", field.name))


def _encode(value: Any, arrays: dict[str, Array]) -> Any:
    if dataclasses.is_dataclass(value):
        members = {_stored_name(field): getattr(value, field.name) for field in dataclasses.fields(value)}
        given = {name: _encode(member, arrays) for name, member in members.items() if member is not None}
        return {"type": type(value).__name__, **given}
    if isinstance(value, np.ndarray):
        name = f"{len(arrays)}.npy"
        arrays[name] = value
        return name
    return [_encode(item, arrays) for item in value] if isinstance(value, tuple) else value


def _decode(value: Any, kind: Any, archive: zipfile.ZipFile) -> Any:
    """Only the types that `DriverModel`'s own annotations name can be built."""
    if kind == Array:
        return _read_array(archive.read(value))
    options = typing.get_args(kind)
    if isinstance(kind, types.UnionType):
        return _decode(value, {option.__name__: option for option in options}[value["type"]], archive)
    if typing.get_origin(kind) is tuple:
        kinds = options[:1] * len(value) if options[-1] is Ellipsis else options
        return tuple(_decode(item, item_kind, archive) for item, item_kind in zip(value, kinds, strict=True))
    if isinstance(kind, type) and dataclasses.is_dataclass(kind):
        hints, members = typing.get_type_hints(kind), {}
        for field in dataclasses.fields(kind):
            stored, hint = _stored_name(field), hints[field.name]
            if stored in value or types.NoneType not in typing.get_args(hint):
                members[field.name] = _decode(value[stored], hint, archive)
        return kind(**members)
    if kind is float and type(value) in (int, float) and math.isfinite(value):
        return float(value)
    if kind is float or type(value) is not kind:
        raise TypeError(f"{repr(value)[:40]} stands where a {kind.__name__} belongs")
    return value


def _read_array(content: bytes) -> Array:
    stream = io.BytesIO(content)
    np.lib.format.read_magic(stream)
    shape, column_major, kind = np.lib.format.read_array_header_1_0(stream)
    if kind != np.dtype("<f8") or column_major:
        raise ValueError("an array is not of row-major float64")
    array = np.frombuffer(stream.read(), dtype=kind).reshape(shape)
    if array.ndim == 0 or not np.isfinite(array).all():
        raise ValueError("an array has no shape or is not finite")
    return array.copy()
