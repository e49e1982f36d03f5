"""The junction's rules as the ego meets them: the stop lines, and whom it gives way to."""

import textwrap
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from gpmpc_codegen.arrays import Array, left_of, norm
from gpmpc_codegen.junction.maps.road_map import RoadMap
from gpmpc_codegen.junction.recordings.curves import Curve
from gpmpc_codegen.junction.recordings.movements import Movement
from gpmpc_codegen.junction.report.map_plot import View, draw_arrow, frame
from gpmpc_codegen.junction.report.style import EGO, VEHICLE
from gpmpc_codegen.junction.rule_settings import Rules
from gpmpc_codegen.report.figures import PALETTE, finish, plain

_MEETS_WITHIN = 3.0  # m between two average paths
_ARMS_SHOWN = 16.0  # m
_KNOTS_SHOWN = 14  # of a path, before it meets the route
_MOST_NAMED = 12  # in one entry of the legend
_LEGEND_WIDTH = 110  # characters
_WORDS = {
    "yields": ("the ego gives way to", EGO),
    "mutual": ("neither has priority, so the ego gives way to", PALETTE[1]),
    "first": ("the ego has priority over", PALETTE[0]),
}


class Stretch(NamedTuple):
    """The controller's intersection area and hold line, as stations of its route."""

    route: Curve
    intersection_area: tuple[float, float]
    hold_line: float


def rules_figure(
    rules: Rules,
    movements: Sequence[Movement],
    route: str | None,
    road_map: RoadMap | None = None,
    stretch: Stretch | None = None,
) -> Figure:
    figure = Figure(figsize=(9, 8.2), layout="constrained")
    axes = figure.subplots()
    shown = [np.array(each.stop_line) for each in rules.all_lines() if each.stop_line]
    shown += [stretch.route.frame(np.array([stretch.hold_line])).position] if stretch else []
    view = View.of(movements, shown, _ARMS_SHOWN)
    axes.add_collection(
        LineCollection([view.near(each.path.points) for each in movements], colors="0.75", linewidths=0.8)
    )
    if ours := next((each for each in movements if each.name == route), None):
        _draw_meetings(axes, view, list(_meetings(rules, ours, movements)))
        draw_arrow(
            axes,
            view.near(ours.lane.points),
            color=VEHICLE,
            lw=2,
            ls="--",
            zorder=6,
            label=plain(f"the ego's route, {route}"),
        )
    if stretch:
        _draw_stretch(axes, stretch)
    _draw_lines(axes, rules, movements, view)
    frame(axes, road_map, 0.12)
    finish(axes, "The stop lines, and who gives way where the ego's route meets other traffic", "x (m)", "y (m)")
    if legend := axes.get_legend():
        legend.remove()
        figure.legend(loc="outside lower left", fontsize=9, frameon=False)
    return figure


def _meetings(rules: Rules, ours: Movement, movements: Sequence[Movement]) -> Iterator[tuple[str, Movement, Array]]:
    """The kind, the other movement and the place. Where the rules are silent, the ego gives way."""
    for other in movements:
        gaps = norm(ours.path.points[:, None] - other.path.points).min(axis=1)
        listed = [
            each
            for one, its in ((ours, other), (other, ours))
            if one.name in rules.movements
            for each in rules.movements[one.name].gives_way_to
            if each.to == its.name
        ]
        places = [np.array(each.at) for each in listed if each.at]
        if not places and (listed or (other.approach != ours.approach and gaps.min() < _MEETS_WITHIN / 2)):
            places = [ours.path.points[np.argmax(gaps < max(gaps.min() + 0.5, _MEETS_WITHIN / 2))]]
        for x, y in places:
            first, second = (
                rules.has_priority(ours.name, other.name, (x, y)),
                rules.has_priority(other.name, ours.name, (x, y)),
            )
            yield "first" if first else "yields" if second else "mutual", other, np.array([x, y])


def _draw_meetings(axes: Axes, view: View, meetings: Sequence[tuple[str, Movement, Array]]) -> None:
    for order, (kind, (words, colour)) in enumerate(_WORDS.items()):
        of_kind = [(other, place) for each, other, place in meetings if each == kind]
        names = list(dict.fromkeys(other.name for other, _ in of_kind))
        more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
        listed = textwrap.wrap(", ".join(names[:_MOST_NAMED]) + more, _LEGEND_WIDTH, break_on_hyphens=False)
        for number, (other, place) in enumerate(of_kind):
            reached = max(int(np.argmin(norm(other.path.points - place))) + 1, 2)
            up_to = other.path.points[max(reached - _KNOTS_SHOWN, 0) : reached]
            label = None if number else plain("\n    ".join([words, *listed]))
            axes.plot(*view.near(up_to).T, color=colour, lw=4 - order, zorder=3 + order, label=label)
            axes.plot(*place, "o", color=colour, mec="white", ms=13 - 3 * order, zorder=7 + order / 10)


def _draw_stretch(axes: Axes, stretch: Stretch) -> None:
    intersection_area = stretch.route.frame(np.linspace(*stretch.intersection_area, 40)).position
    style: dict[str, Any] = {"color": PALETTE[2], "alpha": 0.3, "lw": 14, "solid_capstyle": "butt", "zorder": 2}
    axes.plot(
        *intersection_area.T,
        label="the intersection area: crossing traffic could hit an ego whose centre waits there",
        **style,
    )
    hold = stretch.route.place(np.full(2, stretch.hold_line), np.array([-2.0, 2.0]))
    axes.plot(*hold.T, color=PALETTE[2], lw=3, zorder=8, label="the hold line, short of which its centre waits")


def _draw_lines(axes: Axes, rules: Rules, movements: Sequence[Movement], view: View) -> None:
    for name, rule in [*rules.approaches.items(), *(("", each) for each in rules.lines)]:
        starts = [
            points[:2] for each in movements if each.approach == name and len(points := view.near(each.path.points))
        ]
        if rule.stop_line:
            ends = np.array(rule.stop_line)
            axes.plot(*ends.T, color=VEHICLE, lw=3.5, solid_capstyle="butt", zorder=9)
            starts = starts or [np.array([ends[1], ends[1] + left_of(ends[1] - ends[0])])]
        if starts:
            start, ahead = np.mean(starts, axis=0)
            away = np.array([42, 16]) * (start - ahead) / max(float(norm(start - ahead)), 1e-9)
            text = plain(f"{name}\n{rule.control}" if name else rule.control)
            style = {"ha": "center", "va": "center", "weight": "bold", "fontsize": 10 if name else 8, "zorder": 10}
            axes.annotate(text, start, tuple(away if name else away / 2), textcoords="offset points", **style)  # type: ignore[arg-type]
