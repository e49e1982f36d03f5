"""A road user's reachable occupancy: the stretch of the ego's route that it may come to block, and how soon."""

from dataclasses import dataclass

import numpy as np

from gpmpc_codegen.arrays import Array
from gpmpc_codegen.junction.reference.predicted_paths import PredictedPath


@dataclass(eq=False)
class Occupancy:
    """The stations of the route that one road user may yet block, over all its predicted paths."""

    paths: list[PredictedPath]
    entry: float
    exit: float
    arrival: float
    ego_first: bool  # The ego decided in the last step to cross ahead of it.
    is_tentative: bool  # it has been measured only once
    reported: bool  # in this step
    blocked: Array | None = None  # the first station that it can block from each stage on, if it is predicted

    @staticmethod
    def of(paths: list[PredictedPath], ego_first: bool, is_tentative: bool, reported: bool) -> "Occupancy | None":
        rows = (np.column_stack([*path.blocks[1:], path.arrivals(0.0)])[path.blocks.hit] for path in paths)
        found = np.vstack([np.empty((0, 3)), *rows])
        entries, exits, arrivals = found[np.isfinite(found[:, 2])].T
        if not len(entries):
            return None
        return Occupancy(paths, entries.min(), exits.max(), arrivals.min(), ego_first, is_tentative, reported)

    @property
    def ahead(self) -> bool:
        return any(path.ahead for path in self.paths)

    @property
    def receding(self) -> float:
        """Its speed along the route, if it is in front of the ego."""
        return min((path.receding for path in self.paths if path.ahead), default=0.0)
