"""Whether the ego's route must give way to some traffic: by the map, or without one by the project's [rules]."""

from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.planning.junctions import Control
from gpmpc_codegen.junction.traffic.mapped_rules import MappedRules

_SIGNS = Control.YIELD, Control.STOP, Control.ALL_WAY_STOP


def must_give_way(design: Design, mapped: MappedRules | None) -> bool:
    """Waiting for a green light does not count. An ego without rules gives way to all that it meets."""
    if mapped:
        return mapped.ego_gives_way
    if not design.has_rules:
        return design.intersection_area is not None
    rule = design.settings.rules.movements.get(design.movement.name) if design.movement else None
    to_movements = rule is not None and any(each.to not in rule.never_green_with for each in rule.gives_way_to)
    return to_movements or any(each.control in _SIGNS for each in design.junctions)
