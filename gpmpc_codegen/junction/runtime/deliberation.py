"""The numbers behind a decision, read from the controller's state. A fault in them often leaves the command unchanged.

`reference/deliberation.py` lists the same numbers in the same order.
"""

from collections.abc import Iterator
from typing import Any

OF_CONFLICT = (
    *("entry", "exit", "near", "far", "shared", "speed", "fastest_now", "top_speed", "acceleration"),
    *("earliest", "likely", "release", "arrival_speed", "probability", "merges", "ahead", "reacts", "gives_way"),
)


def deliberation_of(run: Any, junctions: int) -> Iterator[float]:
    """`run` is that member of the C struct, and its route has so many `junctions`."""
    if (planner := getattr(run, "planner", None)) is None:  # the paper's controller has none
        return
    for memory in (each.memory for each in run.tracks if each.age and each.memory.path_count):
        yield from (memory.threat, memory.leeway, memory.first_entry, memory.ego_first, memory.gap_steps)
        if hasattr(memory, "queued"):
            yield from (memory.standing_time, memory.queued)
    for conflict in planner.conflicts[0 : planner.conflict_count]:
        yield from (getattr(conflict, name) for name in OF_CONFLICT)
    for each in [*getattr(planner, "passages", ())][:junctions]:
        yield from (each.entered, each.committed, each.stopping, each.go > 0, each.earned > 0, each.waited)
    yield from (*planner.caution, planner.stop, planner.reached, planner.going)
    yield from (*planner.dangers, *planner.fallback_accelerations)
