"""The numbers behind a decision, read from the controller's state. A fault in them often leaves the command unchanged.

`reference/deliberation.py` lists the same numbers in the same order.
"""

from collections.abc import Iterator
from typing import Any

_NO_CONFLICT = 1e6  # m: the entry of an empty row of the table lies beyond this


def deliberation_of(run: Any, junctions: int) -> Iterator[float]:
    """`run` is that member of the C struct, and its route has so many `junctions`."""
    if (decision := getattr(run, "right_of_way", None)) is None:  # the paper's controller makes none
        return
    delay = len(run.ego.sent) - 1  # the plan's stages begin after the dead time
    for memory in (each.memory for each in run.tracks if each.age and each.memory.path_count):
        yield from (memory.threat, memory.ego_first, memory.gap_steps)
        if memory.occupancy.exists:
            blocked = list(decision.blocked[memory.rank]) if memory.rank >= 0 else []
            yield from (memory.occupancy.entry, memory.occupancy.exit, memory.occupancy.arrival)
            yield from blocked[delay:] + blocked[-1:] * delay
        if hasattr(memory, "queued"):
            yield from (memory.standing_time, memory.queued, memory.later, memory.crept, memory.creep_at)
            yield from (memory.meeting, memory.yielding_leeway, memory.presses)
            for each in memory.candidates[0 : memory.path_count]:
                yield from (each.clear_until, each.entry) * each.assumed_to_yield
    for each in decision.conflicts:
        yield from (each.entry, each.exit, each.arrival, each.deadline) * (each.entry < _NO_CONFLICT)
    for each in [*getattr(decision, "passages", ())][:junctions]:
        yield from (each.entered, each.committed, each.stopping, each.go > 0, each.earned > 0, each.waited)
    yield from (*decision.caution, decision.stop, decision.reached, decision.going, decision.under_way)
    yield from (*decision.risks, *decision.fallback_accelerations)
