"""The steps that a target repeats when it starts, to show that it computes what the host does."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gpmpc_codegen.arrays import Array
from gpmpc_codegen.interface.description import Path, Struct, Values

STEPS = 3  # a cold start, and warm ones


@dataclass(frozen=True, eq=False)
class SelfTestVector:
    inputs: Values
    status: int
    places: dict[Path, int]  # where each compared member of the output starts among the numbers
    numbers: Array
    tolerances: Array


def vector_of(inputs: Values, struct: Struct, output: Values, tolerances: Mapping[Path, ArrayLike]) -> SelfTestVector:
    """It compares the members that have `tolerances`, as a PIL message carries them. Those in a list are summed."""
    numbers = [_total(struct, output, path) for path in tolerances]
    starts = np.cumsum([0, *map(len, numbers[:-1])]).tolist()
    widths = [np.broadcast_to(each, total.shape) for each, total in zip(tolerances.values(), numbers, strict=True)]
    places = dict(zip(tolerances, starts, strict=True))
    return SelfTestVector(inputs, output["status"], places, np.concatenate(numbers), np.concatenate(widths))


def _total(struct: Struct, values: Values | None, path: Path) -> Array:
    field, value = struct.field(path[0]), None if values is None else values[path[0]]
    assert field is not None
    if field.struct:
        entries = [None, *(value or ())] if field.counted_by else [value]  # None gives an empty list's zeros
        return np.asarray(sum(_total(field.struct, each, path[1:]) for each in entries))
    return np.ravel(np.zeros(field.sent_shape) if value is None else value[-1] if field.sends_last_stage else value)
