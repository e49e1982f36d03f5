"""The numbers behind a decision, in the order in which `runtime/deliberation.py` reads them from the C."""

from collections.abc import Iterator, Sequence

from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.planning.limits import LIMITS
from gpmpc_codegen.junction.reference.lines import Passage
from gpmpc_codegen.junction.reference.sighting import Sighting
from gpmpc_codegen.junction.reference.situation import Decision


def deliberation_of(
    design: Design, seen: Sequence[Sighting], threats: Sequence[float], passages: Sequence[Passage], decision: Decision
) -> Iterator[float]:
    """All but the fallback's accelerations, which come last."""
    for sighting, threat in zip(seen, threats, strict=True):
        occupancy, timers, assumptions = sighting.occupancy, sighting.memory.timers, sighting.assumptions
        yield from (threat, sighting.memory.ego_first, sighting.memory.gap_steps)
        if occupancy:
            yield from (
                occupancy.entry,
                occupancy.exit,
                occupancy.arrival,
                *(() if occupancy.blocked is None else occupancy.blocked),
            )
        if design.has_rules:
            yield from (min(each, LIMITS.longest_wait) for each in (timers.standing_time, timers.queued))
            yield from (min(timers.later, design.confirming_steps), timers.crept, assumptions.creep_at)
            yield from (assumptions.meeting, assumptions.leeway, assumptions.presses)
            for assumption in (
                assumptions.yielding[each] for each in assumptions.paths if each in assumptions.yielding
            ):
                yield from (assumption.clear_until, assumption.entry)
    yield from decision.scene.conflicts.ravel().tolist()
    for each in passages if design.has_rules else ():
        yield from (each.entered, each.committed, each.stopping, bool(each.go), bool(each.earned), each.waited)
    chosen = decision.chosen
    yield from (*decision.caution, chosen.stop, float(chosen.profile.stations[-1]), decision.going, decision.under_way)
    yield from decision.risks
