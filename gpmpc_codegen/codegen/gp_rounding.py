"""What a GP's C computes, and how far rounding can move that."""

from collections.abc import Sequence
from dataclasses import dataclass

import casadi as ca
import numpy as np

from gpmpc_codegen.arrays import Array, evenly_chosen
from gpmpc_codegen.codegen.elementary import ELEMENTARY
from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.gp.normalised import NormalisedGp
from gpmpc_codegen.gp.posterior import Posterior
from gpmpc_codegen.gp.symbolic import covariances

# In units of the precision's epsilon.
_IN_A_SUM = 16  # each term of a sum, with the kernel's own arithmetic
_IN_A_POSITION = 2  # centring and scaling a query, and storing a point

_PROBES = 64  # from the region, and at most as many again beside the inducing points
# The many roundings are never all at their worst. Measured errors reach a tenth of the bound on a mean, and a thirtieth
# of that on a variance. A GP is refused by these shares of the bounds.
_OF_A_MEAN, _OF_A_VARIANCE = 1 / 3, 1 / 8


class RoundingError(GpmpcError):
    """float32 will not do for a GP. The message ends without the cure, which is the caller's to give."""


@dataclass(frozen=True, eq=False)
class Answers:
    mean: Array  # (queries, outputs)
    jacobian: Array  # (queries, outputs, inputs)
    variance: Array  # (queries, outputs)


def answers_and_errors(parts: Sequence[NormalisedGp], queries: Array, single: bool) -> tuple[Answers, Answers]:
    """The answers in float64, and bounds on the errors of the C in that precision."""
    found = [_of_part(gp, gp.scaled(queries), single) for gp in parts]
    answers, errors = (
        Answers(*(np.concatenate([vars(each)[name] for each in side], axis=1) for name in vars(side[0])))
        for side in zip(*found, strict=True)
    )
    return answers, errors


def require_float32_within_budget(
    posterior: Posterior, parts: Sequence[NormalisedGp], name: str, with_variance: bool, has_double_interface: bool
) -> None:
    """Without an interface in double, the query and the mean are themselves rounded to float32."""
    # Probes from the region can miss all the places at which a GP with short length scales is not flat.
    beside = np.vstack([(gp.factored.points + 0.5) / gp.inverse_lengths + gp.centre for gp in parts])
    beside = beside[~posterior.outside(beside)]
    queries = np.vstack([posterior.probes(_PROBES), beside[evenly_chosen(len(beside), _PROBES)]])
    answers, errors = answers_and_errors(parts, queries, single=True)
    moved = {"mean": _OF_A_MEAN * errors.mean}
    if not has_double_interface:
        sizes = np.abs(answers.mean) + np.einsum("qoi,qi->qo", np.abs(answers.jacobian), np.abs(queries))
        moved["mean"] += np.finfo(np.float32).eps * sizes
    if with_variance:
        lowest, highest = (
            np.maximum(answers.variance + sign * _OF_A_VARIANCE * errors.variance, 0.0) for sign in (-1, 1)
        )
        moved["standard deviation"] = np.maximum(*np.diff(np.sqrt([lowest, answers.variance, highest]), axis=0))
    # Even a budget of zero allows for a deviation's last digits, so that a GP that is only noise can be used.
    allowed = np.maximum(posterior.budget, _IN_A_SUM * np.finfo(np.float32).eps * np.sqrt(answers.variance))
    for what, error in moved.items():
        if not (error <= allowed).all():
            raise RoundingError(
                f"In float32, rounding alone could move the {what} of {name} by {error.max():.2g}, and its budget is "
                f"{posterior.budget:g}."
            )


def _of_part(gp: NormalisedGp, queries: Array, single: bool) -> tuple[Answers, Answers]:
    factored, epsilon = gp.factored, float(np.finfo(np.float32 if single else np.float64).eps)
    rounding, weights = _IN_A_SUM * epsilon, factored.scales * factored.weights
    values, shifts = _kernel_and_shifts(gp, queries, _IN_A_POSITION * epsilon)
    # A gradient's own terms cancel, and are of the kernel's size. The exponential is clamped far from the points.
    sizes = np.abs(values) + np.abs(values[..., :1]) * (np.arange(values.shape[-1]) > 0)
    slips = rounding * sizes + shifts + np.exp(-ELEMENTARY[single].exp_range / 2)
    sums, errors = np.einsum("qpi,po->qoi", values, weights), np.einsum("qpi,po->qoi", slips, np.abs(weights))

    variance = factored.kernel.diagonal(queries)
    variance_error = rounding * variance
    for sign, factor in factored.signed_factors:
        covariance, slip = (each[:, : factor.shape[1], 0] for each in (values, slips))
        product, summing = covariance @ factor.T, rounding * np.abs(covariance) @ np.abs(factor.T)
        variance = variance + sign * np.sum(product**2, axis=1)
        first_order = np.sum(np.abs(product) * summing, axis=1) + np.sum(np.abs(product @ factor) * slip, axis=1)
        variance_error = variance_error + 2 * first_order + np.sum((summing + slip @ np.abs(factor.T)) ** 2, axis=1)

    trend_error = rounding * np.abs(queries) @ np.abs(factored.slopes) + _IN_A_SUM * np.spacing(np.abs(factored.offset))
    return Answers(
        factored.trend(queries) + sums[..., 0],
        (factored.slopes.T + sums[..., 1:]) * gp.inverse_lengths,
        np.maximum(variance, 0.0)[:, None] * factored.scales**2,
    ), Answers(
        trend_error + errors[..., 0],
        (rounding * np.abs(factored.slopes.T) + errors[..., 1:]) * gp.inverse_lengths,
        variance_error[:, None] * factored.scales**2,
    )


def _kernel_and_shifts(gp: NormalisedGp, queries: Array, rounding: float) -> tuple[Array, Array]:
    """The kernel and its gradient, (queries, points, 1 + inputs), and how much the positions' rounding changes them."""
    points = gp.factored.points
    query, point = (ca.SX.sym(name, points.shape[1]) for name in ("query", "point"))
    value = covariances(gp.factored.kernel, query, point.T)
    both = ca.densify(ca.vertcat(value, ca.gradient(value, query)))
    steps = ca.diag(rounding * (ca.fabs(query) + ca.fabs(point)))
    shifts = sum(ca.fabs(ca.substitute(both, query, query + ca.densify(step)) - both) for step in ca.horzsplit(steps))
    at_points = ca.Function("kernel", [query, point], [ca.vertcat(both, shifts)]).map(len(points))
    table = ca.DM(points.T)
    found = np.array([at_points(each, table).full().T for each in queries])
    return found[..., : both.numel()], found[..., both.numel() :]
