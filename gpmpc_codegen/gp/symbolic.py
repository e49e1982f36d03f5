"""A GP as CasADi expressions."""

from collections.abc import Callable, Sequence
from math import prod
from typing import Any

import casadi as ca
import numpy as np

from gpmpc_codegen.gp.fitted import FittedGp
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


def fitted_function(parts: Sequence[FittedGp]) -> ca.Function:
    """query -> mean, variance, each with a row for each output."""
    query = ca.SX.sym("query", parts[0].points.shape[1])
    means, variances = [], []
    for gp in parts:
        covariance = covariances(gp.kernel, query, ca.SX(gp.points))
        learned = ca.mtimes(ca.DM((gp.scales * gp.weights).T), covariance)
        means.append(ca.DM(gp.offset) + ca.mtimes(ca.DM(gp.slopes.T), query) + learned)
        lowered, raised = (
            ca.sumsqr(ca.mtimes(ca.sparsify(ca.DM(factor)), covariance[: factor.shape[1]])) if len(factor) else 0
            for factor in gp.variance_factors()
        )
        variances.append(ca.DM(gp.scales**2) * ca.fmax(prior_variance(gp.kernel, query) - lowered + raised, 0))
    return ca.Function("gp", [query], [ca.vertcat(*means), ca.vertcat(*variances)], ["query"], ["mean", "variance"])


def _column(values: Any, query: ca.SX, constant: Constant) -> ca.SX:
    """A value for each of the query's elements."""
    return ca.SX(ca.vertcat(*map(constant, np.broadcast_to(values, query.numel()).tolist())))
