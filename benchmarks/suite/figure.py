"""The results as one figure: each solver's time for a step, warm and cold."""

from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from tables import NAMES, ratio

_STYLES = {
    "ours": ("#0072B2", "o"),
    "defaults": ("#56B4E9", "o"),
    "acados": ("#D55E00", "s"),
    "fatrop": ("#777777", "^"),
    "tinympc": ("#009E73", "D"),
    "osqp": ("#CC79A7", "v"),
}
_TITLES = {"warm": "Warm, along the closed loop", "cold": "Cold, from the state held still"}


def draw(results, path):
    figure = Figure(figsize=(11, 1.7 + 0.46 * len(results)), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True)
    for axes, (start, measure) in zip(panels, (("warm", "median"), ("cold", "worst")), strict=True):
        for row, result in enumerate(results.values()):
            axes.axhspan(row - 0.5, row + 0.5, color="0.95" if row % 2 else "white", linewidth=0)
            for place, (name, found) in enumerate(result[start].items()):
                colour, marker = _STYLES[name]
                height = row + 0.17 * (place - (len(result[start]) - 1) / 2)
                times, face = [1e6 * found["median"], 1e6 * found["worst"]], "white" if found["missed"] else colour
                axes.plot(times, [height] * 2, color=colour, marker="|", markevery=[1], markersize=4, linewidth=1.2)
                axes.plot(times[0], height, color=colour, marker=marker, markerfacecolor=face, markersize=5)
            if {"ours", "acados"} <= set(result[start]):
                faster = f"{ratio(result, 'acados', start, measure):.1f}"
                axes.text(1.01, row, faster, transform=axes.get_yaxis_transform(), verticalalignment="center")
        axes.set(xscale="log", xlabel="Microseconds for a step, from the median to the worst")
        axes.set_title(_TITLES[start], loc="left")
        axes.text(
            1.01, 1.01, f"acados / ours,\n{measure}", transform=axes.transAxes, size=8, horizontalalignment="center"
        )
        axes.grid(axis="x", color="0.85")
        axes.spines[["top", "right"]].set_visible(False)
    labels = [
        f"{name}{', held out' * each['is_held_out']}\n{each['size'][0]} states, {each['size'][2]} stages"
        for name, each in results.items()
    ]
    panels[0].set_yticks(range(len(results)), labels, size=8)
    panels[0].set_ylim(len(results) - 0.5, -0.5)
    keys = [
        Line2D([], [], color=colour, marker=marker, label=NAMES[name]) for name, (colour, marker) in _STYLES.items()
    ]
    keys.append(
        Line2D([], [], color="black", marker="o", markerfacecolor="white", label="misses the accuracy in a step")
    )
    figure.legend(handles=keys, loc="outside lower center", ncols=len(keys), frameon=False)
    figure.savefig(path, dpi=110)
