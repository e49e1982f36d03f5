"""Plots of the models, and of their cost."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from gpmpc_codegen.junction.prediction.compression import Compression
from gpmpc_codegen.report.figures import PALETTE, VEHICLE, finish, intention_colour, plain

if TYPE_CHECKING:
    from gpmpc_codegen.junction.verification.validation import Confidence
    from gpmpc_codegen.verification.result import Verification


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


def coverage_figure(rows: Sequence[Confidence], period: float, omega: float) -> Figure:
    figure = Figure(figsize=(7, 4.2), layout="constrained")
    axes = figure.subplots()
    seconds = [period * row.steps for row in rows]
    axes.plot(
        seconds,
        [100 * row.coverage for row in rows],
        "o-",
        color=PALETTE[0],
        label="horizons inside a tube throughout",
    )
    axes.plot(
        seconds,
        [100 * row.tracks_both for row in rows],
        "o-",
        color=PALETTE[1],
        label=f"tracks with {1 - omega:.0%} of horizons inside",
    )
    axes.axhline(100 * (1 - omega), color=VEHICLE, ls=":", label="1 - omega")
    finish(axes, "Coverage against the horizon's length, on held-out tracks", "horizon (s)", "%")
    return figure


def timing_figure(verifications: Sequence[Verification]) -> Figure:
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
        if each.counted:
            unit, counts = each.counted
            marks: tuple[float, float] = counts.median, counts.max
        else:
            unit, marks = "host_us", (each.host_time.step.median_us, each.host_time.step.max_us)
        axes, histogram = figure.add_subplot(rows, columns, number), each.histograms[unit]
        axes.stairs(histogram.counts, histogram.edges, fill=True, color=PALETTE[0])
        for name, value, style in zip(("median", "worst"), marks, ("--", ":"), strict=True):
            axes.axvline(value, color=VEHICLE, ls=style, lw=1, label=f"{name}: {value:,.0f}")
        axes.set_xlim(left=0)
        axes.xaxis.set_major_formatter(EngFormatter() if unit != "host_us" else "{x:,.0f}")
        title = each.name if each.counted else f"The {each.backend} backend, built for the host"
        finish(axes, title, labels[unit], "steps")
    return figure
