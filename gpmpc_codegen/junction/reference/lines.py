"""Stop signs and signals: which line binds the ego, and with what right it goes on."""

import math
from dataclasses import dataclass

from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.planning.junctions import Control, Junction
from gpmpc_codegen.junction.planning.limits import LIMITS
from gpmpc_codegen.junction.reference.speed_profiles import Braking, Effort, Progress


@dataclass
class Passage:
    """The ego's way through one junction."""

    junction: Junction
    entered: bool = False  # in this step
    go: str | None = None  # the green under which it may go in this step
    committed: bool = False  # confirmed samples showed it past the line, and free to go
    stands: bool = False  # at the line, by a confirmed sample
    stopping: bool = False  # for its signal
    earned: str | None = None  # the last confirmed green
    signal: str | None = None  # as it was last read
    unchanged: float = math.inf  # the steps since that changed
    amber: float = 0.0  # s since the last confirmed green
    waited: float = 0.0  # s since it first stood at the line


@dataclass(frozen=True)
class Halt:
    station: float = math.inf
    by_signal: bool = False


class Lines:
    def __init__(self, design: Design) -> None:
        self._design, self.passages = design, [Passage(each) for each in design.junctions]

    def obey(self, ego: Progress, signal: str | None) -> Halt:
        halts = [Halt()]
        for own in self.passages:
            self._review(own, ego)
            if own.entered:
                continue
            signalled = own.junction.control is Control.SIGNAL
            has_sign = own.junction.control >= Control.STOP
            binds = self._signal_binds(own, ego, signal) if signalled else has_sign and not self._has_stopped(own)
            if binds and math.isfinite(station := self._place_to_stop(own.junction, ego)):
                own.go, own.earned = None, None if ego.is_confirmed else own.earned
                halts.append(Halt(station, signalled and signal != "off"))
            else:
                own.entered = ego.station > own.junction.line + LIMITS.line_overrun
                own.committed |= own.entered and ego.is_confirmed and own.unchanged >= self._design.confirming_steps
            signal = None if signalled and not own.entered else signal
        return min(halts, key=lambda each: each.station)

    def _review(self, own: Passage, ego: Progress) -> None:
        design, beyond = self._design, ego.station - own.junction.line
        is_short = beyond <= LIMITS.line_overrun / 2
        own.committed &= not (is_short and ego.is_confirmed)
        own.entered, own.go = (own.committed and not is_short) or beyond > design.settings.ego.length, own.earned
        if beyond < -2 * LIMITS.at_line if ego.is_confirmed else own.stands:
            own.waited = 0.0
        own.stands = ego.is_confirmed and ego.speed < LIMITS.at_rest and beyond > -LIMITS.at_line
        if own.waited or own.stands:
            own.waited += design.period
        if own.amber or not own.entered:
            own.amber = min(own.amber + design.period, design.margins.amber_time)

    def _has_stopped(self, own: Passage) -> bool:
        return own.waited > self._design.between_steps(LIMITS.stop_duration)

    def _signal_binds(self, own: Passage, ego: Progress, signal: str | None) -> bool:
        design, lasts = self._design, self._design.margins.amber_time
        own.signal, own.unchanged = signal, own.unchanged + 1 if signal == own.signal else 0
        own.amber = own.amber if own.earned else lasts
        if signal in ("green", "protected"):
            own.go = signal
            if own.unchanged >= design.confirming_steps:
                own.earned, own.amber, own.waited = signal, 0.0, 0.0
                own.committed = own.stands = own.stopping = False
            return False
        if signal != "amber":
            own.stopping = True
            return signal != "off" or not self._has_stopped(own)
        room = own.junction.line - ego.station
        late = room > 0 and room >= ego.speed * (lasts - own.amber - design.settings.ego.dead_time)
        needed = Braking(design, ego, Effort.ORDINARY, design.period).needed_for(own.junction.line)
        waits = ego.speed < design.margins.creeping_speed and room > -LIMITS.line_overrun
        stops = own.stopping or waits or late or needed <= design.planned_braking
        own.stopping |= stops and ego.is_confirmed
        return stops

    def _place_to_stop(self, junction: Junction, ego: Progress) -> float:
        design, urgent = self._design, Braking(self._design, ego, Effort.URGENT, 0.0)
        if urgent.needed_for(junction.line) <= design.settings.ego.max_braking:
            return junction.line
        soonest = urgent.stopping_point(design.emergency_braking) + design.margins.least_standoff
        return soonest if soonest < junction.entry + design.margins.area_edge else math.inf
