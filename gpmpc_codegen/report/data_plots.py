"""Plots of the recordings, the models and their cost."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from gpmpc_codegen.arrays import Array, evenly_chosen
from gpmpc_codegen.drivers.compression import Compression
from gpmpc_codegen.recordings.movements import Movement
from gpmpc_codegen.recordings.tracks import Track
from gpmpc_codegen.report.figures import EGO, PALETTE, VEHICLE, finish, intention_colour, plain

_MOST_TRAILS = 1500


def map_figure(
    tracks: Sequence[Track], movements: Sequence[Movement], route: tuple[str, Array] | None = None
) -> Figure:
    """`route` is the name and the points of the ego's way."""
    figure = Figure(figsize=(10, 8), layout="constrained")
    axes = figure.subplots()
    shown = [tracks[index] for index in evenly_chosen(len(tracks), _MOST_TRAILS)]
    colours = [intention_colour(track.intention) if track.intention else "0.6" for track in shown]
    axes.add_collection(LineCollection([track.trail for track in shown], colors=colours, linewidths=0.4, alpha=0.3))
    axes.autoscale_view()
    for movement in movements:
        points, colour = movement.path.points, intention_colour(movement.intention)
        axes.plot(*points.T, color=colour, lw=1.6)
        axes.annotate("", points[-1], points[-2], arrowprops={"arrowstyle": "-|>", "color": colour})
    if route:
        axes.plot(*route[1].T, "--", color=EGO, lw=2.5, label=plain(f"the ego's route, {route[0]}"))
    for approach in dict.fromkeys(movement.approach for movement in movements):
        own = [movement for movement in movements if movement.approach == approach]
        start = np.mean([movement.path.points[0] for movement in own], axis=0)
        lines = [
            (f"from {approach}", VEHICLE),
            *((f"{each.intention}: {each.track_count}", intention_colour(each.intention)) for each in own),
        ]
        for number, (text, colour) in enumerate(lines):
            shift = -np.array([46, 16 + 6 * len(own)]) * own[0].path.tangents[0] + np.array(
                [0, 12 * (len(own) / 2 - number)]
            )
            axes.annotate(
                plain(text),
                start,
                tuple(shift),
                textcoords="offset points",
                color=colour,
                ha="center",
                va="center",
                weight="bold",
                fontsize=9,
            )
    axes.margins(0.2)
    axes.set_aspect("equal", adjustable="datalim")
    axes.ticklabel_format(useOffset=False, style="plain")
    finish(
        axes,
        f"{len(tracks)} tracks, and each movement's average path. Grey tracks do not cross the whole junction.",
        "x (m)",
        "y (m)",
    )
    return figure


def compression_figure(results: Sequence[Compression], budget: float, share: float) -> Figure:
    figure = Figure(figsize=(7, 4.2), layout="constrained")
    axes = figure.subplots()
    named = set()
    for result in results:
        intention = result.name.rpartition(":")[2]
        colour, label = intention_colour(intention), None if intention in named else plain(intention)
        named.add(intention)
        axes.semilogy(result.sizes, result.errors, color=colour, lw=1, label=label)
        axes.plot(result.inducing_points, result.error, "o", color=colour)
    axes.axhline(budget, color=VEHICLE, ls=":", label="budget")
    finish(
        axes,
        "Size against compression error; dots mark the sizes chosen",
        "inducing points",
        f"error on {share:.0%} of held-out horizons (m)",
    )
    return figure


def coverage_figure(rows: Sequence[Mapping[str, Any]], period: float, omega: float) -> Figure:
    figure = Figure(figsize=(7, 4.2), layout="constrained")
    axes = figure.subplots()
    seconds = [period * row["steps"] for row in rows]
    axes.plot(
        seconds,
        [100 * row["coverage"] for row in rows],
        "o-",
        color=PALETTE[0],
        label="horizons inside a tube throughout",
    )
    axes.plot(
        seconds,
        [100 * row["tracks_both"] for row in rows],
        "o-",
        color=PALETTE[1],
        label=f"tracks with {1 - omega:.0%} of horizons inside",
    )
    axes.axhline(100 * (1 - omega), color=VEHICLE, ls=":", label="1 - omega")
    finish(axes, "Coverage against the horizon's length, on held-out tracks", "horizon (s)", "%")
    return figure


def timing_figure(verifications: Sequence[Mapping[str, Any]]) -> Figure:
    """A panel for each build: of the target's own counts where there are any, and else of the host's times."""
    labels = {
        "cycles": "cycles",
        "instructions": "instructions, on an emulator",
        "host_us": "\N{MICRO SIGN}s, on the host",
    }
    columns = min(len(verifications), 2)
    rows = -(-len(verifications) // columns)
    figure = Figure(figsize=(5.5 * columns, 3.2 * rows), layout="constrained")
    for number, each in enumerate(verifications, start=1):
        axes, unit = figure.add_subplot(rows, columns, number), next(key for key in labels if key in each["histograms"])
        counts, edges = (each["histograms"][unit][key] for key in ("counts", "edges"))
        axes.stairs(counts, edges, fill=True, color=PALETTE[0])
        own = each["host_time"]["step"] if unit == "host_us" else each[unit]
        for name, key, style in (("median", "median", "--"), ("worst", "max", ":")):
            value = own[f"{key}_us" if unit == "host_us" else key]
            axes.axvline(value, color=VEHICLE, ls=style, lw=1, label=f"{name}: {value:,.0f}")
        axes.set_xlim(left=0)
        axes.xaxis.set_major_formatter(EngFormatter() if unit != "host_us" else "{x:,.0f}")
        finish(axes, f"{each['target']}-{each['backend']}", labels[unit], "steps")
    return figure
