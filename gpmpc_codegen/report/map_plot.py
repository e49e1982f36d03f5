"""The map of the recordings, with each approach and movement named."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from gpmpc_codegen.arrays import Array, evenly_chosen, norm
from gpmpc_codegen.recordings.movements import Movement
from gpmpc_codegen.recordings.tracks import Track
from gpmpc_codegen.report.figures import VEHICLE, finish, intention_colour, plain

_MOST_TRAILS = 1500
_MAP_REACH = 50.0  # m


def map_figure(
    tracks: Sequence[Track], movements: Sequence[Movement], route: tuple[str, Array] | None = None
) -> Figure:
    """`route` is the name and the points of the ego's way. Long arms are cut off, and shown whole in an inset."""
    figure = Figure(figsize=(9, 7.5), layout="constrained")
    axes = figure.subplots()
    shown = [tracks[index] for index in evenly_chosen(len(tracks), _MOST_TRAILS)]
    middle = _middle(movements)
    trails = [track.trail for track in shown]
    colours = [intention_colour(track.intention) if track.intention else "0.6" for track in shown]
    is_cut = middle is not None and max(norm(each.path.points - middle).max() for each in movements) > 1.4 * _MAP_REACH

    def near(points: Array) -> Array:
        if middle is None or not is_cut:
            return points
        inside = np.flatnonzero(norm(points - middle) < _MAP_REACH)
        return points[inside[0] : inside[-1] + 1] if len(inside) > 1 else points[:0]

    axes.add_collection(LineCollection([*map(near, trails)], colors=colours, linewidths=0.4, alpha=0.3))
    axes.autoscale_view()
    paths = {movement: points for movement in movements if len(points := near(movement.path.points))}
    for movement, points in paths.items():  # of different widths, so that those in one lane all show
        width = {"straight": 5.5, "right": 3.2}.get(movement.intention, 1.4)
        _arrow(axes, points, color=intention_colour(movement.intention), lw=width, zorder=9 - width)
    if route and len(way := near(route[1])):
        _arrow(axes, way, color=VEHICLE, lw=1.4, ls="--", zorder=10, label=plain(f"the ego's route, {route[0]}"))
    for approach in dict.fromkeys(movement.approach for movement in paths):
        _name_approach(axes, {each: points for each, points in paths.items() if each.approach == approach})
    if is_cut:
        whole = axes.inset_axes((0.01, 0.01, 0.2, 0.2), xticks=[], yticks=[], aspect="equal", anchor="SW")
        whole.add_collection(LineCollection(trails, colors=colours, linewidths=0.4))
        whole.autoscale_view()
    room = 0.2 * max(axes.dataLim.size)  # for the names. Margins would give way to the equal aspect.
    axes.update_datalim(axes.dataLim.padded(room).get_points())
    axes.autoscale_view()
    axes.set_aspect("equal", adjustable="datalim")
    axes.ticklabel_format(useOffset=False, style="plain")
    grey = " Grey ones do not cross the whole junction." if "0.6" in colours else ""
    finish(axes, f"{len(tracks):,} tracks, and each movement's average path.{grey}", "x (m)", "y (m)")
    return figure


def _middle(movements: Sequence[Movement]) -> Array | None:
    """Where the paths bend."""
    if not movements:
        return None
    weights = np.concatenate([each.path.curvatures for each in movements]) ** 2 + 1e-12
    return np.average(np.vstack([each.path.points for each in movements]), axis=0, weights=weights)


def _arrow(axes: Axes, points: Array, **style: Any) -> None:
    axes.plot(*points.T, solid_capstyle="butt", **style)
    head = {"arrowstyle": "-|>", "color": style["color"], "mutation_scale": 16, "shrinkB": 0}
    axes.annotate("", 2 * points[-1] - points[-2], points[-1], arrowprops=head, zorder=style["zorder"])


def _name_approach(axes: Axes, paths: Mapping[Movement, Array]) -> None:
    start, ahead = (np.mean([points[index] for points in paths.values()], axis=0) for index in (0, 1))
    lines = [(f"from {next(iter(paths)).approach}", VEHICLE)]
    lines += [(f"{each.intention}: {each.track_count}", intention_colour(each.intention)) for each in paths]
    away = np.array([48, 18 + 6 * len(paths)]) * (start - ahead) / norm(start - ahead)
    for number, (text, colour) in enumerate(lines):
        shift = away[0], away[1] + 12 * (len(paths) / 2 - number)
        style = {"color": colour, "ha": "center", "va": "center", "weight": "bold", "fontsize": 10}
        axes.annotate(plain(text), start, shift, textcoords="offset points", **style)  # type: ignore[arg-type]
