"""What each movement's signal showed during a recording: as it was logged, or else as its traffic suggests."""

from bisect import bisect_right
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from gpmpc_codegen.arrays import Array, dot, left_of, norm
from gpmpc_codegen.junction.recordings.reading import Recordings
from gpmpc_codegen.junction.recordings.signals import Light
from gpmpc_codegen.junction.recordings.tracks import Track
from gpmpc_codegen.junction.rule_settings import Rules
from gpmpc_codegen.junction.rules.lights import logs_by_recording

_ACROSS = 0.7  # the cosine under which two roads are never green together
_BEYOND_LINE = 2.0  # m, for a vehicle's centre: drivers creep over the line while they wait
_SETTING_OUT = 3.5  # s from green to the first crossing
_AMBER = 3.0  # s
_ALL_RED = 1.0  # s


@dataclass(frozen=True)
class Schedule:
    steps: tuple[int, ...]  # of the recording's clock, at which it changes
    lights: tuple[str | None, ...]

    def at(self, step: int) -> str | None:
        return self.lights[max(bisect_right(self.steps, step) - 1, 0)]


def recorded_lights(recordings: Recordings, rules: Rules) -> list[dict[str, Schedule]]:
    """For each recording, by movement. After a recording's end the signals are off."""
    forwards = {
        name: left_of(np.subtract(*rule.stop_line[::-1])) / norm(np.subtract(*rule.stop_line[::-1]))
        for name, rule in rules.approaches.items()
        if rule.control == "signal" and rule.stop_line
    }
    found, period = [], recordings.period
    for number, (clock, logs) in enumerate(zip(recordings.clocks, logs_by_recording(recordings), strict=True)):
        tracks = [each for each in recordings.tracks if each.recording == number and each.approach in forwards]
        crossings, schedules = sorted(_crossings(tracks, rules, forwards)), {}
        for name, rule in rules.movements.items():
            if log := logs.get(rule.signal or ""):
                steps = np.ceil((log.times - clock.zero) / period).astype(int).tolist()
                changes = list(zip(steps, map(_name, log.lights), strict=True))
            elif (approach := next((each for each in forwards if name.startswith(f"{each}:")), None)) is not None:
                changes = [(clock.first_step, "red"), *_suggested(approach, crossings, forwards, period)]
            else:
                continue
            changes = [*(each for each in changes if each[0] < clock.end_step), (clock.end_step, "off")]
            schedules[name] = Schedule(*map(tuple, zip(*changes, strict=True)))
        found.append(schedules)
    return found


def _name(light: int) -> str | None:
    return None if light == Light.UNKNOWN else Light(light).name.lower()


def _crossings(tracks: Sequence[Track], rules: Rules, forwards: Mapping[str, Array]) -> Iterator[tuple[int, str]]:
    for track in tracks:
        approach = str(track.approach)
        beyond = dot(track.positions - np.array(rules.approaches[approach].stop_line)[0], forwards[approach])
        if beyond[0] < _BEYOND_LINE < beyond.max():
            yield track.first_step + int(np.argmax(beyond > _BEYOND_LINE)), approach


def _suggested(
    approach: str, crossings: Sequence[tuple[int, str]], forwards: Mapping[str, Array], period: float
) -> Iterator[tuple[int, str | None]]:
    """Green from just before one of its own crosses the line, until just before one from a crossing road does."""
    before, amber, clearing = (round(each / period) for each in (_SETTING_OUT, _AMBER, _SETTING_OUT + _ALL_RED))
    last_own, green_since, red_since = None, 0, -(2**62)
    for step, other in crossings:
        if other == approach:
            if last_own is None:
                yield (green_since := max(step - before, red_since + 1)), "green"
            last_own = step
        elif last_own is not None and abs(dot(forwards[approach], forwards[other])) < _ACROSS:
            red_since, last_own = max(step - clearing, last_own + 1, green_since), None
            yield from ((max(red_since - amber, green_since), "amber"), (red_since, "red"))
