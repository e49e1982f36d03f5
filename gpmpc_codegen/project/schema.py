"""The building blocks of the settings files' schemas."""

from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field, Strict

Number = Annotated[float, Strict()]
Positive = Annotated[Number, Field(gt=0, le=1e6)]
Coordinate = Annotated[Number, Field(ge=-1e8, le=1e8)]
Point = tuple[Coordinate, Coordinate]
Count = Annotated[int, Strict()]
Word = Annotated[str, Field(pattern=r"^[^\x00-\x1f]+$")]  # not empty, and on one line


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Region(Section):
    start: Count = Field(ge=0, lt=1 << 32, multiple_of=8)
    bytes: Count = Field(gt=0, le=1 << 32, multiple_of=8)

    @property
    def end(self) -> int:
        return self.start + self.bytes
