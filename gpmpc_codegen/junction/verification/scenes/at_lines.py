"""Scenes at each kind of line that the build has: the ego stops, waits, goes, yields and takes its priority."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.planning.junctions import NOWHERE, Control, Junction
from gpmpc_codegen.junction.planning.limits import LIMITS
from gpmpc_codegen.junction.runtime.interface import Ego, Request, StepInputs
from gpmpc_codegen.junction.verification.scenes.script import (
    Crossing,
    RoadUser,
    Scene,
    crossings_of,
    ego_near,
    steps_in,
)

_CREEPING = 1.0  # m/s at which the ego rolls up to a line
_LAST_METRE = 0.6  # m that it still has to roll
_STOPPING = 1.6  # s that this takes, with some to stand
_SNOW = 2.0  # m/s^2 of braking
_SIGHT = 25.0  # m


def line_scenes(design: Design, random: np.random.Generator) -> Iterator[Scene]:
    """At one line of each kind: the one that has the most movements crossing behind it."""
    places = [
        (on_route, each) for on_route in design.on_each_route if on_route.has_zones for each in on_route.junctions
    ]
    places = sorted((each for each in places if each[1].line != NOWHERE), key=lambda each: len(_crossings(*each)))
    for control, place in {junction.control: (on_route, junction) for on_route, junction in places}.items():
        line = _Line(*place, random)
        if control is Control.SIGNAL:
            yield from line.at_a_signal()
        elif control >= Control.STOP:
            yield from line.at_a_stop_sign()
        yield from line.in_traffic()


def _crossings(design: Design, junction: Junction) -> list[Crossing]:
    return [each for each in crossings_of(design) if junction.entry <= each.on_route <= junction.exit]


class _Line:
    def __init__(self, design: Design, junction: Junction, random: np.random.Generator) -> None:
        self._design, self._junction, self._random = design, junction, random
        self._crossings = sorted(_crossings(design, junction), key=lambda each: each.on_route)
        self._confirmed = design.confirming_steps + 2  # steps, after which a signal or a jump has settled
        self._waiting = (
            -design.margins.standoff - LIMITS.arrival_tolerance / 2
        )  # m beyond the line, where the ego comes to rest

    def at_a_signal(self) -> Iterator[Scene]:
        design, confirmed, stopped = self._design, self._confirmed, steps_in(self._design, _STOPPING)
        rolling = self._ego(self._waiting - _LAST_METRE, _CREEPING)
        signals = {0: "red", stopped: None, stopped + 2: "green", stopped + confirmed + 2: "amber"}
        yield self._scene("stops at red, waits, and goes on green", rolling, stopped + confirmed + 5, signals=signals)
        yield self._scene("stands at a dark signal, and goes", self._ego(self._waiting, 0), 12, signals={0: "off"})
        speed = float(design.route.curve.interpolate(design.route.speeds, self._junction.line))
        before = speed * confirmed * design.period
        for name, room in (("stops", 1.3), ("drives on", 0.6)):
            start = self._ego(-before - room * design.stopping_distance(speed), speed)
            yield self._scene(f"{name} at amber", start, confirmed + 3, signals={0: "green", confirmed: "amber"})
        for beyond, speed in ((-12.0, 9.0), (-5.0, 7.0), (-1.0, 9.0), (0.5, 1.0), (1.5, 0.0), (3.0, 1.0), (6.0, 1.0)):
            for signal in ("red", "amber", "off"):
                name = f"finds {signal} {beyond:+g} m from its line"
                yield self._scene(name, self._ego(beyond, speed), 2, signals={0: signal})
        yield self._wrong_samples("red")
        for crossing in self._some(3):
            coming = self._coming(crossing, 2.5, 8.0, confirmed)
            yield self._scene("has a green arrow", rolling, confirmed + 3, [coming], {0: "protected"})
        yield self._late()

    def at_a_stop_sign(self) -> Iterator[Scene]:
        stopped = steps_in(self._design, _STOPPING)
        rolling = self._ego(self._waiting - _LAST_METRE, _CREEPING)
        yield self._scene("stops at the sign, and goes", rolling, stopped + 5)
        for beyond, speed in ((-12.0, 9.0), (-5.0, 7.0), (-1.0, 9.0), (-4.0, 0.0), (0.5, 1.0), (3.0, 1.0)):
            yield self._scene(f"finds the sign {beyond:+g} m from it", self._ego(beyond, speed), 2)
        yield self._wrong_samples(None)
        for crossing, first in zip(self._some(2), (0, 6), strict=False):
            other = replace(self._at_their_line(crossing), steps=range(first, 12))
            yield self._scene("takes its turn", self._ego(self._waiting - 0.02 * (not first), 0), 12, [other])

    def in_traffic(self) -> Iterator[Scene]:
        design = self._design
        for crossing in self._some(1):
            passing = self._coming(crossing, 0.3, 10.0)
            yield self._scene("lets a car pass", self._ego(self._waiting, 0), steps_in(design, 1.4), [passing])
            steps, standing = steps_in(design, design.safety.patience) + 5, self._at_their_line(crossing)
            yield self._scene("meets a driver who waits", self._ego(self._waiting - 1.0, _CREEPING), steps, [standing])
        for crossing in self._some(3):
            slowing = replace(self._coming(crossing, 3.0, 7.0), acceleration=-2.0)
            yield self._scene("meets a driver who slows", self._ego(-12.0, 7.0), 4, [slowing])
        yield from self._without_sight()
        slippery = {0: Request("green", max_braking=_SNOW)}
        for crossing in self._some(1):
            scene = self._scene("comes up on snow", self._ego(-25.0, 7.0), 4, [self._coming(crossing, 3.5, 8.0)])
            yield replace(scene, requests=slippery)
        for crossing in self._some(3):
            start = self._ego(max(crossing.on_route - self._junction.line - 8.0, 0.5), _CREEPING)
            scene = self._scene("waits inside", start, 3, [self._coming(crossing, 2.0, 9.0)])
            yield replace(scene, requests={0: Request("green")})

    def _without_sight(self) -> Iterator[Scene]:
        """On its way to the line, at the end of its creeping, and too late to stop."""
        blind = {0: Request("green", sight=dict.fromkeys(self._design.approaches, _SIGHT))}
        for beyond, speed in ((-6.0, 3.0), (self._design.creep + self._waiting, 0.0), (1.0, 8.0)):
            yield replace(
                self._scene(f"cannot see, {beyond:+.1f} m from its line", self._ego(beyond, speed), 3), requests=blind
            )

    def _late(self) -> Scene:
        """The ego is still crawling through the junction when the next phase may have begun."""
        design, confirmed = self._design, self._confirmed
        over = confirmed + steps_in(design, design.safety.amber_time) + 2
        requests = {0: Request("green", _CREEPING), confirmed: Request("amber", _CREEPING), over: Request("red")}
        users = [self._coming(each, 3.0, 4.0, over) for each in self._some(4)]
        start = self._ego(LIMITS.line_overrun - _CREEPING * (confirmed + 2) * design.period + 0.4, _CREEPING)
        return replace(self._scene("is late in the junction", start, over + 3, users), requests=requests)

    def _wrong_samples(self, signal: str | None) -> Scene:
        """Two samples put the ego beyond its line, and later two say that it stands."""
        beyond, start = self._ego(2 * self._design.settings.ego.length, 3.0), self._ego(-5.0, 3.0)

        def jump(inputs: StepInputs) -> StepInputs:
            return replace(inputs, ego=beyond)

        def stand(inputs: StepInputs) -> StepInputs:
            return replace(inputs, ego=replace(inputs.ego, speed=0.0))

        scene = self._scene("gets wrong samples", start, self._confirmed + 8, signals={0: signal} if signal else {})
        return replace(scene, changes={1: jump, 2: jump, 4: stand, 5: stand})

    def _scene(
        self,
        what: str,
        start: Ego,
        steps: int,
        users: list[RoadUser] | None = None,
        signals: dict[int, str | None] | None = None,
    ) -> Scene:
        kind = self._junction.control.name.lower().replace("_", " ")
        requests = {step: Request(signal) for step, signal in (signals or {}).items()}
        return Scene(f"{self._design.route_name} {what} ({kind})", self._design, start, steps, users or (), requests)

    def _ego(self, beyond: float, speed: float) -> Ego:
        return ego_near(self._design, self._random, self._junction.line + beyond, speed)

    def _some(self, count: int) -> list[Crossing]:
        """Spread over the junction, from the nearest on."""
        return self._crossings[:: max(len(self._crossings) // count, 1)][:count]

    def _coming(self, crossing: Crossing, seconds: float, speed: float, first: int = 0) -> RoadUser:
        speed += self._random.uniform(0, 0.1)
        return RoadUser(crossing.path, crossing.on_path - seconds * speed, speed, steps=range(first, 10**9))

    def _at_their_line(self, crossing: Crossing) -> RoadUser:
        """Or short of the route, if their movement has no line."""
        line = self._design.precedences[crossing.movement].line if self._design.has_rules else NOWHERE
        front = line if 0 < line < crossing.on_path else crossing.on_path - 4.0
        return RoadUser(crossing.path, front - self._random.uniform(2.9, 3.1), 0.0, has_heading=False)
