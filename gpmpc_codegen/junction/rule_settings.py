"""The schema of [rules]: those of the whole junction, so that they hold for any route."""

from collections.abc import Iterator
from math import dist
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from gpmpc_codegen.errors import suggestion
from gpmpc_codegen.project.schema import Number, Point, Section

Control = Literal["priority", "yield", "stop", "all-way stop", "signal"]  # from the weakest to the strongest

SPEED_LIMITS = 0.5, 80  # m/s
SAME_PLACE = 12.0  # m within which a rule's place is that of a conflict


class LineRule(Section):
    control: Control
    stop_line: tuple[Point, Point] | None = None  # from the driver's left to their right; for the front bumper
    speed_limit: Number | None = Field(default=None, ge=SPEED_LIMITS[0], le=SPEED_LIMITS[1])
    except_for: list[str] = Field(default_factory=list)  # movements that pass the line in a lane which it is not for

    @model_validator(mode="after")
    def _has_its_line(self) -> Self:
        if self.control != "priority" and self.stop_line is None:
            raise ValueError(f"the control '{self.control}' needs a stop_line = [[x, y], [x, y]]")
        if self.stop_line and not 1 <= dist(*self.stop_line) <= 100:
            raise ValueError("a stop_line must be 1 to 100 m long")
        return self


class GivingWay(Section):
    to: str
    at: Point | None = None  # for two movements that meet more than once, as on a roundabout


class MovementRule(Section):
    gives_way_to: list[GivingWay] = Field(default_factory=list)
    signal: str | None = None
    never_green_with: list[str] = Field(default_factory=list)  # movements whose signals are red while its own is green

    @field_validator("gives_way_to", mode="before")
    @classmethod
    def _a_name_is_enough(cls, given: object) -> object:
        return [{"to": each} if isinstance(each, str) else each for each in given] if isinstance(given, list) else given

    @field_validator("signal", mode="before")
    @classmethod
    def _a_number_is_a_name(cls, given: object) -> object:
        return str(given) if type(given) is int else given


class Rules(Section):
    approaches: dict[str, LineRule] = Field(default_factory=dict)
    lines: list[LineRule] = Field(default_factory=list)  # any others, such as a slip road's or a second junction's
    movements: dict[str, MovementRule] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _names_are_known(self) -> Self:
        for name, rule in self.movements.items():
            if not any(name.startswith(f"{approach}:") for approach in self.approaches):
                raise ValueError(f"the movement '{name}' has no table under rules.approaches. Add one, or correct it")
            named = [("gives way to", each.to) for each in rule.gives_way_to]
            for relation, other in named + [("is never green with", each) for each in rule.never_green_with]:
                if other not in self.movements or other == name:
                    cure = suggestion(other, [each for each in self.movements if each != name]).rstrip(".")
                    raise ValueError(f"'{name}' {relation} '{other}', which is no other movement here. {cure}")
        for name in (name for line in self.all_lines() for name in line.except_for):
            if name not in self.movements:
                cure = suggestion(name, self.movements).rstrip(".")
                raise ValueError(f"except_for names '{name}', which is no movement here. {cure}")
        return self

    def all_lines(self) -> Iterator[LineRule]:
        yield from self.approaches.values()
        yield from self.lines

    def gives_way(self, movement: str, other: str, at: Point) -> bool:
        listed = self.movements[movement].gives_way_to if movement in self.movements else []
        return any(each.to == other and (each.at is None or dist(each.at, at) < SAME_PLACE) for each in listed)

    def is_never_green_with(self, movement: str, other: str) -> bool:
        return movement in self.movements and other in self.movements[movement].never_green_with

    def has_priority(self, movement: str, other: str, at: Point) -> bool:
        """Only where the other is said to give way, and it is not. So whatever the rules leave out, it gives way to."""
        return self.gives_way(other, movement, at) and not self.gives_way(movement, other, at)
