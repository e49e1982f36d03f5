"""Between Python's values and a controller's C structs, as its interface describes them.

Offsets come from the build's own header, and members that it lacks are passed over, so an older build still loads.
All that can be worked out beforehand is, since a campaign takes millions of steps.
"""

from collections.abc import Callable
from functools import partial
from struct import Struct as Format
from typing import Any

import numpy as np

from gpmpc_codegen.arrays import Array
from gpmpc_codegen.interface.description import Field, Struct, Values

_CODES = {"real": "d", "integer": "i", "id": "q", "count": "N", "boolean": "?", "text": "P"}


class Writer:
    """Makes a C struct. The struct, and all that it points to, lives until the next call."""

    def __init__(self, ffi: Any, struct: Struct, type_name: str) -> None:
        self._ffi, self._type = ffi, ffi.typeof(f"{type_name} *")
        types = {name: member.type for name, member in self._type.item.fields}
        self._shaped = [(each.name, each.struct) for each in struct.fields if each.struct and _has_arrays(each.struct)]
        self._pointers = [
            (each.name, ffi.typeof(ffi.getctype(types[each.name].item, "[]" if each.counted_by else "*")))
            for each in struct.fields
            if each.is_optional
        ]
        self._alive: list[Any] = []

    def __call__(self, values: Values) -> Any:
        members = dict(values)
        for name, struct in self._shaped:
            if (given := members.get(name)) is not None:
                members[name] = {
                    each.name: np.broadcast_to(given[each.name], each.shape).tolist() for each in struct.fields
                }
        for name, pointer_type in self._pointers:
            given = members.get(name)
            members[name] = self._ffi.NULL if given is None else self._ffi.new(pointer_type, given)
        self._alive = [members, made := self._ffi.new(self._type, members)]  # cffi frees what only a pointer refers to
        return made


class Reader:
    """Copies a C struct's members into a dictionary. A struct for each stage becomes a table with a row for each."""

    def __init__(self, ffi: Any, struct: Struct, pointer: Any, texts: "_Texts | None" = None) -> None:
        self._texts = _Texts(ffi) if texts is None else texts
        offsets = {name: member.offset for name, member in ffi.typeof(pointer).item.fields}
        fields = [each for each in struct.fields if each.name in offsets]
        scalars = [each for each in fields if not each.struct and not each.shape]
        layout = ""
        for each in scalars:
            layout += f"{offsets[each.name] - Format(layout).size}x{_CODES[each.kind]}"
        self._scalars = partial(Format(layout).unpack_from, ffi.buffer(pointer))
        self._names = [each.name for each in scalars]
        self._text_names = [each.name for each in scalars if each.kind == "text"]
        self._parts = [
            (each.name, each.given_by, self._part(ffi, each, pointer))
            for each in fields
            if each not in scalars and not each.counted_by
        ]
        self._lists = [
            (
                each.name,
                each.counted_by,
                [Reader(ffi, each.struct, ffi.addressof(item), self._texts) for item in getattr(pointer, each.name)],
            )
            for each in fields
            if each.struct and each.counted_by
        ]

    def __call__(self) -> dict[str, Any]:
        found = dict(zip(self._names, self._scalars()))  # noqa: B905 (a keyword slows it, and the lengths are equal)
        for name in self._text_names:
            found[name] = self._texts[found[name]]
        for name, flag, read in self._parts:
            found[name] = read() if not flag or found[flag] else None
        for name, length, readers in self._lists:
            found[name] = [read() for read in readers[: found[length]]]
        return found

    def _part(self, ffi: Any, field: Field, pointer: Any) -> Callable[[], Any]:
        member = getattr(pointer, field.name)
        if field.struct and not field.stages:
            return Reader(ffi, field.struct, ffi.addressof(member), self._texts)
        view = np.frombuffer(ffi.buffer(member), _CODES["real" if field.struct else field.kind])
        return view.reshape((field.stages, -1) if field.struct else field.shape).copy


def columns_of(struct: Struct, table: Array) -> dict[str, Array]:
    """A table of `Reader`'s, by the members' names."""
    parts = np.split(table, np.cumsum([each.count for each in struct.fields[:-1]], dtype=int), axis=1)
    return {each.name: part.reshape(-1, *each.shape) for each, part in zip(struct.fields, parts, strict=True)}


class _Texts(dict[int, str | None]):
    """The library's constant strings, by their addresses."""

    def __init__(self, ffi: Any) -> None:
        super().__init__({0: None})
        self._ffi = ffi

    def __missing__(self, address: int) -> str:
        text: str = self._ffi.string(self._ffi.cast("char *", address)).decode()
        self[address] = text
        return text


def _has_arrays(struct: Struct) -> bool:
    return any(each.shape for each in struct.fields)
