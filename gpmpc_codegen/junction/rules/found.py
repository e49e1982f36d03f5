"""The rules that were found, each with its evidence. Their fields are JSON keys of `inspect` and `init`."""

from dataclasses import asdict, dataclass, field
from typing import Any

from gpmpc_codegen.junction.rule_settings import Control, Rules


@dataclass(frozen=True)
class FoundLine:
    control: Control
    evidence: str
    stop_line: list[list[float]] | None
    line_evidence: str
    speed_limit: float | None
    except_for: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class FoundYield:
    to: str
    at: list[float] | None  # if it has priority over that movement somewhere else
    is_mutual: bool  # neither has priority
    evidence: str


@dataclass(frozen=True)
class FoundMovement:
    gives_way_to: list[FoundYield]
    signal: str | None
    signal_evidence: str
    never_green_with: list[str]
    green_evidence: str


@dataclass(frozen=True)
class FoundRules:
    approaches: dict[str, FoundLine]
    lines: list[FoundLine]
    movements: dict[str, FoundMovement]

    def as_settings(self) -> Rules:
        def line(found: FoundLine) -> dict[str, Any]:
            return {key: value for key, value in asdict(found).items() if not key.endswith("evidence")}

        movements = {
            name: {
                "signal": movement.signal,
                "never_green_with": movement.never_green_with,
                "gives_way_to": [{"to": each.to, "at": each.at} for each in movement.gives_way_to],
            }
            for name, movement in self.movements.items()
        }
        approaches = {name: line(each) for name, each in self.approaches.items()}
        return Rules.model_validate(
            {"approaches": approaches, "lines": [*map(line, self.lines)], "movements": movements}
        )
