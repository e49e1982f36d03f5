"""From what drivers did to each entry's control, and to who gives way at each conflict."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from gpmpc_codegen.junction.rule_settings import Control
from gpmpc_codegen.junction.rules.conflicts import Conflict, Entry, Junctions, Side
from gpmpc_codegen.junction.rules.encounters import Waiting, timing, who_waited
from gpmpc_codegen.junction.rules.stopping import Stopping

_FEWEST = 4  # drivers, for anything to rest on them
_CLEARLY = 5  # times as many must have waited one way as the other
_ALL_STOP = 2 / 3, 0.8  # of those with the road to themselves, and of all
_ON_GREEN = 0.1  # of the drivers at a signal, at least, come on green and hardly slow
_FEW_STOP = 0.25
_HELD_SHARE = 0.05  # of an entry's drivers that stood before an empty junction, or twice as many that waited long
_CROSSROADS = 3  # other roads, whose traffic one road meets there
_WIDE_JUNCTION = 30.0  # m from its first conflict to its last
_FIRST_IN_QUEUE = -5.0  # m from the line
_INSIDE = 1.5  # m beyond it, where no red light holds a driver


class Judged(NamedTuple):
    control: Control
    evidence: str
    is_shown: bool = True  # or else it is only the safe choice


class Verdict(NamedTuple):
    first: Side | None  # the one that has priority, if either has
    evidence: str


class Tally(NamedTuple):
    """How many drivers waited for the side in question, and how many of its own drivers waited."""

    won: int
    lost: int

    @property
    def is_clear(self) -> bool:
        return self.won >= max(_FEWEST, _CLEARLY * self.lost)

    @property
    def is_unopposed(self) -> bool:
        return self.won >= _CLEARLY * self.lost

    def __str__(self) -> str:
        return f"waited for them {self.won} times, and they {self.lost} times for it"


@dataclass(frozen=True, eq=False)
class Learned:
    controls: dict[Entry, Judged]
    verdicts: dict[Conflict, Verdict]
    waiting: dict[Side, Waiting]  # the drivers who waited for the other side


def learn(junctions: Junctions, stopping: Mapping[Entry, Stopping], known: Mapping[Entry, Judged]) -> Learned:
    """`known` are the controls that a map or the signals' log gives."""
    plain = _Waits(junctions, {entry: stops.line + _FIRST_IN_QUEUE for entry, stops in stopping.items()})
    controls = _signals(junctions, stopping, plain, known)
    controls |= _stops(
        junctions, {entry: stops for entry, stops in stopping.items() if entry not in controls}, controls
    )
    inside = {entry: stopping[entry].line + _INSIDE for entry, judged in controls.items() if judged.control == "signal"}
    waits = _Waits(junctions, plain.starts | inside) if inside else plain
    for entry in stopping:
        controls.setdefault(entry, _priority_or_yield(junctions, entry, stopping, waits, controls))
    verdicts = {each: _verdict(junctions, each, waits, controls) for each in junctions.conflicts}
    return Learned(controls, verdicts, waits.waiting)


class _Waits:
    """Pooled over the conflicts of two entries. Between oncoming ones, those who turn across are pooled apart."""

    def __init__(self, junctions: Junctions, starts: dict[Entry, float]) -> None:
        self.starts, self._junctions = starts, junctions
        times = {}
        for side, entry in junctions.entry_of.items():
            passage = junctions.passage_of[side]
            times[side] = timing(side, max(entry.stations[passage] + starts[entry], junctions.last_left(passage)))
        self.waiting = {side: who_waited(side, times[side], times[foe]) for side, foe in junctions.foe.items()}
        self._pooled: dict[object, Waiting] = defaultdict(set)
        for side, waiting in self.waiting.items():
            self._pooled[self._pool(side)] |= waiting
            self._pooled[self._roles(side)] |= waiting

    def _roles(self, side: Side) -> tuple[bool, bool] | None:
        junctions, foe = self._junctions, self._junctions.foe[side]
        if not junctions.entry_of[side].faces(junctions.entry_of[foe]):
            return None
        return junctions.turns_across(junctions.passage_of[side]), junctions.turns_across(junctions.passage_of[foe])

    def _pool(self, side: Side) -> object:
        return self._junctions.entry_of[side], self._junctions.entry_of[self._junctions.foe[side]], self._roles(side)

    def is_turned_across(self, side: Side) -> bool:
        return self._roles(side) == (False, True)

    def is_oncoming(self, side: Side) -> bool:
        return self._roles(side) is not None

    def own(self, side: Side) -> Tally:
        return Tally(len(self.waiting[self._junctions.foe[side]]), len(self.waiting[side]))

    def pooled(self, side: Side) -> Tally:
        return Tally(len(self._pooled[self._pool(self._junctions.foe[side])]), len(self._pooled[self._pool(side)]))

    def turning_across(self) -> Tally:
        """Over the whole site."""
        return Tally(len(self._pooled[True, False]), len(self._pooled[False, True]))

    def between(self, entry: Entry, other: Entry) -> Tally:
        return Tally(len(self._pooled[other, entry, None]), len(self._pooled[entry, other, None]))


