"""Where a step's budget goes and, if it does not fit its target, what would make it fit."""

import math
from collections.abc import Mapping, Sequence

from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.project.target_settings import Budget


def over_budget(source: object, budget: Budget, parts: Mapping[str, float], cures: Sequence[str]) -> GpmpcError:
    """`parts` are named as in "for the solver", and sum to the least that a step needs, in the units of the costs.

    Each of the `cures` is a sentence, and is enough on its own. That of a faster board is added.
    """
    least = sum(parts.values())
    faster = (
        f"Raise the board's clock_hz or load in its target.toml by {math.ceil(100 * (least / budget.units - 1))}%, "
        "if the board allows that."
    )
    lines = [
        f"{source}: a step needs room for at least {round(least * budget.scale):,} instructions, and the target has "
        f"time for {budget.bound:,}."
        + " This core has no hardware for solver.precision, so change that first."
        * budget.in_software,
        *breakdown(in_instructions(parts, budget)),
        "Any one of these would make it fit:" if cures else "This would make it fit:",
        *(f"  - {cure}" for cure in (*cures, faster)),
    ]
    return GpmpcError("\n".join(lines))


def in_instructions(parts: Mapping[str, float], budget: Budget) -> dict[str, int]:
    return {name: round(cost * budget.scale) for name, cost in parts.items() if cost > 0}


def breakdown(parts: Mapping[str, int]) -> list[str]:
    """A line for each, the largest first."""
    whole, largest_first = sum(parts.values()), sorted(parts.items(), key=lambda part: -part[1])
    return [f"  {count:>{len(f'{whole:,}')},} ({count / whole:4.0%}) for {name}" for name, count in largest_first]


def share_that_fits(part: float, least: float, budget: Budget) -> int:
    """The percentage of `part` that there is room for, in a step of `least` in all. Zero if it is too small to help."""
    return max(math.floor(100 * (1 - (least - budget.units) / part)), 0) if part > 0 else 0
