"""Which logged signal each movement obeys: the one during whose green its vehicles cross the line."""

from difflib import SequenceMatcher
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from gpmpc_codegen.arrays import Array, Indices
from gpmpc_codegen.junction.recordings.reading import Recordings
from gpmpc_codegen.junction.recordings.signals import Light, SignalLog
from gpmpc_codegen.junction.rules.streams import RECORDINGS_APART, Stream

_FEWEST = 5  # vehicles, or greens
_OBEYING = 0.9  # of them
_BEYOND_LINE = 4.0  # m: drivers creep over the line while they wait
_SURPRISE = 6.0  # the log of the odds against so many crossing on green by chance
_CHANCE_OF_RED = 0.02
_PROBES = 2000  # moments of each recording, from which the share of green is found
_GOING = Light.AMBER, Light.GREEN, Light.PROTECTED


class Match(NamedTuple):
    signal: str
    evidence: str


def logs_by_recording(recordings: Recordings) -> list[dict[str, SignalLog]]:
    """Of several logs that cover a recording's time, that of the nearest folder and the most similar name."""
    paired = []
    for clock in recordings.clocks:
        first, end = (clock.zero + recordings.period * step for step in (clock.first_step, clock.end_step))
        covering = [log for log in recordings.signals if log.times[0] < end and log.end > first]
        likeness = {file: _likeness(file, clock.file) for file in {log.file for log in covering}}
        ranked = sorted((likeness[log.file], number, log) for number, log in enumerate(covering))
        paired.append({log.signal: log for *_, log in ranked})
    return paired


def _likeness(file: str, other: str) -> tuple[int, float]:
    parts, its = file.split("/"), other.split("/")
    shared = takewhile(lambda pair: pair[0] == pair[1], zip(parts, its, strict=False))
    return len(list(shared)), SequenceMatcher(None, parts[-1], its[-1]).ratio()


class Lights:
    def __init__(self, recordings: Recordings) -> None:
        self._zeros = np.array([clock.zero for clock in recordings.clocks])
        self._logs = logs_by_recording(recordings)
        self._green_shares: dict[str, float] = {}
        self._probed: dict[str, Indices] = {}
        moments = [np.linspace(clock.first_step, clock.end_step, _PROBES) for clock in recordings.clocks]
        for_vehicles = [log for log in recordings.signals if Light.AMBER in log.lights] or recordings.signals
        for name in dict.fromkeys(log.signal for log in for_vehicles):
            shown = [
                logs[name].at(zero + recordings.period * steps) if name in logs else np.full(_PROBES, Light.UNKNOWN)
                for zero, steps, logs in zip(self._zeros, moments, self._logs, strict=True)
            ]
            self._probed[name] = np.ravel(shown)
            going, known = _going(self._probed[name])
            if 0 < going < known:
                self._green_shares[name] = going / known

    def red_during(self, signal: str) -> tuple[frozenset[str], str]:
        """The signals that were red whenever this one was green, and the evidence."""
        green = np.isin(self._probed.get(signal, []), (Light.GREEN, Light.PROTECTED))
        if (greens := int(np.count_nonzero(green[1:] > green[:-1]))) < _FEWEST:
            return frozenset(), ""
        red = frozenset(name for name, shown in self._probed.items() if (shown[green] == Light.RED).all())
        return red, f"their signals were red throughout its {greens} greens"

    def going_during(self, signal: str) -> frozenset[str]:
        """The signals that let traffic go at some moment while this one was green."""
        green = np.isin(self._probed.get(signal, np.zeros(0)), (Light.GREEN, Light.PROTECTED))
        return frozenset(name for name, shown in self._probed.items() if green.any() and _going(shown[green])[0])

    def match(self, stream: Stream, line: float) -> Match | None:
        crossed = stream.times[:, stream.index(line + _BEYOND_LINE)]
        best, highest = None, _SURPRISE
        for name, share in self._green_shares.items():
            going, known = _going(self._shown(name, crossed[np.isfinite(crossed)]))
            odds = going * np.log(1 / share) + (known - going) * np.log(_CHANCE_OF_RED / (1 - share))
            if known >= _FEWEST and going >= _OBEYING * known and odds > highest:
                words = f"{going} of {known} crossed while it showed green or amber, as it does {share:.0%} of the time"
                best, highest = Match(name, words), odds
        return best

    def _shown(self, name: str, times: Array) -> Indices:
        recording = np.floor(times / RECORDINGS_APART + 1e-9).astype(np.intp)
        lights = np.full(len(times), Light.UNKNOWN, dtype=np.intp)
        for number in np.unique(recording):
            if log := self._logs[number].get(name):
                in_recording = recording == number
                lights[in_recording] = log.at(times[in_recording] - number * RECORDINGS_APART + self._zeros[number])
        return lights


def _going(lights: Indices) -> tuple[int, int]:
    """How many let traffic go, and how many are known to show anything."""
    return int(np.isin(lights, _GOING).sum()), int(np.isin(lights, (*_GOING, Light.RED)).sum())
