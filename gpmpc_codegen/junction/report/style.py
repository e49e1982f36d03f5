"""How the junction's plots draw vehicles and intentions."""

import math
from collections.abc import Iterable

from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from gpmpc_codegen.report.figures import HIGHLIGHT, INK, PALETTE

EGO, VEHICLE = HIGHLIGHT, INK
CONFLICT = "#8E24AA"  # the deciding conflict, and its road user
DRIVER = "#00796B"  # the human, or SUMO's driver

_LONGEST_LABEL = 22  # characters

_INTENTION_COLOURS = dict(zip(("right", "straight", "left", "unknown"), PALETTE, strict=False))


def intention_colour(intention: str) -> str:
    return _INTENTION_COLOURS.get(intention, PALETTE[4 + sum(intention.encode()) % 2])


def short_label(name: int | str) -> str:
    """A long id keeps its end, where its number is."""
    text = str(name)
    return text if len(text) <= _LONGEST_LABEL else "\N{HORIZONTAL ELLIPSIS}" + text[1 - _LONGEST_LABEL :]


def footprint(axes: Axes, centre: Iterable[float], heading: float, length: float, width: float, colour: str) -> None:
    x, y = centre
    corner, angle = (x - length / 2, y - width / 2), math.degrees(heading)
    axes.add_patch(Rectangle(corner, length, width, angle=angle, rotation_point="center", color=colour, zorder=3))
