"""A struct's bytes: as C lays it out in memory, and as a PIL message carries it."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np

from gpmpc_codegen.interface.description import Field, Struct

_TYPES = {"real": "<f8", "integer": "<i4", "boolean": "?"}

Values = Mapping[str, Any]  # by the members' names. A struct within is such a mapping too, and None if it is left out.


@cache
def in_memory(struct: Struct) -> np.dtype[Any]:
    def type_of(field: Field) -> Any:
        return np.uintp if field.is_optional else in_memory(field.struct) if field.struct else _TYPES[field.kind]

    return np.dtype([(each.name, type_of(each), each.shape) for each in struct.fields], align=True)


@cache
def in_message(struct: Struct) -> np.dtype[Any]:
    """Without padding or bulky members. An optional member follows a byte that says whether it is given."""
    members: list[tuple[Any, ...]] = []
    for each in struct.fields:
        members += [(_flag(each), "?")] * each.is_optional
        members += [(each.name, in_message(each.struct) if each.struct else _TYPES[each.kind], each.shape)] * (
            not each.is_bulky
        )
    return np.dtype(members)


def fill(record: Any, struct: Struct, values: Values) -> None:
    """`record` is an array of no dimensions, of the struct's type. Members without a value stay as they are."""
    for each in struct.fields:
        if (value := values.get(each.name)) is None:
            continue
        if each.is_optional:
            record[_flag(each)] = True
        if each.struct:
            fill(record[each.name], each.struct, value)
        else:
            record[each.name] = value


def read(record: Any, struct: Struct) -> dict[str, Any]:
    """Copies, as Python's numbers and NumPy's arrays. A struct for each stage becomes an array for each member."""
    found = {}
    for each in struct.fields:
        if each.name in record.dtype.names:
            value = record[each.name]
            found[each.name] = read(value, each.struct) if each.struct else value.copy() if value.ndim else value.item()
    return found


def pack(struct: Struct, values: Values) -> bytes:
    fill(record := np.zeros((), in_message(struct)), struct, values)
    return record.tobytes()


def unpack(struct: Struct, content: bytes) -> dict[str, Any]:
    return read(np.frombuffer(content, in_message(struct)).reshape(()), struct)


def _flag(field: Field) -> str:
    return f"has {field.name}"
