"""The numbers behind a decision, in the order in which `runtime/deliberation.py` reads them from the C."""

from collections.abc import Iterator, Mapping, Sequence

from gpmpc_codegen.junction.reference.lines import Passage
from gpmpc_codegen.junction.reference.situation import Decision
from gpmpc_codegen.junction.reference.tracking import Tracked
from gpmpc_codegen.junction.runtime.deliberation import OF_CONFLICT


def deliberation_of(
    decision: Decision, threats: Mapping[Tracked, float], passages: Sequence[Passage]
) -> Iterator[float]:
    """All but the fallback's accelerations, which come last. `threats` is in the order of the tracks."""
    chosen, scene = decision.chosen, decision.chosen.scene
    has_rules = scene.ego.design.has_rules
    for memory, threat in ((scene.seen[track].memory, each) for track, each in threats.items() if track in scene.seen):
        yield from (threat, memory.leeway, memory.first_entry, memory.ego_first, memory.gap_steps)
        yield from (memory.standing_time, memory.queued) * has_rules
    for conflict in scene.conflicts:
        yield from (getattr(conflict, name) for name in OF_CONFLICT)
    for each in passages if has_rules else ():
        yield from (each.entered, each.committed, each.stopping, bool(each.go), bool(each.earned), each.waited)
    yield from (*scene.road.caution, chosen.stop, chosen.profile.stations[-1], decision.going, *decision.dangers)
