"""Plots of the models, and of their cost."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from matplotlib.figure import Figure

from gpmpc_codegen.junction.prediction.compression import Compression
from gpmpc_codegen.junction.report.style import VEHICLE, intention_colour
from gpmpc_codegen.report.figures import PALETTE, finish, plain

if TYPE_CHECKING:
    from gpmpc_codegen.junction.verification.validation import Confidence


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
