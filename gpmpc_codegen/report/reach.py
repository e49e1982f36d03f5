"""What a verification reached, in words for the terminal and the report."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from gpmpc_codegen.verification.result import Verification

_MOST_NAMED = 8  # edited lines


def reach_in_words(result: Verification) -> Iterator[str]:
    if (coverage := result.code_coverage) is None:
        return
    if coverage.lines is None:
        yield f"Code coverage was not measured. {coverage.not_measured}"
    else:
        yield (
            f"Code coverage: the compared steps executed {math.floor(1000 * coverage.lines) / 10:.1f}% of the "
            f"controller's lines ({coverage.executed:,} of {coverage.total:,}), with {result.scenes} scripted runs."
        )
    if edits := coverage.unreached_edits:
        more = f", and {len(edits) - _MOST_NAMED:,} more" * (len(edits) > _MOST_NAMED)
        yield (
            f"No compared step is known to reach your edits at {', '.join(edits[:_MOST_NAMED])}{more}. "
            "So they cannot be passed. Undo them, or make the change in gpmpc.toml."
        )
    if coverage.unmeasured_edits:
        yield (
            f"Your edits to {', '.join(coverage.unmeasured_edits)} lie outside the controller. "
            "It is not measured whether the runs reached them."
        )


def unreached_rows(result: Verification) -> list[tuple[str, str, str]]:
    """A file, a function, and its lines."""
    return [
        (each.file, each.function, ", ".join(f"{first}" + f"-{last}" * (last > first) for first, last in each.lines))
        for each in (result.code_coverage.unreached if result.code_coverage else ())
    ]
