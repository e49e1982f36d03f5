"""How drivers behave at an entry: where they stop, whether all of them do, and whether a signal holds them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from gpmpc_codegen.arrays import Array
from gpmpc_codegen.junction.rules.conflicts import Entry, Junctions, Passage
from gpmpc_codegen.junction.rules.streams import Stream

_SEARCHED = -35.0, 1.0  # m from the first conflict, for the stop line
_SCATTER = 0.6  # m, of the places where the first in a queue stands
_SHORT_OF_LINE = 0.5  # m
_UNSEEN_LINE = -5.0  # m from the first conflict, where no one stopped
_AT_LINE = -6.0, 3.0  # m from it
_STOPPED_BELOW = 2.5  # m/s: drivers roll through stop signs
_AT_SPEED = 4.0  # m/s
_CLEAR = 4.0, 6.0  # s before and after crossing the line with no one in the way, for a driver to have been free
_LONG_WAIT = 10.0  # s
_IDLE = 8.0  # s with no one in the way: more than any driver needs as a gap
_QUEUE = 3.0, 20.0  # m beyond the line, where a vehicle may be what holds up the next


@dataclass(frozen=True)
class Stopping:
    line: float  # m from the entry's first conflict
    halts: int  # at that line
    vehicles: int
    stopped: int
    free: int  # that had no one in their way
    free_stopped: int
    waited_long: int  # leaving out those who turn across oncoming traffic
    held_idle: int  # that stood at the line though no one was in their way
    at_speed: int  # that hardly slowed


def learn_line(junctions: Junctions, entry: Entry) -> tuple[float, int]:
    """The foremost place at which many stood. Those who turn across oncoming traffic may wait beyond it."""
    first = max(_SEARCHED[0], *(junctions.last_left(each) - station for each, station in entry.stations.items()))
    halts = {each: each.stream.halts - station for each, station in entry.stations.items()}
    halts = {each: stations[(stations > first) & (stations < _SEARCHED[1])] for each, stations in halts.items()}
    plain = np.concatenate([[], *(stations for each, stations in halts.items() if not junctions.turns_across(each))])
    places = plain if len(plain) >= 3 else np.concatenate(list(halts.values()))
    foremost = foremost_halts(places)
    return (float(np.median(foremost)) + _SHORT_OF_LINE if len(foremost) else _UNSEEN_LINE), len(foremost)


def foremost_halts(places: Array) -> Array:
    """Of the stations at which drivers stood, those of the foremost place at which many did."""
    if len(places) == 0:
        return places
    grid = np.arange(places.min(), places.max() + 3 * _SCATTER, 0.1)
    density = np.exp(-0.5 * ((grid[:, None] - places) / _SCATTER) ** 2).sum(axis=1)
    return places[np.abs(places - grid[np.flatnonzero(density >= density.max() / 2)[-1]]) < 3 * _SCATTER]


def watch(junctions: Junctions, entry: Entry, line: float, halts: int) -> Stopping:
    return replace(
        watch_line(junctions, {each: at + line for each, at in entry.stations.items()}), line=line, halts=halts
    )


def watch_line(junctions: Junctions, stations: Mapping[Passage, float]) -> Stopping:
    """At a line that has these stations."""
    ahead = [_in_stretch(each.stream, at + _QUEUE[0], at + _QUEUE[1]) for each, at in stations.items()]
    counts = sum(_counts(junctions, each, at, ahead) for each, at in stations.items())
    return Stopping(0.0, 0, *np.asarray(counts).tolist())


def _in_stretch(stream: Stream, first: float, last: float) -> Array:
    """(vehicles, 2): from when until when."""
    times = stream.times[:, stream.span(first, last)]
    spans = np.column_stack([np.fmin.reduce(times, axis=1), np.fmax.reduce(times, axis=1)])
    return spans[np.isfinite(spans[:, 0])]


def _counts(junctions: Junctions, passage: Passage, line: float, ahead: list[Array]) -> Array:
    stream = passage.stream
    crossed = stream.times[:, stream.index(line + _AT_LINE[1] / 2)]
    seen = np.isfinite(crossed)
    span = stream.span(line + _AT_LINE[0], line + _AT_LINE[1])
    slowest = np.fmin.reduce(stream.speeds[seen, span], axis=1)
    stopped, at_speed = slowest < _STOPPED_BELOW, slowest > _AT_SPEED
    came, crossed = np.fmin.reduce(stream.times[seen, span], axis=1), crossed[seen]
    foes = [junctions.foe[side] for side in passage.sides]
    passes = np.sort(np.concatenate([_in_stretch(foe.stream, foe.point, foe.point)[:, 0] for foe in foes]))
    free = np.searchsorted(passes, came - _CLEAR[0]) == np.searchsorted(passes, came + _CLEAR[1])
    long = crossed - came > _LONG_WAIT
    blocked = np.vstack([*ahead, *(_in_stretch(foe.stream, foe.point, foe.point + _QUEUE[1]) for foe in foes)])
    idle = _idle_waits(came[long], crossed[long], blocked)
    waited = 0 if junctions.turns_across(passage) else long.sum()
    return np.array([seen.sum(), stopped.sum(), free.sum(), (free & stopped).sum(), waited, idle, at_speed.sum()])


def _idle_waits(starts: Array, ends: Array, blocked: Array) -> int:
    """How many of these waits went on while the way was clear: of crossing traffic, and of a queue beyond the line."""
    blocked = blocked[np.argsort(blocked[:, 0])]
    clear_from, clear_until = np.append(-np.inf, np.maximum.accumulate(blocked[:, 1])), np.append(blocked[:, 0], np.inf)
    spells = zip(np.searchsorted(clear_until, starts), np.searchsorted(clear_from, ends), starts, ends, strict=True)
    return sum(
        bool((np.minimum(clear_until[first:last], end) - np.maximum(clear_from[first:last], start) > _IDLE).any())
        for first, last, start, end in spells
    )
