"""A controller's inputs and outputs. Its header, its PIL messages and its test vectors are all generated from this."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import Any, Literal

# In C: double, int32_t, int64_t, size_t, bool, a pointer to a constant string, and a struct.
Kind = Literal["real", "integer", "id", "count", "boolean", "text", "struct"]
Path = tuple[str, ...]

# A struct's members by their names. A struct within is such a mapping too, or a tuple in the members' order, and a
# counted list is a list of those. What is not given is None, or left out.
Values = Mapping[str, Any]


@dataclass(frozen=True)
class Constant:
    """The C macro for one of an integer's values, or one of an array's indices."""

    name: str  # after the prefix
    about: str = ""


@dataclass(frozen=True)
class Field:
    """A member of a C struct. `default`, `lower` and `upper` each have one entry for each element, or none."""

    name: str
    about: str = ""
    kind: Kind = "real"
    size: int = 1  # above 1, it is a vector
    stages: int = 0  # if it has a value for each of so many stages, or of whatever `length_macro` counts
    unit: str = ""
    default: tuple[float, ...] = ()
    lower: tuple[float, ...] = ()
    upper: tuple[float, ...] = ()
    choices: tuple[str, ...] = ()  # the meanings of an integer's values, or the values that a text can have
    constants: tuple[Constant, ...] = ()  # for an integer's values or an array's indices, from 0
    typedef: str = ""  # an integer's C type after the prefix, if it has one of its own
    struct: "Struct | None" = None
    counted_by: str = ""  # it is a list of structs, and this member of the same struct holds its length
    capacity: int = 0  # of a list: the length of its C array or, for a pointer, the most that a message carries
    length_macro: str = ""  # the header's name for `stages` or `capacity`, after the prefix
    given_by: str = ""  # it has a value only while this flag of the same struct is true
    is_optional: bool = False  # in C it is a pointer, which may be NULL
    is_bulky: bool = False  # it is left out wherever a step's result is sent
    sends_last_stage: bool = False  # a PIL message carries that stage alone

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.stages,) * bool(self.stages) + (self.size,) * (self.size > 1)

    @property
    def count(self) -> int:
        return math.prod(self.shape)

    @property
    def sent_shape(self) -> tuple[int, ...]:
        return self.shape[self.sends_last_stage :]


@dataclass(frozen=True)
class Struct:
    name: str  # of its C type, after the prefix
    about: str
    fields: tuple[Field, ...]

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(each.name for each in self.fields)

    @cached_property
    def sent(self) -> tuple[Field, ...]:
        """The members of a PIL message, in its order: each flag and each length before what depends on it."""
        leading = {name for each in self.fields for name in (each.given_by, each.counted_by)}
        found = [each for each in self.fields if not each.is_bulky and each.kind != "text"]
        return tuple(sorted(found, key=lambda each: each.name not in leading))

    @property
    def sent_by_flag(self) -> list[tuple[str, list[Field]]]:
        """The same, in runs of neighbours that one flag gives, or none."""
        return [(flag, list(run)) for flag, run in groupby(self.sent, lambda each: each.given_by)]

    @property
    def is_contiguous(self) -> bool:
        """Its members all take eight bytes and are all sent, so its memory and its PIL message are the same bytes."""
        return all(
            each.kind in ("real", "id") and not (each.is_bulky or each.given_by or each.sends_last_stage)
            for each in self.fields
        )

    def field(self, name: str) -> Field | None:
        return next((each for each in self.fields if each.name == name), None)

    def by_name(self, values: Values | Sequence[Any]) -> Values:
        return values if isinstance(values, Mapping) else dict(zip(self.names, values, strict=True))

    def leaves(self, path: Path = ()) -> Iterator[tuple[Path, Field]]:
        """Each number, vector, flag or text that is neither bulky nor in a list, with the members that lead to it."""
        for each in self.fields:
            if not each.is_bulky and not each.counted_by:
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
    entry: str = "step"  # the C function that takes the inputs and writes the output, after the prefix

    @property
    def structs(self) -> list[Struct]:
        return list({each.name: each for top in (self.inputs, self.output) for each in top.nested()}.values())
