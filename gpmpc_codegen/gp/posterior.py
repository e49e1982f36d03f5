"""What `compress` found: a GP with all of its outputs, and how far it can be trusted."""

from dataclasses import dataclass
from functools import cached_property
from os import PathLike

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from gpmpc_codegen.arrays import Array, Mask, require
from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.gp.fitted import FittedGp
from gpmpc_codegen.gp.region import Region
from gpmpc_codegen.gp.symbolic import gp_function


@dataclass(frozen=True, eq=False)
class Posterior:
    """Queries are rows, (queries, inputs). The outputs are those of the parts, in order, and are independent."""

    parts: tuple[FittedGp, ...]
    error: float  # the largest difference from the original, in a mean or a standard deviation, on unseen queries
    budget: float  # for that difference, in the outputs' units
    regions: tuple[Region, ...]  # one for all parts, or one for each. The budget was checked where they overlap.

    def __post_init__(self) -> None:
        widths = {part.points.shape[1] for part in self.parts} | {region.inputs.shape[1] for region in self.regions}
        require(self.parts and self.regions and len(widths) == 1, "its parts do not have the same inputs")
        require(0 <= self.error <= self.budget, "its error is not within its budget")

    @property
    def inputs(self) -> int:
        return self.parts[0].points.shape[1]

    @property
    def outputs(self) -> int:
        return sum(len(part.offset) for part in self.parts)

    @property
    def input_names(self) -> tuple[str, ...]:
        """Empty unless it was fitted on a table with a header."""
        return next((part.input_names for part in self.parts if part.input_names), ())

    @cached_property
    def function(self) -> ca.Function:
        """query -> mean, variance, each with a row for each output."""
        return gp_function([part.factored for part in self.parts])

    def mean(self, queries: ArrayLike) -> Array:
        """(queries, outputs), as are the variance and the noise."""
        return np.hstack([part.mean(self._rows(queries)) for part in self.parts])

    def variance(self, queries: ArrayLike) -> Array:
        """The diagonal of the covariance, plus the noise."""
        return np.hstack([part.factored.predict(self._rows(queries))[1] for part in self.parts])

    def noise(self, queries: ArrayLike) -> Array:
        """The variance of the white noise, which is drawn anew for each query."""
        return np.hstack([part.factored.noise(self._rows(queries)) for part in self.parts])

    def covariance(self, a: ArrayLike, b: ArrayLike) -> Array:
        """Of the function's values, without the white noise: (outputs, len(a), len(b))."""
        return np.concatenate([part.factored.covariance(self._rows(a), self._rows(b)) for part in self.parts])

    def outside(self, queries: ArrayLike) -> Mask:
        """Which queries are not within the region in which the budget was checked."""
        rows = self._rows(queries)
        inside = [region.contains(rows[:, used]) for used, region in self._regions_of_used_inputs]
        return ~np.all([np.isfinite(rows).all(axis=1), *inside], axis=0)

    def probes(self, count: int) -> Array:
        """Queries from all over that region, and always the same ones."""
        drawn = np.stack([region.drawing()() for region in self.regions], axis=1)
        return drawn.reshape(-1, self.inputs)[:count]

    @cached_property
    def _regions_of_used_inputs(self) -> list[tuple[Mask, Region]]:
        """An input that a part ignores may have any value."""
        masks = [part.used_inputs for part in self.parts]
        masks = masks if len(masks) == len(self.regions) else [np.any(masks, axis=0)] * len(self.regions)
        pairs = zip(masks, self.regions, strict=True)
        return [(used, Region(region.inputs[:, used], region.whole_box)) for used, region in pairs if used.any()]

    def _rows(self, queries: ArrayLike) -> Array:
        """A vector is one query or, if the GP has one input, many."""
        rows = np.asarray(queries, dtype=float)
        rows = rows.reshape(-1, 1) if rows.ndim < 2 and self.inputs == 1 else np.atleast_2d(rows)
        require(
            rows.shape[1:] == (self.inputs,), f"queries of the shape {rows.shape} do not have {self.inputs} columns"
        )
        return rows


class PosteriorHandle:
    """What a user holds of a posterior. A subclass gives it its public methods."""

    def __init__(self, posterior: Posterior) -> None:
        self._posterior = posterior


def posterior_of(given: object) -> Posterior:
    if isinstance(given, PosteriorHandle):
        return given._posterior
    if isinstance(given, str | PathLike):
        raise GpmpcError(f"The GP is the text '{given}'. Open its file first, with gpmpc.load_gp(path).")
    if isinstance(given, ca.Function):
        raise GpmpcError("The GP is a casadi.Function. Give what gpmpc.compress returned, and not its `function`.")
    raise GpmpcError(
        f"The GP is a {type(given).__name__}. If it is a fitted regressor, compress it first, with "
        "gpmpc.compress(regressor), and give the result."
    )
