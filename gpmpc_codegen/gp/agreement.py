"""Holding what was read from a user's model to what that model itself answers."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from gpmpc_codegen.arrays import Array, evenly_chosen
from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.gp.fitted import FittedGp
from gpmpc_codegen.gp.normalised import inverse_lengths_of
from gpmpc_codegen.gp.region import Region

_QUERIES = 24  # of each sort


@dataclass(frozen=True)
class Tolerance:
    """What the model's own rounding may account for."""

    of_range: float  # a share of the range of an output's mean, plus its largest standard deviation
    of_value: float  # a share of the mean itself
    of_prior: float  # a share of the prior variance, for a variance near zero, whose root magnifies its rounding


FLOAT64, FLOAT32 = Tolerance(1e-5, 1e-13, 1e-8), Tolerance(2e-3, 1e-6, 2e-5)


@dataclass(frozen=True, eq=False)
class Imported:
    parts: list[FittedGp]
    # The user's own call: the means, and the variances if it gives any, each (queries, outputs).
    ask: Callable[[Array], tuple[Array, Array | None]]
    tolerance: Tolerance
    advice: str  # the likely cause of a difference, and its cure


def require_agreement(imported: Imported, name: str, allowed: float, users_queries: Array | None = None) -> None:
    """A difference of `allowed` passes, in the outputs' units, even if rounding does not account for it."""
    parts = imported.parts
    if not all(np.isfinite(each).all() for part in parts for each in (part.points, part.weights, part.offset)):
        raise GpmpcError(f"{name} has parameters or data that are not finite. Fit it again.")
    queries = telling_queries(parts, users_queries)
    if imported.tolerance is FLOAT32:
        queries = queries.astype(np.float32).astype(float)
    their_mean, their_variance = _asked(imported, queries, name)
    mean, variance = (
        np.hstack([answer(part, queries) for part in parts]) for answer in (FittedGp.mean, FittedGp.variance)
    )
    if their_mean.shape != mean.shape:
        raise GpmpcError(
            f"{name} answers with {their_mean.shape[1]} outputs, and its parts have {mean.shape[1]}. {imported.advice}"
        )
    tolerance = imported.tolerance
    passing = np.maximum(tolerance.of_range * (np.ptp(mean, axis=0) + np.sqrt(variance.max(axis=0))), allowed)
    compared = {"mean": (their_mean, mean, passing + tolerance.of_value * np.abs(mean))}
    if their_variance is not None:
        prior = np.hstack([part.kernel.diagonal(queries)[:, None] * part.scales**2 for part in parts])
        rounding = np.sqrt(variance + tolerance.of_prior * prior) - np.sqrt(
            np.maximum(variance - tolerance.of_prior * prior, 0)
        )
        compared["standard deviation"] = np.sqrt(np.maximum(their_variance, 0)), np.sqrt(variance), passing + rounding
    for what, (theirs, ours, most) in compared.items():
        excess = np.abs(theirs - ours) - most
        if not (excess <= 0).all():
            worst = np.unravel_index(np.argmax(excess), excess.shape)
            place = ", ".join(f"{value:.6g}" for value in queries[worst[0]])
            raise GpmpcError(
                f"{name} cannot be exported, since the export would not answer as it does. At ({place}) its {what}"
                f"{f' of output {worst[1]}' * (mean.shape[1] > 1)} is {theirs[worst]:.6g}, and the export's would be "
                f"{ours[worst]:.6g}. {imported.advice}"
            )


def telling_queries(parts: Sequence[FittedGp], users_queries: Array | None = None) -> Array:
    """From all over the box; beside the points, where even a GP of short length scales is not flat; and the user's."""
    box = Region(np.vstack([part.training_inputs for part in parts]), whole_box=True).outline().drawing()()[::2]
    beside = np.vstack([part.points + _step(part) for part in parts])
    sorts = [box, beside] if users_queries is None else [box, beside, users_queries]
    return np.vstack([each[evenly_chosen(len(each), _QUERIES)] for each in sorts])


def _step(gp: FittedGp) -> Array:
    return np.minimum(0.3 / inverse_lengths_of(gp), 0.01 * np.ptp(gp.points, axis=0))


def _asked(imported: Imported, queries: Array, name: str) -> tuple[Array, Array | None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # they would be about our queries, which the user never made
            return imported.ask(queries)
    except Exception as error:  # it is the user's own code, which may raise anything
        raise GpmpcError(
            f"{name} fails when it is asked for a prediction ({type(error).__name__}: {error}), so its export cannot "
            f"be checked. {imported.advice}"
        ) from error
