"""A run in traffic as one picture: some moments from above, and the ego's speed with why it slowed."""

from collections.abc import Sequence
from itertools import groupby

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection
from matplotlib.figure import Figure

from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.report.style import EGO, VEHICLE, footprint, intention_colour
from gpmpc_codegen.junction.runtime.interface import REASONS, Output
from gpmpc_codegen.junction.traffic.closed_loop import Step
from gpmpc_codegen.report.figures import PALETTE, finish, plain

_HALF_VIEW = 34.0  # m
_ROAD = "#e4e8ec"


def trip_figure(design: Design, steps: Sequence[Step[Output]]) -> Figure:
    figure = Figure(figsize=(11, 5.6), layout="constrained")
    panels = figure.subplot_mosaic([["before", "waiting", "crossing"], ["speed"] * 3], height_ratios=[2.2, 1])
    entry, end = (
        (design.hold_line or 0.0, design.intersection_area[1])
        if design.intersection_area
        else (0.0, design.route.curve.length)
    )
    stations = np.maximum.accumulate([each.station for each in steps])
    before, leaving, crossing = np.minimum(
        np.searchsorted(stations, [entry - 15, entry, (entry + 2 * end) / 3]), len(steps) - 1
    )
    crash = next((number for number, each in enumerate(steps) if each.collisions), None)
    moments = before, (before + 2 * leaving) // 3, crossing if crash is None else max(crash - 1, 0)
    centre = design.route.curve.frame((entry + end) / 2).position + design.model.origin
    for name, number in zip(("before", "waiting", "crossing"), sorted(moments), strict=True):
        _scene(panels[name], design, steps[number])
        panels[name].set(
            xlim=centre[0] + _HALF_VIEW * np.array([-1, 1]), ylim=centre[1] + _HALF_VIEW * np.array([-1, 1])
        )
        panels["speed"].axvline(steps[number].time, color=VEHICLE, ls=":", lw=1)
    _speed(panels["speed"], steps)
    return figure


def _why(step: Step[Output]) -> str | None:
    return step.reply.reason if step.reply.reason in REASONS else "another road user"


def _scene(axes: Axes, design: Design, step: Step[Output]) -> None:
    origin, size = design.model.origin, design.settings.ego
    for movement in design.model.movements:
        axes.plot(*(movement.lane.points + origin).T, color=_ROAD, lw=12, zorder=0, solid_capstyle="butt")
    for rule in design.settings.rules.all_lines():
        if rule.stop_line:
            axes.plot(*np.transpose(rule.stop_line), color=PALETTE[5], lw=1.5, zorder=1)
    axes.plot(*(design.route.curve.points + origin).T, color=EGO, lw=0.8, ls="--")
    for each in step.reply.predictions:
        if each.mean is not None and each.radius is not None:
            sizes, colour = 2 * each.radius[::4], intention_colour(each.intention)
            where = {"offsets": each.mean[::4], "offset_transform": axes.transData}
            axes.add_collection(EllipseCollection(sizes, sizes, 0, units="xy", color=colour, alpha=0.16, lw=0, **where))
    for vehicle in step.true_vehicles:
        footprint(axes, (vehicle.x, vehicle.y), vehicle.heading or 0.0, vehicle.length, vehicle.width, VEHICLE)
    footprint(axes, (step.true_ego.x, step.true_ego.y), step.true_ego.heading, size.length, size.width, EGO)
    why = f", for {_why(step)}" if _why(step) else ""
    axes.set_title(plain(f"{step.time:.1f} s: {3.6 * step.true_ego.speed:.0f} km/h{why}"), loc="left", fontsize=10)
    axes.set(aspect="equal", xticks=[], yticks=[])
    axes.spines[:].set_color(_ROAD)


def _speed(axes: Axes, steps: Sequence[Step[Output]]) -> None:
    axes.plot([each.time for each in steps], [3.6 * each.true_ego.speed for each in steps], color=EGO)
    colours: dict[str, str] = {}
    for why, group in groupby(steps, key=_why):
        if why:
            span, label = list(group), None if why in colours else why
            colour = colours.setdefault(why, PALETTE[len(colours) % len(PALETTE)])
            axes.axvspan(span[0].time, span[-1].time, color=colour, alpha=0.15, lw=0, label=label)
    axes.set_ylim(bottom=0)
    finish(axes, "The ego's speed, and what held it", "time (s)", "km/h")
