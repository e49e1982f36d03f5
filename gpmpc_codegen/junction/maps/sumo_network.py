"""SUMO's networks, through sumolib."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import permutations, product
from pathlib import Path
from typing import Any

import numpy as np

from gpmpc_codegen.arrays import Array, dot, left_of, norm
from gpmpc_codegen.junction.maps.road_map import Flaw, Lane, MapLine, Phase, Priority, RoadMap
from gpmpc_codegen.junction.rule_settings import Control

_ONCOMING = np.cos(np.radians(135))
_FOR_MOTOR_VEHICLES = "passenger", "bus", "truck", "delivery", "taxi", "motorcycle"


def read_network(path: Path, name: str) -> RoadMap:
    import sumolib

    net = sumolib.net.readNet(str(path), withInternal=True, withPrograms=True, lxml=False)
    lanes, lines, priorities = list(_roads(net)), list[MapLine](), list[Priority]()
    for node in net.getNodes():
        edges = [edge for edge in node.getIncoming() if not edge.isSpecial()]
        connections = [each for edge in edges for lane in edge.getLanes() for each in _connections(lane)]
        lanes += [lane for each in connections for lane in _through(net, each)]
        yielding = _who_yields(net, node, connections)
        origin = f"junction '{node.getID()}'"
        priorities += [Priority(_link(first), _link(second), origin) for first, second in yielding]
        for edge in edges:
            if outgoing := [each for each in connections if each.getFrom() is edge]:
                control = _control(node, outgoing, [pair for pair in yielding if pair[1].getFrom() is edge])
                lines.append(MapLine(_lane_ends(outgoing), control, frozenset(map(_link, outgoing)), origin))
    shifts = np.zeros(2), -np.array(net.getLocationOffset())
    rules = tuple(lines), tuple(dict.fromkeys(priorities))
    return RoadMap(name, "SUMO network", tuple(lanes), *rules, True, shifts, tuple(_phases(net)))


def _phases(net: Any) -> Iterator[Phase]:
    for lights in net.getTrafficLights():
        for letters in _states(lights):
            states = {f"{lights.getID()}:{link}": state for link, state in enumerate(letters)}
            yield Phase(*(frozenset(name for name in states if states[name] in kind) for kind in ("Gg", "ru")))


def _states(lights: Any) -> list[str]:
    """All that a junction's signals may show at one time, with a letter for each connection."""
    states = []
    for program in lights.getPrograms().values():
        states += [phase.state for phase in program.getPhases()]
        if program.getType() == "NEMA":
            states += _ring_pairs(program)
    return states


def _ring_pairs(program: Any) -> Iterator[str]:
    """A NEMA phase covers only its own ring. It runs beside any phase of the other on the same side of the barrier."""
    states = {phase.name: phase.state for phase in program.getPhases()}
    rings = [[name.strip() for name in program.getParams().get(key, "").split(",")] for key in ("ring1", "ring2")]
    if all(len(ring) == 4 for ring in rings) and states.keys() <= {*rings[0], *rings[1]}:
        pairs = [pair for side in (slice(2), slice(2, 4)) for pair in product(rings[0][side], rings[1][side])]
    else:  # the barriers are unknown, so no two phases can be counted on to be apart
        pairs = list(permutations(states, 2))
    for one, other in pairs:
        if one in states and other in states:
            yield "".join(max(letters, key="sGg".find) for letters in zip(states[one], states[other], strict=True))


def without_guessed_rules(network: RoadMap) -> RoadMap:
    """From OpenDRIVE, netconvert drops the stop signs, and makes up priorities and signal programs."""
    lines = tuple(each if each.control == "signal" else replace(each, control=None) for each in network.lines)
    warning = (
        "it was converted from OpenDRIVE, whose stop signs and priorities netconvert does not keep. "
        "Only its lanes, lines and signals are used, and the other rules are learned from the recordings. Review them."
    )
    flaw = Flaw(warning, tuple(each.centre for each in network.lanes), is_fatal=False)
    return replace(network, lines=lines, priorities=(), is_complete=False, phases=(), flaws=(flaw,))


def _is_for_motor_vehicles(lane: Any) -> bool:
    return any(map(lane.allows, _FOR_MOTOR_VEHICLES))


