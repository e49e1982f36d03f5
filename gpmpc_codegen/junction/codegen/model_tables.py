"""The GPs and the cells as the C code's tables. Those of a packed model are mostly of 16-bit integers."""

from dataclasses import dataclass

import numpy as np

from gpmpc_codegen.arrays import Array, Indices
from gpmpc_codegen.junction.planning.projected_paths import Cells
from gpmpc_codegen.junction.prediction.classifier import CORRIDOR_UNIT, Corridor
from gpmpc_codegen.junction.prediction.gp import Posterior
from gpmpc_codegen.junction.prediction.packing import BLOCK, block_ends, unit_of


@dataclass(frozen=True, eq=False)
class GpTables:
    """By the names of the members of `gpmpc_gp`."""

    reals: dict[str, Array]
    entries: dict[str, Array | Indices]  # each in its unit
    units: dict[str, float]
    ends: Indices


def gp_tables(gp: Posterior, packed: bool) -> GpTables:
    tables = {"inducing_points": gp.inducing_points.T.ravel(), "weights": gp.weights.T.ravel(), "factor": band_of(gp)}
    units = {name: unit_of(table) if packed else 1.0 for name, table in tables.items()}
    return GpTables(
        {"variances": gp.kernel.variances, "precisions": gp.kernel.inverse_lengths.ravel() ** 2, "offsets": gp.offset},
        {name: (table / units[name]).astype(np.int64) if packed else table for name, table in tables.items()},
        units,
        block_ends(gp.factor),
    )


def band_of(gp: Posterior) -> Array:
    """Column by column, from the diagonal to the end of its block."""
    ends = np.repeat(block_ends(gp.factor), BLOCK)
    return np.concatenate([gp.factor[column : ends[column], column] for column in range(len(gp))])


def has_whole_sides(corridor: Corridor) -> bool:
    usual = () if corridor.usual is None else corridor.usual.ravel()
    sides = np.concatenate([corridor.left, corridor.right, usual]) / CORRIDOR_UNIT
    return bool((sides == np.round(sides)).all() and np.abs(sides).max() < 2**15)


def usual_entries(corridor: Corridor, packed: bool) -> Array | Indices:
    assert corridor.usual is not None
    entries = corridor.usual.ravel() / CORRIDOR_UNIT
    return entries.astype(np.int64) if packed else entries


def cell_rows(cells: Cells, packed: bool) -> list[tuple[float, ...]]:
    """The members of `gpmpc_cell`. The C code works out a cell's reach itself."""
    sides = ((side / CORRIDOR_UNIT).astype(int if packed else float) for side in (cells.left, cells.right))
    columns = cells.station, cells.offset, cells.cosine, cells.sine, cells.fastest, cells.curvature, *sides
    return list(zip(*(column.tolist() for column in columns), strict=True))
