"""The host's controller, given what an ECU on the bus was given.

Each command says which inputs its step had, and how old they were. Those are looked up among the frames before it.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from gpmpc_codegen.bus.messages import Message, Values
from gpmpc_codegen.junction.frames import OBJECTS_PER_FRAME, STATUSES, frames_of
from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.runtime.controller import Probe
from gpmpc_codegen.junction.runtime.interface import REASONS, SIGNALS, Ego, Output, Request, UserInterface, Vehicle

_REMEMBERED = 64  # values of each input: fewer than its counter has, so none is taken for one from an earlier round
_NOWHERE = Ego(*[math.nan] * 5)


class Heard(NamedTuple):
    time: float
    id: int
    content: bytes


@dataclass(frozen=True, eq=False)
class Mirrored:
    """One step in which the ECU was engaged."""

    time: float
    said: Values  # by the ECU
    expected: Values  # by the host
    errors: Values  # for each of those signals, in units of its resolution
    is_judged: bool  # the log holds all that the controller has been given since it started afresh
    ego: Ego
    vehicles: list[Vehicle]
    request: Request
    output: Output

    @property
    def differing(self) -> list[str]:
        return [name for name, error in self.errors.items() if error > 1]


class _Input:
    """The values that came by, and the one that the ECU last took."""

    def __init__(self, message: Message) -> None:
        self.message = message
        self.taken: tuple[Values, list[Values]] | None = None
        self._waiting: dict[float, tuple[Values, list[Values]]] = {}
        self._latest: float | None = None

    def hear(self, content: bytes) -> None:
        """Of several values under one counter, the ECU has taken the first."""
        if (decoded := self.message.decode(content)) is None:
            return
        values, items = decoded
        counter, part = values["counter"], values.get("part", 0)
        if any(each.choices and values[each.name] >= len(each.choices) for each in self.message.signals):
            return  # the ECU counts it as damaged
        if part == 0 and counter != self._latest:
            self._waiting.pop(counter, None)
            self._latest, self._waiting = counter, dict(list(self._waiting.items())[-_REMEMBERED:])
            self._waiting[counter] = decoded
        elif part and counter in self._waiting and len(self._waiting[counter][1]) == part * OBJECTS_PER_FRAME:
            self._waiting[counter][1].extend(items)

    def follow(self, said: Values) -> None:
        counter = said[f"{self.message.name}_counter"]
        if said[f"{self.message.name}_age"] == 0 or self.taken is None or self.taken[0]["counter"] != counter:
            found = self._waiting.get(counter)
            self.taken = found if found and len(found[1]) >= found[0].get("count", 0) else None


class Mirror:
    def __init__(self, design: Design, host: Probe) -> None:
        """`host` has the target's precision and its budget."""
        self._design, self._host, self._own = design, host, UserInterface.of(design.problem)
        self._frames, self._routes = frames_of(design), design.settings.ego.route_names
        self._inputs = {each.id: _Input(each) for each in self._frames.inputs}
        self._next_counter: float | None = None
        self._is_judged = False
        self.damaged_commands = 0

    def steps(self, log: Iterable[Heard]) -> Iterator[Mirrored]:
        for time, identifier, content in log:
            if identifier in self._inputs:
                self._inputs[identifier].hear(content)
            elif identifier == self._frames.command.id:
                if (decoded := self._frames.command.decode(content)) is None:
                    self.damaged_commands += 1
                elif step := self._step(time, decoded[0]):
                    yield step

    def _step(self, time: float, said: Values) -> Mirrored | None:
        follows, self._next_counter = said["counter"] == self._next_counter, (said["counter"] + 1) % 256
        for each in self._inputs.values():
            each.follow(said)
        if said["status"] >= STATUSES.index("off"):
            self._is_judged = False
            return None
        if said["first_step"]:
            self._host.select_route(self._routes[0])
            self._host.reset()
        self._is_judged = bool(said["first_step"]) or (self._is_judged and follows)
        measured, ordered, listed = (self._value(each, said) for each in self._frames.inputs)
        ego, states = self._ego(measured[0] if measured else None, is_fresh=said["ego_age"] == 0)
        request = self._take_orders(ordered[0], states) if ordered else Request(states=states)
        held = said["objects_age"] * self._design.period
        vehicles = [_vehicle(each, held) for each in listed[1][: int(listed[0]["count"])]] if listed else None
        if vehicles is None or ordered is None:
            output = self._host.fall_back(ego, vehicles, request)
        else:
            output = self._host.step(ego, vehicles, **request.given)
        expected = self._as_signals(output)
        errors = {name: self._error(name, said[name] - value) for name, value in expected.items()}
        return Mirrored(time, said, expected, errors, self._is_judged, ego, vehicles or [], request, output)

    def _value(self, message: Message, said: Values) -> tuple[Values, list[Values]] | None:
        """None if the ECU counts it as lost, or if the log lacks it."""
        if said[f"{message.name}_age"] > self._design.settings.can.held_periods:
            return None
        taken = self._inputs[message.id].taken
        self._is_judged = self._is_judged and taken is not None
        return taken

    def _ego(self, measured: Values | None, is_fresh: bool) -> tuple[Ego, dict[str, float] | None]:
        """And its own measured states."""
        if measured is None:
            return _NOWHERE, None
        if is_fresh or math.isnan((ego := self._host.expected_ego()).x):
            ego = Ego(*(measured[name] for name in ("x", "y", "speed", "heading", "steering")))
        return ego, _own(measured, "has_states", self._own.measured) if is_fresh else None

    def _take_orders(self, asked: Values, states: dict[str, float] | None) -> Request:
        self._host.select_route(self._routes[int(asked["route"])])
        return Request(
            SIGNALS[int(asked["signal"])],
            asked["set_speed"] if asked["has_set_speed"] else None,
            bool(asked["stop_at_end"]),
            _own(asked, "has_parameters", dict(self._own.parameters)),
            states,
        )

    def _as_signals(self, output: Output) -> Values:
        return {
            "acceleration": output.acceleration,
            "steering_rate": output.steering_rate,
            **{f"own_{name}": value for name, value in output.commands.items()},
            "probability_bound": output.probability_bound,
            "status": STATUSES.index("fallback" if output.plan is None else output.status),
            "reason": REASONS.index("object" if isinstance(output.reason, int) else output.reason),
            **({"reason_id": output.reason} if isinstance(output.reason, int) else {}),
            "route": self._routes.index(output.route or ""),
            "out_of_budget": output.out_of_budget,
        }

    def _error(self, name: str, difference: float) -> float:
        """Any difference in a count is beyond its resolution."""
        signal = self._frames.command.signal(name)
        return 2.0 * bool(difference) if signal.is_count else abs(difference) / signal.scale


def _own(values: Values, flag: str, names: Iterable[str]) -> dict[str, float] | None:
    return {name: values[f"own_{name}"] for name in names} if values.get(flag) else None


def _vehicle(slot: Values, held: float) -> Vehicle:
    x, y, vx, vy, length, width = (slot[name] for name in ("x", "y", "vx", "vy", "length", "width"))
    heading = slot["heading"] if slot["has_heading"] else None
    return Vehicle(int(slot["id"]), x, y, vx, vy, length, width, heading, slot["age"] + held)