def _signals(
    junctions: Junctions, stopping: Mapping[Entry, Stopping], waits: _Waits, known: Mapping[Entry, Judged]
) -> dict[Entry, Judged]:
    def waits_long(entry: Entry) -> bool:
        return stopping[entry].waited_long >= max(_FEWEST, 2 * _HELD_SHARE * stopping[entry].vehicles)

    def has_greens(entry: Entry) -> bool:
        """A busy all-way stop has long waits too, but no one drives through it."""
        return not _all_stop(stopping[entry]) and stopping[entry].at_speed >= _ON_GREEN * stopping[entry].vehicles

    def is_backed_up(entry: Entry) -> bool:
        """A queue from the next junction holds up one direction of a road, where a signal would hold up both."""
        oncoming = [stopping[other] for other in junctions.foes(entry) if entry.faces(other)]
        return bool(oncoming) and all(_HELD_SHARE * each.vehicles > max(each.stopped, 1) for each in oncoming)

    found = {}
    for entry, stops in stopping.items():
        if any(map(is_backed_up, (entry, *junctions.foes(entry)))):
            continue
        rivals = [other for other in junctions.foes(entry) if waits_long(other)]
        if stops.held_idle >= max(_FEWEST, _HELD_SHARE * stops.vehicles) and not _all_stop(stops):
            words = f"{stops.held_idle} of {stops.vehicles} drivers stood before an empty junction"
            found[entry] = Judged("signal", words)
        elif waits_long(entry) and has_greens(entry) and any(_in_turns(waits.between(entry, each)) for each in rivals):
            words = (
                f"it moves in phases: {stops.waited_long} of {stops.vehicles} drivers waited over 10 s for their turn"
            )
            found[entry] = Judged("signal", words)
    found |= known
    for entry in stopping:
        crossed = (junctions.foe[side] for each in entry.stations for side in each.sides if not side.merges)
        controls = [found[other].control for foe in crossed if (other := junctions.entry_of[foe]) in found]
        if "signal" in controls and stopping[entry].stopped:
            found.setdefault(entry, Judged("signal", "the traffic that it crosses has signals"))
    return found


def _in_turns(tally: Tally) -> bool:
    return min(tally) >= max(_FEWEST, max(tally) / _CLEARLY)


def _all_stop(stopping: Stopping) -> bool:
    if stopping.free >= _FEWEST:
        return (
            stopping.free_stopped >= _ALL_STOP[0] * stopping.free
            and stopping.stopped >= _ALL_STOP[1] * stopping.vehicles
        )
    return stopping.stopped >= max(_FEWEST, 0.9 * stopping.vehicles)


def _stopping_words(stopping: Stopping) -> str:
    free = f"{stopping.free_stopped} of the {stopping.free} who met no one"
    return f"{stopping.stopped} of {stopping.vehicles} drivers stopped, and {free}"


def _stops(
    junctions: Junctions, stopping: Mapping[Entry, Stopping], known: Mapping[Entry, Judged]
) -> dict[Entry, Judged]:
    stops = [entry for entry, observed in stopping.items() if _all_stop(observed)]
    all_stops = {*stops, *(entry for entry, judged in known.items() if "stop" in judged.control)}

    def takes_turns(entry: Entry) -> bool:
        """A road that it crosses stops too, and none rolls on. Traffic that only merges with it does not count."""
        sides = (side for each in entry.stations for side in each.sides if not side.merges)
        crossed = {junctions.entry_of[junctions.foe[side]] for side in sides}
        rolling = (
            each not in stopping or 2 * stopping[each].stopped < stopping[each].vehicles for each in crossed - all_stops
        )
        return any(not entry.faces(each) for each in crossed & all_stops) and not any(rolling)

    found = {}
    for entry in stops:
        if takes_turns(entry) or all(each in all_stops for each in junctions.foes(entry)):
            found[entry] = Judged("all-way stop", f"{_stopping_words(stopping[entry])}; so do those whom they cross")
        else:
            found[entry] = Judged("stop", _stopping_words(stopping[entry]))
    return found


