"""The distribution of a step's cost."""

from collections.abc import Sequence

from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from gpmpc_codegen.report.figures import INK, PALETTE, finish
from gpmpc_codegen.verification.result import Verification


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
            axes.axvline(value, color=INK, ls=style, lw=1, label=f"{name}: {value:,.0f}")
        axes.set_xlim(left=0)
        axes.xaxis.set_major_formatter(EngFormatter() if unit != "host_us" else "{x:,.0f}")
        title = each.name if each.counted else f"The {each.backend} backend, built for the host"
        finish(axes, title, labels[unit], "steps")
    return figure
