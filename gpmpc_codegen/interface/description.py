"""A controller's inputs and outputs. Its header, its PIL messages and its test vectors are all generated from this."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

Kind = Literal["real", "integer", "boolean", "struct"]
Path = tuple[str, ...]


@dataclass(frozen=True)
class Field:
    """A member of a C struct. `default`, `lower` and `upper` each have one entry for each element, or none."""

    name: str
    about: str = ""
    kind: Kind = "real"
    size: int = 1  # above 1, it is a vector
    stages: int = 0  # if it has a value for each of so many stages
    unit: str = ""
    default: tuple[float, ...] = ()
    lower: tuple[float, ...] = ()
    upper: tuple[float, ...] = ()
    choices: tuple[str, ...] = ()  # the meanings of an integer's values
    struct: "Struct | None" = None
    is_optional: bool = False  # in C it is a pointer, which may be NULL
    is_bulky: bool = False  # it is left out wherever a step's result is sent

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.stages,) * bool(self.stages) + (self.size,) * (self.size > 1)

    @property
    def count(self) -> int:
        return math.prod(self.shape)


@dataclass(frozen=True)
class Struct:
    name: str  # of its C type, after the prefix
    about: str
    fields: tuple[Field, ...]

    def field(self, name: str) -> Field | None:
        return next((each for each in self.fields if each.name == name), None)

    def leaves(self, path: Path = ()) -> Iterator[tuple[Path, Field]]:
        """Each number, vector or flag that is not bulky, with the members that lead to it."""
        for each in self.fields:
            if not each.is_bulky:
                yield from each.struct.leaves((*path, each.name)) if each.struct else [((*path, each.name), each)]

    def nested(self) -> Iterator["Struct"]:
        """The structs within it, and then itself: the order in which C must declare them."""
        for each in self.fields:
            yield from each.struct.nested() if each.struct else ()
        yield self


@dataclass(frozen=True)
class Interface:
    period: float  # s
    inputs: Struct
    output: Struct

    @property
    def structs(self) -> list[Struct]:
        return list({each.name: each for top in (self.inputs, self.output) for each in top.nested()}.values())
