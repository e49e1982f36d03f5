"""What the plots of a closed loop and of a plan share."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from gpmpc_codegen.arrays import Array
from gpmpc_codegen.ocp.problem import Variable
from gpmpc_codegen.report.figures import INK

MOST_PANELS = 12  # of each kind


def grid_of(panels: int) -> tuple[int, int]:
    """Its rows and its columns."""
    columns = 2 if panels <= 8 else 3
    return -(-panels // columns), columns


def split(variables: Sequence[Variable], values: Array) -> list[tuple[Variable, Array]]:
    """Along the last axis, which each part keeps."""
    parts = np.split(values, np.cumsum([each.size for each in variables], dtype=int), axis=-1)
    return list(zip(variables, parts, strict=False))


def draw_limits(axes: Axes, limits: Sequence[float]) -> None:
    """A bound far from the values would flatten them."""
    least, most = axes.get_ylim()
    for limit in limits:
        if least - 2 * (most - least) < limit < most + 2 * (most - least):
            axes.axhline(limit, color=INK, ls=":", lw=1)