def _connections(lane: Any) -> list[Any]:
    usable = (each for each in lane.getOutgoing() if not each.getTo().isSpecial())
    return [each for each in usable if _is_for_motor_vehicles(lane) and _is_for_motor_vehicles(each.getToLane())]


def _link(connection: Any) -> str:
    return f"{connection.getFrom().getID()} to {connection.getTo().getID()}"


def _name(connection: Any) -> str:
    return f"{connection.getFromLane().getID()} to {connection.getToLane().getID()}"


def _shape(lane: Any) -> Array:
    return np.array(lane.getShape(), dtype=float).reshape(-1, 2)


def _forward(points: Array) -> Array:
    """At their end."""
    steps = points[-1] - points[:-1]
    far = np.flatnonzero(norm(steps) > 0.5)
    step = steps[far[-1] if len(far) else 0]
    return step / max(float(norm(step)), 1e-9)


def _roads(net: Any) -> Iterator[Lane]:
    for edge in net.getEdges(withInternal=False):
        for lane in filter(_is_for_motor_vehicles, edge.getLanes()):
            successors = tuple(map(_name, _connections(lane)))
            yield Lane(lane.getID(), edge.getID(), _shape(lane), lane.getWidth(), successors, lane.getSpeed())


def _through(net: Any, connection: Any) -> Iterator[Lane]:
    """Its internal lanes, as one. A network that was built without them gets a curve."""
    start, end = _shape(connection.getFromLane()), _shape(connection.getToLane())
    pieces, via = [start[-1:]], connection.getViaLaneID()
    while via and len(pieces) < 10:
        pieces.append(_shape(lane := net.getLane(via)))
        via = next((each.getViaLaneID() for each in lane.getOutgoing()), "")
    if len(pieces) == 1:
        reach, share = norm(end[0] - start[-1]) / 3, np.linspace(0, 1, 12)[:, None]
        second, third = start[-1] + reach * _forward(start), end[0] + reach * _forward(end[::-1])
        weights = (1 - share) ** 3, 3 * share * (1 - share) ** 2, 3 * share**2 * (1 - share), share**3
        pieces.append(weights[0] * start[-1] + weights[1] * second + weights[2] * third + weights[3] * end[0])
    signal = f"{connection.getTLSID()}:{connection.getTLLinkIndex()}" if connection.getTLSID() else None
    width, successor = connection.getFromLane().getWidth(), connection.getToLane().getID()
    yield Lane(_name(connection), _link(connection), np.vstack([*pieces, end[:1]]), width, (successor,), None, signal)


def _who_yields(net: Any, node: Any, connections: list[Any]) -> list[tuple[Any, Any]]:
    """Pairs of a connection and one that gives way to it. Under signals, only those that are green together."""
    if node.getType() == "allway_stop" or not node.hasFoes():
        return []
    return [
        (first, second)
        for first, second in permutations(connections, 2)
        if first.getFrom() is not second.getFrom() and node.forbids(first, second) and _can_meet(net, first, second)
    ]


def _can_meet(net: Any, first: Any, second: Any) -> bool:
    if not (first.getTLSID() and second.getTLSID()):
        return True
    states = _states(net.getTLS(first.getTLSID()))
    return any(each[first.getTLLinkIndex()] in "Gg" and each[second.getTLLinkIndex()] == "g" for each in states)


def _control(node: Any, connections: list[Any], yielding: list[tuple[Any, Any]]) -> Control:
    def turns_across(first: Any, second: Any) -> bool:
        facing = dot(_forward(_shape(first.getFromLane())), _forward(_shape(second.getFromLane()))) < _ONCOMING
        return second.getDirection() in "tT" or (facing and second.getDirection() != "s")

    if any(each.getTLSID() for each in connections):
        return "signal"
    if node.getType() == "allway_stop":
        return "all-way stop"
    if all(each.getState() == "s" for each in connections):  # on a major road, only those who turn across stop
        return "stop"
    return "priority" if all(turns_across(*pair) for pair in yielding) else "yield"


def _lane_ends(connections: list[Any]) -> Array:
    lanes = list(dict.fromkeys(each.getFromLane() for each in connections))
    left = left_of(_forward(_shape(lanes[0])))
    corners = np.array([_shape(lane)[-1] + side * lane.getWidth() / 2 * left for lane in lanes for side in (1, -1)])
    return corners[[np.argmax(corners @ left), np.argmin(corners @ left)]]
