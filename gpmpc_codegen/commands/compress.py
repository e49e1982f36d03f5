"""`compress`: a user's own GP to a sparse one, a CasADi function and C. It needs no project."""

import math
import numbers
from dataclasses import replace
from itertools import cycle
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from gpmpc_codegen.arrays import Array, evenly_chosen
from gpmpc_codegen.codegen.standalone_gp import banner_of, gp_sources
from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.gp.fitted import FittedGp
from gpmpc_codegen.gp.posterior import Posterior, PosteriorHandle
from gpmpc_codegen.gp.reading import noise_advice, read_gps, read_queries
from gpmpc_codegen.gp.region import PROBES, Region
from gpmpc_codegen.gp.saving import from_bytes, to_bytes
from gpmpc_codegen.gp.sparsifying import SPARE_SHARE, sparsified
from gpmpc_codegen.progress import log
from gpmpc_codegen.project.folder import Location
from gpmpc_codegen.project.settings import checked_prefix
from gpmpc_codegen.storage import write_atomically

_COARSE = 0.1  # of the largest mean: an error beyond this gets a warning


class CompressedGp(PosteriorHandle):
    """What `compress` and `load_gp` return."""

    @property
    def error(self) -> float:
        """The largest difference from the original, in a mean or a standard deviation, on unseen queries."""
        return self._posterior.error

    @property
    def inducing_points(self) -> Array:
        """(points, inputs). Outputs that do not share a kernel each have their own."""
        return np.vstack([part.points for part in self._posterior.parts])

    @property
    def input_names(self) -> tuple[str, ...]:
        """In the order in which a query has them. Empty unless the GP was fitted on a table with a header."""
        return self._posterior.input_names

    @property
    def function(self) -> ca.Function:
        """query -> mean, variance, each with a row for each output."""
        return self._posterior.function

    def save(self, path: Location) -> Path:
        """As data, which `load_gp` reads without the library that fitted the GP. Returns the file."""
        try:
            write_atomically(Path(path), to_bytes(self._posterior))
        except OSError as error:
            raise GpmpcError(f"{path} cannot be written: {error.strerror}. Choose another file.") from None
        return Path(path)

    def write_c(self, folder: Location, prefix: str = "gp", precision: str = "float64") -> list[Path]:
        """C99 without a heap, its self-test and a CMakeLists.txt. Returns the files."""
        try:
            checked_prefix(prefix)
        except ValueError as error:
            raise GpmpcError(f"The prefix {prefix!r} cannot be used: {error}.") from None
        if precision not in ("float32", "float64"):
            raise GpmpcError(f'There is no precision {precision!r}. Choose "float32" or "float64".')
        sources = gp_sources(self._posterior, prefix, precision == "float32")
        paths = [Path(folder) / name for name in sources]
        for path in paths:
            if path.exists() and banner_of(prefix).encode() not in path.read_bytes():
                raise GpmpcError(f"{path} exists, and is not from this GP. Give each GP a folder of its own.")
        for path in paths:
            write_atomically(path, sources[path.name])
        return paths

    def __repr__(self) -> str:
        return f"CompressedGp({len(self.inducing_points)} inducing points, error {self.error:.3g})"


def compress(
    regressor: Any, error: float = 0.01, *, queries: ArrayLike | None = None, max_inducing_points: int = 2048
) -> CompressedGp:
    """A sparse GP whose mean and standard deviation are within `error` of the regressor's, in its target's units.

    That holds throughout the box that the training inputs span, or else around the `queries`, which has a row for each.
    With an error of 0 the GP is taken over as it is.
    """
    if not isinstance(error, numbers.Real) or not 0 <= float(error) < math.inf:
        raise GpmpcError(f"The error is {error!r}. Give a number that is not negative, in the target's units.")
    if not isinstance(max_inducing_points, numbers.Integral) or max_inducing_points < 1:
        raise GpmpcError(f"max_inducing_points is {max_inducing_points!r}. Give a whole number of at least 1.")
    parts, results = read_gps(regressor, allowed=SPARE_SHARE * float(error), queries=queries), []
    given = None if queries is None else read_queries(queries, parts[0].input_names, parts[0].points.shape[1])
    regions = [Region(part.training_inputs, True) for part in parts] if given is None else [Region(given, False)]
    for part, region in zip(parts, cycle(regions)):
        results.append(found := sparsified(part, float(error), region, max_inducing_points))
        if not found.within_budget:
            reached = f"is out by {found.error:.2g}" if math.isfinite(found.error) else "cannot be exact"
            raise GpmpcError(
                f"The regressor has {len(part.points):,} points. On at most {max_inducing_points:,} it {reached}, and "
                f"the budget is {error:g}."
                + (noise_advice(part) or " Raise error or max_inducing_points, or name fewer places with queries.")
            )
        if found.error > 0:
            _warn_if_coarse(part, found.error, region.inputs)
    worst = max(each.error for each in results)
    kept = tuple(region.outline() for region in regions)
    return CompressedGp(
        Posterior(tuple(replace(each.gp, fitted_on=None) for each in results), worst, float(error), kept)
    )


def _warn_if_coarse(original: FittedGp, error: float, inputs: Array) -> None:
    """The budget is absolute, and the default is as large as the whole of a small residual."""
    mean = original.mean(inputs[evenly_chosen(len(inputs), PROBES)])
    if error > _COARSE * (size := float(np.abs(mean).max())) > 0:
        log.warning(
            "The compressed GP is out by up to %.2g, but the original's mean reaches only %.2g. "
            "The error is in the units of the targets, so give a smaller one, such as error=%.0e.",
            error,
            size,
            size / 100,
        )


def load_gp(path: Location) -> CompressedGp:
    """A GP that `save` has written. The file is data: nothing in it is executed."""
    try:
        data = Path(path).read_bytes()
    except OSError as error:
        raise GpmpcError(f"{path} cannot be read: {error.strerror}. Give a file that gp.save has written.") from None
    return CompressedGp(from_bytes(data, str(path)))
