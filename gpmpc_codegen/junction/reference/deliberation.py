"""The numbers behind a decision, in the order in which `runtime/deliberation.py` reads them from the C."""

from collections.abc import Iterator, Sequence

from gpmpc_codegen.junction.planning import limits
from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.reference.lines import Passage
from gpmpc_codegen.junction.reference.sighting import Sighting
from gpmpc_codegen.junction.reference.situation import Decision


def deliberation_of(
    design: Design, seen: Sequence[Sighting], threats: Sequence[float], passages: Sequence[Passage], decision: Decision
) -> Iterator[float]:
    """All but the fallback's accelerations, which come last."""
    for own, threat in zip(seen, threats, strict=True):
        claim, timers, holds = own.claim, own.memory.timers, own.holds
        yield from (threat, own.memory.ego_first, own.memory.gap_steps)
        if claim:
            yield from (claim.entry, claim.exit, claim.arrival, *(() if claim.blocked is None else claim.blocked))
        if design.has_rules:
            yield from (min(each, limits.LONGEST_WAIT) for each in (timers.standing, timers.queued))
            yield from (min(timers.later, design.confirming_steps), timers.crept, holds.creep_at)
            yield from (holds.meeting, holds.leeway, holds.presses)
            for hold in (holds.held[each] for each in holds.courses if each in holds.held):
                yield from (hold.clear_until, hold.entry)
    yield from decision.scene.conflicts.ravel().tolist()
    for each in passages if design.has_rules else ():
        yield from (each.entered, each.committed, each.stopping, bool(each.go), bool(each.earned), each.waited)
    chosen = decision.chosen
    yield from (*decision.caution, chosen.stop, float(chosen.run.stations[-1]), decision.going, decision.under_way)
    yield from decision.risks
