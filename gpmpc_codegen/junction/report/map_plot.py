"""The map of the recordings, with each approach and movement named."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from gpmpc_codegen.arrays import Array, direction, evenly_chosen, left_of, norm
from gpmpc_codegen.junction.maps.road_map import RoadMap
from gpmpc_codegen.junction.recordings.movements import Movement
from gpmpc_codegen.junction.recordings.tracks import Track
from gpmpc_codegen.junction.report.style import VEHICLE, intention_colour
from gpmpc_codegen.report.figures import finish, plain

_MOST_TRAILS = 1500
_ARMS_SHOWN = 35.0  # m beyond where the paths bend
_MOST_IN_ONE = 14  # movements: with more, each approach gets a panel of its own
_MOST_PANELS = 16


@dataclass(frozen=True, eq=False)
class View:
    """The circle that is shown, if long arms are cut off."""

    middle: Array
    reach: float

    @staticmethod
    def of(movements: Sequence[Movement], also: Sequence[Array] = (), arms: float = _ARMS_SHOWN) -> "View":
        if not movements:
            return View(np.zeros(2), np.inf)
        points = np.vstack([each.path.points for each in movements])
        curvatures = np.abs(np.concatenate([each.path.curvatures for each in movements]))
        bends = np.vstack([points[curvatures >= min(0.025, curvatures.max())], *also])
        middle = (bends.min(axis=0) + bends.max(axis=0)) / 2
        reach = float(norm(bends - middle).max()) + arms
        return View(middle, reach if norm(points - middle).max() > 1.4 * reach else np.inf)

    def near(self, points: Array) -> Array:
        inside = np.flatnonzero(norm(points - self.middle) < self.reach)
        return points[inside[0] : inside[-1] + 1] if len(inside) > 1 else points[:0]


def map_figure(
    tracks: Sequence[Track],
    movements: Sequence[Movement],
    route: tuple[str, ArrayLike] | None = None,
    road_map: RoadMap | None = None,
) -> Figure:
    """`route` is the name and the points of the ego's way. Long arms are cut off, and shown whole in an inset."""
    view, shown = View.of(movements), [tracks[index] for index in evenly_chosen(len(tracks), _MOST_TRAILS)]
    paths = {movement: points for movement in movements if len(points := view.near(movement.path.points))}
    by_approach = {
        name: {each: paths[each] for each in paths if each.approach == name}
        for name in dict.fromkeys(each.approach for each in paths)
    }
    panels = list(by_approach.values())[:_MOST_PANELS] if len(paths) > _MOST_IN_ONE else []
    columns = min(len(panels), 4 if len(panels) > 6 else 3)
    rows = -(-len(panels) // max(columns, 1))
    figure = Figure(figsize=(12, 7 + 3.4 * rows) if panels else (9, 7.5), layout="constrained")
    grid = figure.add_gridspec(1 + rows, max(columns, 1), height_ratios=[7, *[3.4] * rows])
    axes = figure.add_subplot(grid[0, :])
    trails = [track.trail for track in shown]
    colours = [
        ("#9ecae1" if panels else intention_colour(track.intention)) if track.intention else "0.45" for track in shown
    ]
    axes.add_collection(LineCollection([*map(view.near, trails)], colors=colours, linewidths=0.4, alpha=0.4))
    for movement, points in paths.items():  # of different widths, so that those in one lane all show
        width = 0.8 if panels else {"straight": 5.5, "right": 3.2}.get(movement.intention, 1.4)
        draw_arrow(
            axes,
            points,
            color="#08519c" if panels else intention_colour(movement.intention),
            lw=width,
            zorder=9 - width,
        )
    if route and len(way := view.near(np.asarray(route[1]))):
        draw_arrow(axes, way, color=VEHICLE, lw=1.4, ls="--", zorder=10, label=plain(f"the ego's route, {route[0]}"))
    for of_approach in by_approach.values():
        _name_approach(axes, of_approach, with_counts=not panels)
    if view.reach < np.inf:
        whole = axes.inset_axes((0.01, 0.01, 0.2, 0.2), xticks=[], yticks=[], aspect="equal", anchor="SW")
        whole.add_collection(LineCollection(trails, colors=colours, linewidths=0.4))
        whole.autoscale_view()
    frame(axes, road_map, 0.2)
    grey = " Grey ones are unlabelled." if "0.45" in colours else ""
    finish(axes, f"{len(tracks):,} tracks, and each movement's average path.{grey}", "x (m)", "y (m)")
    for number, of_approach in enumerate(panels):
        _draw_panel(
            figure.add_subplot(grid[1 + number // columns, number % columns]), of_approach, list(paths.values())
        )
    return figure


def frame(axes: Axes, road_map: RoadMap | None, room: float) -> None:
    """Fixes the view on what has been drawn, with `room` for names, and lays any map under it."""
    axes.autoscale_view()
    axes.update_datalim(axes.dataLim.padded(room * max(axes.dataLim.size)).get_points())  # margins would give way
    axes.autoscale_view()
    axes.set_aspect("equal", adjustable="datalim")
    axes.ticklabel_format(useOffset=False, style="plain")
    if road_map:
        outlines = []
        for lane in road_map.lanes:
            half = lane.width / 2 * left_of(direction(lane.trail.headings))
            outlines.append(np.vstack([lane.trail.points + half, (lane.trail.points - half)[::-1]]))
        lanes = PolyCollection(
            outlines, facecolors="0.92", edgecolors="0.8", linewidths=0.4, zorder=0, label="the map's lanes"
        )
        axes.add_collection(lanes, autolim=False)
        marks = [each.points for each in road_map.lines if each.control != "priority"]
        axes.add_collection(LineCollection(marks, colors="0.5", linewidths=2, zorder=0.5), autolim=False)


def draw_arrow(axes: Axes, points: Array, **style: Any) -> None:
    axes.plot(*points.T, solid_capstyle="butt", **style)
    head = {"arrowstyle": "-|>", "color": style["color"], "mutation_scale": 16, "shrinkB": 0}
    axes.annotate("", 2 * points[-1] - points[-2], points[-1], arrowprops=head, zorder=style["zorder"])


def _draw_panel(axes: Axes, of_approach: Mapping[Movement, Array], everything: list[Array]) -> None:
    axes.add_collection(LineCollection(everything, colors="0.85", linewidths=1))
    for number, (movement, points) in enumerate(of_approach.items()):
        label = plain(f"{movement.intention}: {movement.track_count}")
        draw_arrow(axes, points, color=f"C{number}", lw=1.6, zorder=3, label=f" {label}")
    axes.plot(*np.mean([points[0] for points in of_approach.values()], axis=0), "o", color=VEHICLE, zorder=4)
    axes.set(xticks=[], yticks=[], aspect="equal", frame_on=False)
    axes.set_title(plain(f"from {next(iter(of_approach)).approach}"), fontsize=10, weight="bold")
    axes.legend(fontsize=8, ncols=2, frameon=False, loc="upper center", bbox_to_anchor=(0.5, 0.0), handlelength=1)


def _name_approach(axes: Axes, paths: Mapping[Movement, Array], with_counts: bool) -> None:
    start, ahead = (np.mean([points[index] for points in paths.values()], axis=0) for index in (0, 1))
    lines = [(f"from {next(iter(paths)).approach}", VEHICLE)]
    lines += [
        (f"{each.intention}: {each.track_count}", intention_colour(each.intention)) for each in paths if with_counts
    ]
    away = np.array([48, 12 + 6 * len(lines)]) * (start - ahead) / max(float(norm(start - ahead)), 1e-9)
    for number, (text, colour) in enumerate(lines):
        shift = away[0], away[1] + 12 * ((len(lines) - 1) / 2 - number)
        style = {"color": colour, "ha": "center", "va": "center", "weight": "bold", "fontsize": 10}
        axes.annotate(plain(text), start, shift, textcoords="offset points", **style)  # type: ignore[arg-type]
