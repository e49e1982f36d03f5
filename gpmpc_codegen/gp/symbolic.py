"""A GP as CasADi expressions."""

from collections.abc import Callable, Mapping, Sequence
from math import prod
from typing import Any

import casadi as ca
import numpy as np

from gpmpc_codegen.arrays import Array
from gpmpc_codegen.gp.factored import FactoredGp
from gpmpc_codegen.gp.kernels import Factor, Kernel, Kind

Constant = Callable[[float], Any]  # what stands for a hyperparameter in an expression: itself, or a symbol


def covariances(kernel: Kernel, query: ca.SX, points: ca.SX, constant: Constant = float) -> ca.SX:
    """Between a query and each row of `points`."""
    rows = points.shape[0]

    def of(factor: Factor) -> ca.SX:
        precisions = _column(factor.precisions, query, constant)
        if factor.kind is not Kind.DOT_PRODUCT:
            return factor.profile(ca.mtimes((ca.repmat(query.T, rows, 1) - points) ** 2, precisions), ca, constant)
        centre = _column(factor.centre, query, constant)
        total = ca.mtimes(points - ca.repmat(centre.T, rows, 1), precisions * (query - centre))
        return factor.profile(total, ca, constant)

    terms = (prod(map(of, term.factors), start=constant(term.variance)) for term in kernel.smooth.terms)
    return ca.cse(sum(terms, ca.SX.zeros(rows)))


def total_and_direction(factor: Factor, query: ca.SX, point: ca.SX, constant: Constant) -> tuple[ca.SX, ca.SX]:
    """The sum that the factor is a function of, and a vector along the factor's gradient in the query."""
    precisions = _column(factor.precisions, query, constant)
    if factor.kind is Kind.DOT_PRODUCT:
        centre = _column(factor.centre, query, constant)
        direction = precisions * (point - centre)
        return ca.dot(direction, query - centre), direction
    direction = precisions * (apart := point - query)
    return ca.dot(direction, apart), direction


def covariance_and_gradient(
    kernel: Kernel, query: ca.SX, point: ca.SX, constant: Constant, known_totals: Mapping[Factor, ca.SX]
) -> tuple[ca.SX, list[tuple[ca.SX, ca.SX]]]:
    """Between a query and one point. The gradient in the query is the sum of the pairs' products: scalar, vector."""

    def of(factor: Factor) -> tuple[ca.SX, ca.SX | int, ca.SX]:
        total, direction = total_and_direction(factor, query, point, constant)
        total = known_totals.get(factor, total)
        slope = 1 if factor.kind is Kind.DOT_PRODUCT else factor.decline(total, ca, constant)
        return factor.profile(total, ca, constant), slope, direction

    value, gradient = ca.SX(0), list[tuple[ca.SX, ca.SX]]()
    for term in kernel.smooth.terms:
        factors = [of(factor) for factor in term.factors]
        values = [each for each, _, _ in factors]
        value += prod(values, start=constant(term.variance))
        for number, (_, slope, direction) in enumerate(factors):
            scalar = prod([*values[:number], slope, *values[number + 1 :]], start=constant(term.variance))
            alike = next((at for at, (_, other) in enumerate(gradient) if ca.is_equal(other, direction, 2)), None)
            if alike is None:
                gradient.append((scalar, direction))
            else:
                gradient[alike] = gradient[alike][0] + scalar, direction
    return value, gradient


def prior_variance(kernel: Kernel, query: ca.SX, constant: Constant = float) -> ca.SX:
    def of(factor: Factor) -> ca.SX:
        precisions, centre = (_column(each, query, constant) for each in (factor.precisions, factor.centre))
        return factor.profile(ca.dot(precisions, (query - centre) ** 2), ca, constant)

    total = ca.SX(0)
    for term in kernel.terms:
        varying = (of(factor) for factor in term.factors if factor.kind is Kind.DOT_PRODUCT)
        total += prod(varying, start=constant(term.variance))
    return total


def gp_function(parts: Sequence[FactoredGp]) -> ca.Function:
    """query -> mean, variance, each with a row for each output."""
    query = ca.SX.sym("query", parts[0].points.shape[1])
    means, variances = zip(*(_predicted(gp, query) for gp in parts), strict=True)
    return ca.Function("gp", [query], [ca.vertcat(*means), ca.vertcat(*variances)], ["query"], ["mean", "variance"])


def gp_function_with_gradient(gp: FactoredGp, shift: Array | float = 0.0) -> ca.Function:
    """query -> mean, variance, and the mean's gradient (outputs, inputs). `shift` is taken off the query first.

    Its outputs all have one scale, so one variance stands for them all.
    """
    query = ca.SX.sym("query", gp.points.shape[1])
    mean, variance = _predicted(gp, query - shift)
    outputs = [mean, variance[0], ca.jacobian(mean, query)]
    return ca.Function("gp", [query], outputs, ["query"], ["mean", "variance", "gradient"])


def _predicted(gp: FactoredGp, query: ca.SX) -> tuple[ca.SX, ca.SX]:
    covariance, left = covariances(gp.kernel, query, ca.SX(gp.points)), prior_variance(gp.kernel.smooth, query)
    learned = ca.mtimes(ca.DM((gp.scales * gp.weights).T), covariance)
    for sign, factor in gp.signed_factors:
        left += sign * ca.sumsqr(ca.mtimes(ca.sparsify(ca.DM(factor)), covariance[: factor.shape[1]]))
    return (
        ca.DM(gp.offset) + ca.mtimes(ca.DM(gp.slopes.T), query) + learned,
        ca.DM(gp.scales**2) * (prior_variance(gp.kernel.white, query) + ca.fmax(left, 0)),
    )


def _column(values: Any, query: ca.SX, constant: Constant) -> ca.SX:
    """A value for each of the query's elements."""
    return ca.SX(ca.vertcat(*map(constant, np.broadcast_to(values, query.numel()).tolist())))
