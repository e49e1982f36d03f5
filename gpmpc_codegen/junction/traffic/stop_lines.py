"""The lines that a run is judged at."""

from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.planning.junctions import Control
from gpmpc_codegen.junction.traffic.mapped_rules import MappedRules
from gpmpc_codegen.junction.traffic.world import StopLine


def stop_lines(design: Design, mapped: MappedRules | None) -> list[StopLine]:
    """Stop signs are the map's, if there is one. Signals are those of [rules], which tie them to their logs."""
    half, ruled = design.settings.ego.length / 2, (each for each in design.junctions if each.control >= Control.STOP)
    from_rules = [StopLine(each.line + half, each.control is Control.SIGNAL) for each in ruled]
    if mapped is None:
        return from_rules
    lines = [each for each in from_rules if each.signalled] + [each for each in mapped.lines if not each.signalled]
    return sorted(lines, key=lambda each: each.station)
