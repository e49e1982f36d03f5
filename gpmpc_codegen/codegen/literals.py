"""Values as source text. Numbers round-trip, and users' text stays text."""

import html
import re
from collections.abc import Mapping
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

_LINE = 112


def double(value: float) -> str:
    if not np.isfinite(value):
        raise ValueError(f"{value} has no literal")
    return repr(float(value))


def doubles(values: ArrayLike) -> str:
    return row(values, single=False)


def real(value: float, single: bool) -> str:
    """The shortest literal that gives back the value, rounded to float32 if `single`."""
    if not single:
        return double(value)
    rounded = np.float32(value) if abs(value) >= np.finfo(np.float32).tiny else np.float32(0)
    return f"{double(float(str(rounded)))}f"


def row(values: ArrayLike, single: bool) -> str:
    return "{" + ", ".join(real(value, single) for value in np.asarray(values)) + "}"


def table(values: ArrayLike, single: bool) -> str:
    """An initialiser for a vector, wrapped, or for a matrix, with a line for each row."""
    array = np.asarray(values)
    number = str if array.dtype.kind == "i" else partial(real, single=single)
    items = [row(line, single) if array.ndim == 2 else number(line) for line in array]
    if array.ndim == 1 and len(items) <= 2:
        return "{" + ", ".join(items) + "}"
    each = 1 if array.ndim == 2 else _LINE // (max(map(len, items)) + 2)
    return "{\n" + "".join(f"    {', '.join(items[at : at + each])},\n" for at in range(0, len(items), each)) + "}"


def initialiser(values: object) -> str:
    """Of doubles, or of a struct whose members a mapping names."""
    if isinstance(values, Mapping):
        return "{" + ", ".join(f".{name} = {initialiser(value)}" for name, value in values.items()) + "}"
    array = np.asarray(values, dtype=float)
    return "{" + ", ".join(map(initialiser, array)) + "}" if array.ndim else double(float(array))


def c_string(text: str) -> str:
    """Anything but plain characters becomes an octal escape, which also rules out trigraphs and comment marks."""
    plain = re.compile(rb"[\w .,:;=+()-]")
    return '"' + "".join(chr(byte) if plain.match(bytes([byte])) else f"\\{byte:03o}" for byte in text.encode()) + '"'


def comment(text: str) -> str:
    return re.sub(r"[^\w .,:+-]", "_", text, flags=re.ASCII)


def xml(text: str) -> str:
    """For an attribute. XML has no way to write most control characters."""
    return html.escape("".join(each if each.isprintable() else " " for each in text))


def cmake(text: str) -> str:
    return '"' + re.sub(r'([\\"$;])', r"\\\1", text).replace("\n", r"\n") + '"'
