"""Stop signs and signals: the line that the ego must stop at, and the permissions that it has earned."""

import math
from dataclasses import dataclass

from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.planning.junctions import Control, Junction
from gpmpc_codegen.junction.planning.limits import LIMITS
from gpmpc_codegen.junction.reference.speed_profiles import ENDLESS, Braking, Effort, Progress

_BY_SIGNAL = {"red": "red signal", "amber": "amber signal", "off": "signal off"}


@dataclass
class Passage:
    """The ego's progress through one junction."""

    junction: Junction
    entered: bool = False  # The line no longer binds the ego, as of this step.
    go: str | None = None  # the green under which it may go in this step
    committed: bool = False  # confirmed samples showed it past the line, and free to go
    stands: bool = False  # A confirmed sample showed it standing at the line.
    stopping: bool = False  # It is stopping for its signal, and only a confirmed green ends that.
    earned: str | None = None  # the last confirmed green
    signal: str | None = None  # as it was last read
    unchanged: float = math.inf  # the steps since that changed
    amber: float = 0.0  # s since the last confirmed green
    waited: float = 0.0  # s since it first stood at the line


@dataclass(frozen=True)
class Halt:
    """A station that the ego must not pass, whatever the traffic."""

    station: float = ENDLESS
    reason: str | None = None

    @property
    def by_signal(self) -> bool:
        return self.reason in ("red signal", "amber signal", "unknown signal")


class Lines:
    def __init__(self, design: Design) -> None:
        self._design, self.passages = design, [Passage(each) for each in design.junctions]

    def obey(self, ego: Progress, signal: str | None) -> Halt:
        halts = [Halt()]
        for passage in self.passages:
            self._review(passage, ego)
            if passage.entered:
                continue
            signalled = passage.junction.control is Control.SIGNAL
            has_sign = passage.junction.control >= Control.STOP
            binds = (
                self._signal_binds(passage, ego, signal) if signalled else has_sign and not self._has_stopped(passage)
            )
            if binds and math.isfinite(station := self._place_to_stop(passage.junction, ego)):
                passage.go, passage.earned = None, None if ego.is_confirmed else passage.earned
                halts.append(
                    Halt(station, _BY_SIGNAL.get(signal or "", "unknown signal") if signalled else "stop sign")
                )
            else:
                passage.entered = ego.station > passage.junction.line + LIMITS.line_overrun
                passage.committed |= (
                    passage.entered and ego.is_confirmed and passage.unchanged >= self._design.confirming_steps
                )
            signal = None if signalled and not passage.entered else signal
        return min(halts, key=lambda each: each.station)

    def is_late(self, ego: Progress) -> bool:
        """Whether the ego is crossing a junction after its green has ended."""
        return any(each.go not in (None, each.signal) and ego.station < each.junction.exit for each in self.passages)

    def _review(self, passage: Passage, ego: Progress) -> None:
        design, beyond = self._design, ego.station - passage.junction.line
        is_short = beyond <= LIMITS.line_overrun / 2
        passage.committed &= not (is_short and ego.is_confirmed)
        passage.entered, passage.go = (
            (passage.committed and not is_short) or beyond > design.settings.ego.length,
            passage.earned,
        )
        if beyond < -2 * LIMITS.at_line if ego.is_confirmed else passage.stands:
            passage.waited = 0.0
        passage.stands = ego.is_confirmed and ego.speed < LIMITS.at_rest and beyond > -LIMITS.at_line
        if passage.waited or passage.stands:
            passage.waited += design.period
        passage.amber = min(passage.amber + design.period, design.safety.amber_time)

    def _has_stopped(self, passage: Passage) -> bool:
        return passage.waited > self._design.between_steps(LIMITS.stop_duration)

    def _signal_binds(self, passage: Passage, ego: Progress, signal: str | None) -> bool:
        design, lasts = self._design, self._design.safety.amber_time
        passage.signal, passage.unchanged = signal, passage.unchanged + 1 if signal == passage.signal else 0
        passage.amber = passage.amber if passage.earned else lasts
        if signal in ("green", "protected"):
            passage.go = signal
            if passage.unchanged >= design.confirming_steps:
                passage.earned, passage.amber, passage.waited = signal, 0.0, 0.0
                passage.committed = passage.stands = passage.stopping = False
            return False
        if signal != "amber":
            passage.stopping = True
            return signal != "off" or not self._has_stopped(passage)
        room = passage.junction.line - ego.station
        at_line = min(float(design.route.curve.interpolate(design.route.speeds, passage.junction.line)), ego.speed)
        late = room > 0 and room >= (ego.speed + at_line) / 2 * (lasts - passage.amber - design.settings.ego.dead_time)
        needed = Braking(ego, Effort.ORDINARY, design.period).needed_for(passage.junction.line)
        waits = ego.speed < design.margins.creeping_speed and room > -LIMITS.line_overrun
        stops = passage.stopping or waits or late or needed <= ego.ordinary_braking
        passage.stopping |= stops and ego.is_confirmed
        return stops

    def _place_to_stop(self, junction: Junction, ego: Progress) -> float:
        design, urgent = self._design, Braking(ego, Effort.URGENT, 0.0)
        if urgent.needed_for(junction.line) <= ego.max_braking:
            return junction.line
        soonest = urgent.stopping_point(ego.emergency_braking) + design.margins.least_standoff
        return soonest if soonest < junction.entry + design.margins.area_edge else math.inf
