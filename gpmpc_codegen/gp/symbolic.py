"""A GP as CasADi expressions."""

from collections.abc import Callable, Sequence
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
