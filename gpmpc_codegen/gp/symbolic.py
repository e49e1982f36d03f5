"""A user's fitted GP as expressions."""

from collections.abc import Sequence
from math import prod

import casadi as ca
import numpy as np

from gpmpc_codegen.gp.fitted import FittedGp
from gpmpc_codegen.gp.kernels import Factor, Kernel, Kind


def covariances(kernel: Kernel, query: ca.SX, points: ca.SX) -> ca.SX:
    """Between a query and each row of `points`."""
    rows = points.shape[0]

    def of(factor: Factor) -> ca.SX:
        if factor.kind is not Kind.DOT_PRODUCT:
            return factor.profile(ca.mtimes((ca.repmat(query.T, rows, 1) - points) ** 2, ca.DM(factor.precisions)), ca)
        centre = ca.DM(factor.centre * np.ones(query.numel()))
        return factor.profile(ca.mtimes(points - ca.repmat(centre.T, rows, 1), factor.precisions * (query - centre)))

    terms = (prod(map(of, term.factors), start=term.variance) for term in kernel.smooth.terms)
    return ca.cse(sum(terms, ca.SX.zeros(rows)))


def prior_variance(kernel: Kernel, query: ca.SX) -> ca.SX:
    def of(factor: Factor) -> ca.SX:
        return factor.profile(ca.dot(ca.SX(factor.precisions), (query - factor.centre) ** 2))

    varying = ([of(each) for each in term.factors if each.kind is Kind.DOT_PRODUCT] for term in kernel.terms)
    return sum(
        (prod(factors, start=term.variance) for factors, term in zip(varying, kernel.terms, strict=True)), ca.SX(0)
    )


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
