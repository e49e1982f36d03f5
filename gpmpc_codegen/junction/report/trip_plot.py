"""A run in traffic as one picture: some moments from above, over the run's timelines."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection, LineCollection
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.report.moments import conflict_stretch, decision_words, driver_at, worst_moment
from gpmpc_codegen.junction.report.style import CONFLICT, DRIVER, EGO, VEHICLE, footprint, intention_colour, short_label
from gpmpc_codegen.junction.report.timelines import draw_timelines
from gpmpc_codegen.junction.runtime.interface import Output
from gpmpc_codegen.junction.traffic.closed_loop import Step
from gpmpc_codegen.junction.traffic.decisions import deciding_road_user
from gpmpc_codegen.junction.traffic.world import DriverTrace
from gpmpc_codegen.report.figures import PALETTE, plain

_HALF_VIEW = 34.0  # m
_EGO_IN_VIEW = 26.0  # m from the view's centre, at most
_BEFORE_LINE = 15.0  # m
_LONGEST_TITLE = 48  # characters
_ROAD = "#e4e8ec"


def trip_figure(design: Design, steps: Sequence[Step[Output]], trace: DriverTrace | None = None) -> Figure:
    """`trace` is of the driver whom the ego is compared with."""
    figure = Figure(figsize=(11, 12), layout="constrained")
    rows = figure.add_gridspec(2, height_ratios=[1, 1.75])
    above, below = figure.add_subfigure(rows[0]), figure.add_subfigure(rows[1])
    entry, end = (
        (design.hold_line or 0.0, design.intersection_area[1])
        if design.intersection_area
        else (0.0, design.route.curve.length)
    )
    moments = [steps[number] for number in _moments(steps, entry, end)]
    middle = design.route.curve.frame((entry + end) / 2).position + design.model.origin
    for axes, step in zip(above.subplots(1, len(moments)), moments, strict=True):
        ego = np.array([step.true_ego.x, step.true_ego.y])
        x, y = np.clip(middle, ego - _EGO_IN_VIEW, ego + _EGO_IN_VIEW)
        axes.set(xlim=(x - _HALF_VIEW, x + _HALF_VIEW), ylim=(y - _HALF_VIEW, y + _HALF_VIEW))
        _scene(axes, design, step)
        _road_users(axes, design, step, trace)
    draw_timelines(below, design, steps, trace, [each.time for each in moments])
    return figure


def _moments(steps: Sequence[Step[Output]], entry: float, end: float) -> list[int]:
    """The worst one, and the two that are farthest from it of these: approaching, entering and crossing."""
    stations, worst = np.maximum.accumulate([each.station for each in steps]), worst_moment(steps)
    passing = np.searchsorted(stations, [entry - _BEFORE_LINE, entry + 1, (entry + 2 * end) / 3])
    usual = sorted(np.minimum(passing, len(steps) - 1).tolist(), key=lambda number: abs(number - worst))
    return sorted([worst, *usual[1:]])


def _scene(axes: Axes, design: Design, step: Step[Output]) -> None:
    origin = design.model.origin
    lanes = [movement.lane.points + origin for movement in design.model.movements]
    axes.add_collection(LineCollection(lanes, color=_ROAD, lw=12, zorder=0))
    for rule in design.settings.rules.all_lines():
        if rule.stop_line:
            axes.plot(*np.transpose(rule.stop_line), color=PALETTE[5], lw=1.5, zorder=1)
    axes.plot(*(design.route.curve.points + origin).T, color=EGO, lw=0.8, ls="--")
    for each in step.reply.predictions:
        if each.mean is not None and each.radius is not None:
            sizes, colour = 2 * each.radius[::4], intention_colour(each.intention)
            where = {"offsets": each.mean[::4], "offset_transform": axes.transData}
            axes.add_collection(EllipseCollection(sizes, sizes, 0, units="xy", color=colour, alpha=0.16, lw=0, **where))
    if step.reply.conflict:
        stretch = conflict_stretch(design, step.reply.conflict)
        axes.plot(*stretch.T, color=CONFLICT, lw=8, alpha=0.45, solid_capstyle="butt")
    decision = ", ".join(decision_words(step))[:_LONGEST_TITLE]
    title = f"{step.time:.1f} s: {3.6 * step.true_ego.speed:.0f} km/h\n{decision}"
    axes.set_title(plain(title), loc="left", fontsize=9)
    axes.set(aspect="equal", xticks=[], yticks=[])
    axes.spines[:].set_color(_ROAD)


def _road_users(axes: Axes, design: Design, step: Step[Output], trace: DriverTrace | None) -> None:
    def label(text: str, x: float, y: float, colour: str, above: float = 7.0) -> None:
        style: dict[str, Any] = {
            "fontsize": 7,
            "color": colour,
            "path_effects": [withStroke(linewidth=2, foreground="white")],
        }
        note = axes.annotate(plain(text), (x, y), (0, above), textcoords="offset points", ha="center", **style)
        note.set(clip_on=True, clip_box=axes.bbox)  # or one at the top edge would run into the title
        note.set_in_layout(False)

    ego, size = step.true_ego, design.settings.ego
    for vehicle in step.true_vehicles:
        colour = CONFLICT if str(vehicle.id) == deciding_road_user(step) else VEHICLE
        footprint(axes, (vehicle.x, vehicle.y), vehicle.heading or 0.0, vehicle.length, vehicle.width, colour)
        label(short_label(vehicle.id), vehicle.x, vehicle.y, colour)
    footprint(axes, (ego.x, ego.y), ego.heading, size.length, size.width, EGO)
    if trace and (place := driver_at(trace, step.time)) is not None:
        axes.plot(*place, "o", color=DRIVER, fillstyle="none", mew=1.5, ms=8, zorder=4)
        label(trace.driver, place[0], place[1], DRIVER, above=-13.0)
