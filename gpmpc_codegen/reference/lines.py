"""Stop signs and signals: which line binds the ego, and with what right it goes on."""

import math
from dataclasses import dataclass

from gpmpc_codegen.planning import limits
from gpmpc_codegen.planning.design import Design
from gpmpc_codegen.planning.junctions import Control, Junction
from gpmpc_codegen.reference.runs import Braking, Effort, Progress


@dataclass
class Passage:
    """The ego's way through one junction."""

    junction: Junction
    entered: bool = False
    stopping: bool = False  # for its signal
    go: str | None = None  # the green under which it may go
    amber: float = 0.0  # s since its signal was last green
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
            line, control = own.junction.line, own.junction.control
            if ego.station < line - 2 * limits.AT_LINE:
                own.entered, own.waited = False, 0.0
            if own.waited or (ego.speed < limits.AT_REST and ego.station > line - limits.AT_LINE):
                own.waited += self._design.period
            own.entered |= ego.station > line + self._design.settings.ego.length
            if own.entered and own.amber:
                own.amber = min(own.amber + self._design.period, self._design.margins.amber_time)
            if own.entered or control < Control.STOP:
                continue
            signalled = control is Control.SIGNAL
            binds = self._signal_binds(own, ego, signal) if signalled else not self._has_stopped(own)
            if binds and math.isfinite(station := self._place_to_stop(own.junction, ego)):
                own.go = None
                halts.append(Halt(station, signalled and signal != "off"))
            else:
                own.entered = ego.station > line + limits.OVERRUN
            signal = None if signalled and not own.entered else signal
        return min(halts, key=lambda each: each.station)

    def _has_stopped(self, own: Passage) -> bool:
        return own.waited > self._design.between_steps(limits.STOP_LASTS)

    def _signal_binds(self, own: Passage, ego: Progress, signal: str | None) -> bool:
        design, lasts = self._design, self._design.margins.amber_time
        if signal in ("green", "protected"):
            own.go, own.stopping, own.amber, own.waited = signal, False, 0.0, 0.0
            return False
        own.amber = min(own.amber + design.period, lasts) if own.go else lasts
        if signal != "amber":
            own.stopping = True
            return signal != "off" or not self._has_stopped(own)
        room = own.junction.line - ego.station
        late = room > 0 and room >= ego.speed * (lasts - own.amber - design.settings.ego.dead_time)
        needed = Braking(design, ego, Effort.ORDINARY, design.period).needed_for(own.junction.line)
        waits = ego.speed < design.margins.creeping_speed and room > -limits.OVERRUN
        own.stopping |= waits or late or needed <= design.planned_braking
        return own.stopping

    def _place_to_stop(self, junction: Junction, ego: Progress) -> float:
        design, urgent = self._design, Braking(self._design, ego, Effort.URGENT, 0.0)
        if urgent.needed_for(junction.line) <= design.settings.ego.max_braking:
            return junction.line
        soonest = urgent.stopping_point(design.emergency_braking) + design.margins.least_standoff
        return soonest if soonest < junction.entry + design.margins.box_edge else math.inf
