"""A struct's bytes in a PIL message: the members of `Struct.sent`, little-endian and without padding.

A member behind a flag is left out while that is false. An optional member follows a byte that says whether it is given.
The macros of `_interface.jinja` are the other end.
"""

import io
from collections.abc import Iterator, Sequence
from struct import Struct as Format
from typing import Any

import numpy as np

from gpmpc_codegen.interface.description import Field, Struct, Values

_FORMATS = {
    "real": Format("<d"),
    "integer": Format("<i"),
    "id": Format("<q"),
    "count": Format("<I"),
    "boolean": Format("<?"),
}


def pack(struct: Struct, values: Values) -> bytes:
    return b"".join(_pieces(struct, values))


def unpack(struct: Struct, content: bytes) -> dict[str, Any]:
    """Raises ValueError unless the content is exactly one such struct."""
    found = _read_struct(struct, stream := io.BytesIO(content))
    if stream.read():
        raise ValueError(f"the message is longer than its {struct.name}")
    return found


def _pieces(struct: Struct, given: Values | Sequence[Any]) -> Iterator[bytes]:
    values = struct.by_name(given)
    for field in struct.sent:
        if field.given_by and not values.get(field.given_by):
            continue
        value: Any = values.get(field.name)
        if field.is_optional:
            yield _FORMATS["boolean"].pack(value is not None)
            if value is None:
                continue
        if field.struct:
            for each in value if field.counted_by else [value]:
                yield from _pieces(field.struct, each)
        elif field.shape:
            whole = np.broadcast_to(value, field.shape)
            yield np.asarray(whole[-1] if field.sends_last_stage else whole, _FORMATS[field.kind].format).tobytes()
        else:
            yield _FORMATS[field.kind].pack(value)


def _read_struct(struct: Struct, stream: io.BytesIO) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for field in struct.sent:
        if (field.given_by and not found[field.given_by]) or (
            field.is_optional and not _read_numbers(Field("given", kind="boolean"), stream)
        ):
            found[field.name] = None
        elif field.struct and field.counted_by:
            found[field.name] = [_read_struct(field.struct, stream) for _ in range(found[field.counted_by])]
        else:
            found[field.name] = _read_struct(field.struct, stream) if field.struct else _read_numbers(field, stream)
    return found


def _read_numbers(field: Field, stream: io.BytesIO) -> Any:
    array = np.empty(field.sent_shape, _FORMATS[field.kind].format)
    if stream.readinto(array.data) < array.nbytes:
        raise ValueError(f"the message ends before {field.name}")
    return array if array.ndim else array.item()
