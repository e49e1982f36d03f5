"""A closed loop over time: its states, inputs, changing parameters and margins."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from gpmpc_codegen.arrays import Array
from gpmpc_codegen.general.simulation.closed_loop import Loop
from gpmpc_codegen.general.simulation.evaluating import Evaluator
from gpmpc_codegen.general.simulation.result import Episode
from gpmpc_codegen.ocp.problem import Variable, by_name
from gpmpc_codegen.report.figures import HIGHLIGHT, INK, PALETTE, finish, plain

_MOST_PANELS = 12  # of each kind
_MOST_SHADED = 200  # episodes
_SHADES = {"softened": PALETTE[1], "fallback": HIGHLIGHT, "invalid_input": PALETTE[3]}


class _Panel(NamedTuple):
    title: str
    values: Array  # (steps, elements)
    is_held: bool = False  # over each period
    limits: Sequence[float] = ()


def loop_figure(loop: Loop, episodes: Sequence[Episode]) -> Figure:
    """A panel for each name. Steps whose status is not "ok" are shaded."""
    panels, period = [*_panels(loop)], loop.problem.period
    columns = 2 if len(panels) <= 8 else 3
    rows = -(-len(panels) // columns)
    figure = Figure(figsize=(4.6 * columns, 0.7 + 1.9 * rows), layout="constrained")
    shades = {}
    for number, panel in enumerate(panels):
        axes, count = figure.add_subplot(rows, columns, number + 1), panel.values.shape[1]
        for index, values in enumerate(panel.values.T):
            label, style = f"[{index}]" if 1 < count <= len(PALETTE) else None, "steps-post" if panel.is_held else None
            axes.plot(loop.times, values, color=PALETTE[index % len(PALETTE)], lw=1.3, drawstyle=style, label=label)
        # A bound far from the values would flatten them.
        least, most = axes.get_ylim()
        for limit in panel.limits:
            if least - 2 * (most - least) < limit < most + 2 * (most - least):
                axes.axhline(limit, color=INK, ls=":", lw=1)
        for each in episodes[:_MOST_SHADED]:
            ends = each.time, each.time + each.steps * period
            shades[each.status] = axes.axvspan(*ends, color=_SHADES[each.status], alpha=0.2, lw=0)
        finish(axes, panel.title, "time" if number + columns >= len(panels) else "", "")
    figure.suptitle(plain(loop.scenario.name), x=0.01, ha="left")
    if shades:
        figure.legend(shades.values(), shades, loc="outside upper right", ncols=3, fontsize=8, frameon=False)
    return figure


def _panels(loop: Loop) -> Iterator[_Panel]:
    problem = loop.problem

    def split(variables: Sequence[Variable], values: Array) -> list[tuple[Variable, Array]]:
        named = by_name(variables, values)
        return [(each, np.reshape(named[each.name], (len(values), -1))) for each in variables]

    for each, values in split(problem.states, loop.states)[:_MOST_PANELS]:
        yield _Panel(each.name, values)
    for each, values in split(problem.inputs, loop.inputs)[:_MOST_PANELS]:
        yield _Panel(f"{each.name} (input)", values, True, sorted({*each.lower, *each.upper}))
    changing = [each for each in split(problem.parameters, loop.applied_parameters) if np.ptp(each[1], axis=0).any()]
    for each, values in changing[:_MOST_PANELS]:
        yield _Panel(f"{each.name} (parameter)", values, True)
    margins = Evaluator(problem).of_steps(loop.states, loop.inputs, loop.applied_parameters).margins
    for name in problem.constraints[:_MOST_PANELS]:
        least = margins[:, [each.constraint == name for each in problem.inequalities]].min(axis=1, keepdims=True)
        if np.isfinite(least).any():
            yield _Panel(f"{name} (margin)", least, limits=[0.0])
