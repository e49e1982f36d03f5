"""An ECU's commands from a log, beside the host's."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from gpmpc_codegen.junction.frames import STATUSES
from gpmpc_codegen.junction.report.style import EGO, VEHICLE
from gpmpc_codegen.report.figures import PALETTE, finish


class Sample(NamedTuple):
    time: float
    ecu: tuple[float, float, float]  # the acceleration, the steering rate and the status
    host: tuple[float, float, float]
    error: float  # the largest, in units of a signal's resolution
    is_judged: bool


def replay_figure(samples: Sequence[Sample]) -> Figure:
    figure = Figure(figsize=(11, 9), layout="constrained")
    *pairs, last = figure.subplots(4, sharex=True, height_ratios=[3, 3, 1.6, 3])
    times, ecu, host, errors, judged = map(np.array, zip(*samples, strict=True))
    titles = ("Acceleration", "m/s\N{SUPERSCRIPT TWO}"), ("Steering rate", "rad/s"), ("Status", "")
    for column, (axes, (title, unit)) in enumerate(zip(pairs, titles, strict=True)):
        axes.step(times, ecu[:, column], where="post", color=EGO, lw=2.2, label=None if column else "ECU")
        axes.step(times, host[:, column], where="post", color=VEHICLE, lw=0.8, label=None if column else "host")
        finish(axes, title, "", unit)
    pairs[2].set_yticks(range(4), STATUSES[:4])
    for chosen, colour, label in (
        (judged & (errors <= 1), PALETTE[0], "agree"),
        (judged & (errors > 1), EGO, "differ"),
        (~judged, PALETTE[5], "not judged: the log lacks a part of their past"),
    ):
        if chosen.any():
            last.plot(times[chosen], errors[chosen], ".", ms=3, color=colour, label=label)
    last.axhline(1, color=VEHICLE, lw=0.8, ls=":")
    last.set_yscale("symlog", linthresh=1)
    last.set_ylim(bottom=0)
    finish(last, "The largest difference", "time in the log (s)", "units of resolution")
    return figure