def _priority_or_yield(
    junctions: Junctions,
    entry: Entry,
    stopping: Mapping[Entry, Stopping],
    waits: _Waits,
    controls: Mapping[Entry, Judged],
) -> Judged:
    at_entry, others = stopping[entry], [each for each in junctions.foes(entry) if not entry.faces(each)]
    tallies = [waits.between(entry, each) for each in others]
    total = Tally(sum(each.won for each in tallies), sum(each.lost for each in tallies))
    words = f"crossing drivers waited for it {total.won} times, and its drivers waited {total.lost} times for them"
    rolls_on = at_entry.free >= _FEWEST and at_entry.free_stopped <= _FEW_STOP * at_entry.free
    all_stop = all(each in controls and controls[each].control == "stop" for each in others)
    if rolls_on and all(each.won >= each.lost for each in tallies) and total.is_unopposed:
        if total.is_clear:
            return Judged("priority", words)
        if others and all_stop:
            return Judged("priority", f"{_stopping_words(at_entry)}, while all crossing drivers stop")
    is_shown = any(Tally(each.lost, each.won).is_clear for each in tallies)
    return Judged("yield", words if is_shown else f"too little evidence, so it gives way: {words}", is_shown)


def _verdict(junctions: Junctions, conflict: Conflict, waits: _Waits, controls: Mapping[Entry, Judged]) -> Verdict:
    kinds = {side: controls[junctions.entry_of[side]].control for side in conflict.sides}

    def is_leaving_all_way_stop(side: Side) -> bool:
        """In a wide junction, the merge at an exit lies far from the other conflicts."""
        near = (each for each in junctions.passages[side.stream] if 0 < side.begins - each.begins < _WIDE_JUNCTION)
        return side.merges and any(
            controls[junctions.entry_of[each.sides[0]]].control == "all-way stop" for each in near
        )

    is_leaving = any(is_leaving_all_way_stop(each) and kinds[junctions.foe[each]] != "priority" for each in kinds)
    if "all-way stop" in kinds.values() or is_leaving:
        return Verdict(None, "they take turns at an all-way stop")
    for side, foe in (conflict.sides, conflict.sides[::-1]):
        # With five roads, what holds for one movement of a road need not hold for the next, unless a sign says so.
        many_roads = max(len(junctions.foes(junctions.entry_of[each])) for each in (side, foe)) > _CROSSROADS
        by_rank = kinds[side] == "priority" and kinds[foe] != "priority"
        if (conflict.grazes or (many_roads and not by_rank)) and not waits.own(side).is_clear:
            continue
        if reason := _reason_for(side, kinds[side], controls[junctions.entry_of[foe]], waits):
            return Verdict(side, reason)
    if set(kinds.values()) == {"signal"}:
        return Verdict(None, "the signals decide; without them, each gives way")
    fewer, more = sorted(waits.own(conflict.sides[0]))
    return Verdict(None, f"too little evidence, so each gives way: one waited {more} times, and the other {fewer}")


def _reason_for(side: Side, control: Control, theirs: Judged, waits: _Waits) -> str | None:
    """Why this side has priority, in words for the one that gives way to it."""
    alone, pooled, other = waits.own(side), waits.pooled(side), theirs.control
    if alone.lost > max(alone.won, 1) or not pooled.is_unopposed or (other == "priority" and control != "priority"):
        return None
    if control == other == "signal" and not waits.is_turned_across(side):
        return None
    if pooled.is_clear:
        return f"drivers from this road {pooled}"
    if control == "priority" and other in ("yield", "stop") and not waits.is_oncoming(side):
        if pooled.won:
            return f"theirs is the road with priority; drivers from this one {pooled}"
        if theirs.is_shown:
            return f"theirs is the road with priority, and this one's control is '{other}': {theirs.evidence}"
    everywhere = waits.turning_across()
    if (
        waits.is_turned_across(side)
        and control == other
        and everywhere.is_clear
        and (pooled.won or control != "signal")
    ):
        return f"at this site, drivers who turn across oncoming traffic {everywhere}"
    return None
