"""The logged states of traffic signals: DLR-UT's, SinD's and SUMO's."""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
import pandas as pd

from gpmpc_codegen.arrays import Array, Indices
from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.junction.recordings.sources import Source
from gpmpc_codegen.junction.recordings.table import Table, tidy
from gpmpc_codegen.junction.recordings.xml_files import clock_seconds, walk_xml

MAX_SIGNALS = 1000  # of one file


class Light(IntEnum):
    UNKNOWN = 0
    OFF = 1
    RED = 2
    AMBER = 3
    GREEN = 4
    PROTECTED = 5  # a green under which no crossing traffic is let through


# DLR-UT's numbers are those of the SPaT message's MovementPhaseState. Red with amber, 4, still means stop.
_DLR_UT = {0: Light.UNKNOWN, 1: Light.OFF, 2: Light.RED, 3: Light.RED, 4: Light.RED, 5: Light.GREEN}
_DLR_UT |= {6: Light.PROTECTED, 7: Light.AMBER, 8: Light.AMBER, 9: Light.OFF}
_SIND = {0: Light.RED, 1: Light.GREEN, 3: Light.AMBER}
_SUMO = {"r": Light.RED, "u": Light.RED, "s": Light.RED, "y": Light.AMBER, "Y": Light.AMBER, "g": Light.GREEN}
_SUMO |= {"G": Light.PROTECTED, "o": Light.OFF, "O": Light.OFF}
_SIND_COLUMN = re.compile(r"(?:vehicle)?trafficlight(\d+)")


@dataclass(frozen=True, eq=False)
class SignalLog:
    file: str
    format: str
    signal: str
    times: Array  # of its changes, on the file's own clock
    lights: Indices
    end: float  # until which the last state is known

    def at(self, times: Array) -> Indices:
        change = np.searchsorted(self.times, times, side="right") - 1
        return np.where((change >= 0) & (times <= self.end), self.lights[change], Light.UNKNOWN)


def signal_format(names: Collection[str]) -> str | None:
    if {"timestamp", "id", "state"} <= set(names):
        return "DLR-UT signals"
    if "timestamp" in names and any(map(_SIND_COLUMN.fullmatch, names)):
        return "SinD signals"
    return "SUMO signals" if {"tlsstatetime", "tlsstateid", "tlsstatestate"} <= set(names) else None


def read_signal_tables(source: Source, tables: Sequence[Table]) -> list[SignalLog]:
    table = Table(tables[0].header, pd.concat([each.cells for each in tables]))
    kind = signal_format(table.header.names)
    assert kind is not None
    if kind == "SUMO signals":
        rows = table.seconds("tlsState_time"), table.text("tlsState_id"), table.text("tlsState_state")
        return _sumo_logs(source, list(zip(table.cells.index, *rows, strict=True)))
    times = table.seconds("timestamp") if kind == "DLR-UT signals" else _sind_times(table)
    table.refuse(pd.Series(~np.isfinite(times), table.cells.index), "timestamp", "a time")  # a change would be lost
    if kind == "DLR-UT signals":
        columns = {"time": times, "light": _lights(table, "state", _DLR_UT)}
        return _logs(source, kind, pd.DataFrame({"signal": table.text("id"), **columns}))
    signals = [found for name in table.header.names if (found := _SIND_COLUMN.fullmatch(name))]
    each = [
        pd.DataFrame({"signal": column[1], "time": times, "light": _lights(table, column[0], _SIND)})
        for column in signals
    ]
    return _logs(source, kind, pd.concat(each))


def _lights(table: Table, column: str, meanings: dict[int, Light]) -> Array:
    codes = pd.Series(table.numbers(column), table.cells.index)
    table.refuse(codes.notna() & ~codes.isin(meanings), column, f"one of the states {', '.join(map(str, meanings))}")
    return codes.map(meanings).fillna(Light.UNKNOWN).to_numpy(dtype=float)


def _sind_times(table: Table) -> Array:
    """A time may be blank, and then follows from the frame's number."""
    times = table.seconds("timestamp", 1.0 if table.header.units.get(tidy("timestamp")) == "s" else 1e-3)
    frames = table.numbers("RawFrameID") if table.has("RawFrameID") else np.full(len(times), np.nan)
    known = np.isfinite(times) & np.isfinite(frames)
    if len(np.unique(frames[known])) < 2:
        return times
    return np.where(np.isnan(times), np.polynomial.Polynomial.fit(frames[known], times[known], 1)(frames), times)


def read_sumo_signals(source: Source) -> list[SignalLog]:
    """What the timed events SaveTLSStates and SaveTLSSwitchStates write."""
    rows = []

    def visit(line: int, tag: str, attributes: dict[str, str]) -> None:
        if tag == "tlsState":
            rows.append((line, clock_seconds(attributes["time"]), attributes["id"], attributes["state"]))

    walk_xml(source, visit, "Let SUMO write the whole file again.")
    return _sumo_logs(source, rows)


def _sumo_logs(source: Source, rows: Sequence[tuple[int, float, str, str]]) -> list[SignalLog]:
    """A signal is a junction's link, as in "centre:3"."""

    def links() -> Iterator[tuple[str, float, Light]]:
        last = {name: time for _, time, name, _ in rows}
        shown: dict[str, str] = {}
        for line, time, name, state in rows:
            if shown.get(name) != state or time == last[name]:
                if not state or set(state) - set(_SUMO):
                    raise GpmpcError(f"{source}, line {line}: '{state[:40]}' is not a state of signals. Correct it.")
                yield from ((f"{name}:{link}", time, _SUMO[letter]) for link, letter in enumerate(state))
            shown[name] = state

    return _logs(source, "SUMO signals", pd.DataFrame(links(), columns=["signal", "time", "light"]))


def _logs(source: Source, kind: str, rows: pd.DataFrame) -> list[SignalLog]:
    rows = rows[np.isfinite(rows["time"].astype(float)) & (rows["signal"] != "")].sort_values("time", kind="stable")
    if not 0 < rows["signal"].nunique() <= MAX_SIGNALS:
        raise GpmpcError(
            f"{source}: it has timed states of {rows['signal'].nunique():,} signals, where 1 to {MAX_SIGNALS:,} "
            "are needed. Export those of this junction."
        )
    logs = []
    for name, group in rows.groupby("signal", observed=True):
        times, lights = group["time"].to_numpy(dtype=float), group["light"].to_numpy(dtype=np.intp)
        changed = np.diff(lights, prepend=-1) != 0
        end = times[-1] + (np.median(np.diff(times)) if len(times) > 1 else 0.0)
        logs.append(SignalLog(source.name, kind, str(name), times[changed], lights[changed], float(end)))
    return logs
