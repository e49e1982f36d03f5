"""A GP's posterior as expressions."""

import casadi as ca

from gpmpc_codegen.arrays import Array
from gpmpc_codegen.junction.prediction.gp import Posterior


def posterior_function(gp: Posterior, shift: Array | float = 0.0) -> ca.Function:
    """query -> mean (outputs), variance (with the noise), gradient of the mean (outputs, inputs).

    `shift` is taken off the query first.
    """
    query = ca.SX.sym("query", gp.inducing_points.shape[1])
    apart = ca.repmat((query - shift).T, len(gp), 1) - gp.inducing_points
    terms = zip(gp.kernel.variances, gp.kernel.inverse_lengths, strict=True)
    covariance = sum(variance * ca.exp(-0.5 * (apart**2 @ ca.DM(scale**2))) for variance, scale in terms)
    mean = gp.offset + ca.DM(gp.weights).T @ covariance
    explained = ca.sumsqr(ca.sparsify(ca.DM(gp.factor)) @ covariance)
    variance = gp.noise + ca.fmax(gp.kernel.prior_variance - explained, 0)
    outputs = [mean, variance, ca.jacobian(mean, query)]
    return ca.Function("gp", [query], outputs, ["query"], ["mean", "variance", "gradient"])
