"""A closed loop over time: its states, inputs, changing parameters, probabilities and margins."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure, SubFigure

from gpmpc_codegen.arrays import Array
from gpmpc_codegen.general.report.panels import MOST_PANELS, draw_limits, grid_of, split
from gpmpc_codegen.general.report.plan_plot import draw_plan, plan_panels, shown_step
from gpmpc_codegen.general.simulation.closed_loop import Loop
from gpmpc_codegen.general.simulation.result import Episode
from gpmpc_codegen.general.verification.propagation import Propagation
from gpmpc_codegen.general.verification.scales import Scales
from gpmpc_codegen.report.figures import HIGHLIGHT, PALETTE, finish, plain

_MOST_SHADED = 200  # episodes
_SHADES = {"softened": PALETTE[1], "fallback": HIGHLIGHT, "invalid_input": PALETTE[3]}


class _Panel(NamedTuple):
    title: str
    values: Array  # (steps, elements)
    is_held: bool = False  # over each period
    limits: Sequence[float] = ()
    labels: Sequence[str] = ()  # of the elements, if they have names


def loop_figure(loop: Loop, episodes: Sequence[Episode], propagation: Propagation, scales: Scales) -> Figure:
    """With modes or chance constraints, one of its plans stands below the loop."""
    panels, step = [*_panels(loop)], shown_step(loop)
    planned = [] if step is None else [*plan_panels(loop, step, propagation, scales)]
    grids = [grid_of(len(each)) for each in (panels, planned) if each]
    heights = [0.7 + 1.9 * rows for rows, _ in grids]
    figure = Figure(figsize=(4.6 * max(columns for _, columns in grids), sum(heights)), layout="constrained")
    parts = figure.subfigures(len(grids), squeeze=False, height_ratios=heights)[:, 0]
    _draw_loop(parts[0], loop, panels, episodes)
    if step is not None:
        draw_plan(parts[1], loop, step, planned)
    return figure


def _draw_loop(figure: SubFigure, loop: Loop, panels: Sequence[_Panel], episodes: Sequence[Episode]) -> None:
    """A panel for each name. Steps whose status is not "ok" are shaded."""
    (rows, columns), period, shades = grid_of(len(panels)), loop.problem.period, {}
    for number, panel in enumerate(panels):
        axes, count = figure.add_subplot(rows, columns, number + 1), panel.values.shape[1]
        for index, values in enumerate(panel.values.T):
            name = panel.labels[index] if panel.labels else f"[{index}]"
            label, style = name if 1 < count <= len(PALETTE) else None, "steps-post" if panel.is_held else None
            axes.plot(loop.times, values, color=PALETTE[index % len(PALETTE)], lw=1.3, drawstyle=style, label=label)
        draw_limits(axes, panel.limits)
        for each in episodes[:_MOST_SHADED]:
            ends = each.time, each.time + each.steps * period
            shades[each.status] = axes.axvspan(*ends, color=_SHADES[each.status], alpha=0.2, lw=0)
        finish(axes, panel.title, "time" if number + columns >= len(panels) else "", "")
    figure.suptitle(plain(loop.scenario.name), x=0.01, ha="left")
    if shades:
        figure.legend(shades.values(), shades, loc="outside upper right", ncols=3, fontsize=8, frameon=False)


def _panels(loop: Loop) -> Iterator[_Panel]:
    problem = loop.problem
    for each, values in split(problem.states, loop.states)[:MOST_PANELS]:
        yield _Panel(each.name, values)
    for each, values in split(problem.inputs, loop.inputs)[:MOST_PANELS]:
        yield _Panel(f"{each.name} (input)", values, True, sorted({*each.lower, *each.upper}))
    changing = [each for each in split(problem.parameters, loop.applied_parameters) if np.ptp(each[1], axis=0).any()]
    for each, values in changing[:MOST_PANELS]:
        yield _Panel(f"{each.name} (parameter)", values, True)
    if problem.modes:
        yield _Panel("probabilities", loop.probabilities[: len(loop.states)], True, labels=problem.modes)
    margins = loop.evaluated.margins
    for name in problem.constraints[:MOST_PANELS]:
        least = margins[:, [each.constraint == name for each in problem.inequalities]].min(axis=1, keepdims=True)
        if np.isfinite(least).any():
            yield _Panel(f"{name} (margin)", least, limits=[0.0])
