"""An ECU's commands from a log, beside the host's."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from gpmpc_codegen.bus.frames import OFF, STATUSES
from gpmpc_codegen.bus.messages import Signal
from gpmpc_codegen.report.figures import HIGHLIGHT, INK, PALETTE, finish

_PANEL = 2.4  # inches of height


class Sample(NamedTuple):
    time: float  # s
    ecu: tuple[float, ...]  # each command, and then the status
    host: tuple[float, ...]
    error: float  # the largest, in units of a signal's resolution
    is_judged: bool


def replay_figure(commands: Sequence[Signal], samples: Sequence[Sample]) -> Figure:
    heights = [*[min(1, 4 / len(commands) + 0.3)] * len(commands), 0.55, 1]
    figure = Figure(figsize=(11, _PANEL * sum(heights) + 0.5), layout="constrained")
    *pairs, last = figure.subplots(len(heights), sharex=True, height_ratios=heights)
    times, ecu, host, errors, judged = map(np.array, zip(*samples, strict=True))
    titles = [*((each.name, each.unit.replace("^2", "\N{SUPERSCRIPT TWO}")) for each in commands), ("Status", "")]
    for column, (axes, (title, unit)) in enumerate(zip(pairs, titles, strict=True)):
        axes.step(times, ecu[:, column], where="post", color=HIGHLIGHT, lw=2.2, label=None if column else "ECU")
        axes.step(times, host[:, column], where="post", color=INK, lw=0.8, label=None if column else "host")
        finish(axes, title, "", unit)
    pairs[-1].set_yticks(range(OFF), STATUSES[:OFF])
    pairs[-1].set_ylim(-0.3, OFF - 0.7)
    for chosen, colour, label in (
        (judged & (errors <= 1), PALETTE[0], "agree"),
        (judged & (errors > 1), HIGHLIGHT, "differ"),
        (~judged, PALETTE[5], "not judged: the log lacks a part of their past"),
    ):
        if chosen.any():
            last.plot(times[chosen], errors[chosen], ".", ms=3, color=colour, label=label, clip_on=False)
    last.axhline(1, color=INK, lw=0.8, ls=":")
    last.set_yscale("symlog", linthresh=1)
    last.set_ylim(0, 2 * max(errors.max(), 1))
    finish(last, "The largest difference", "time in the log (s)", "units of resolution")
    return figure
