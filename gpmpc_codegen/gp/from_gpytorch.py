"""GPyTorch's exact and variational GPs, in float64. The variance is that of `model(x)`, without the likelihood's noise.

A model's `forward` is the user's own code. So its modules are read, and the result is then checked against it.
"""

import copy
from functools import reduce
from operator import add, mul
from typing import Any

import gpytorch
import numpy as np
import torch
from gpytorch import kernels, likelihoods, means, models, variational
from scipy.linalg import LinAlgError, cholesky, solve_triangular

from gpmpc_codegen.arrays import Array, Indices, evenly_chosen
from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.gp.fitted import FittedGp, TrainingData
from gpmpc_codegen.gp.kernels import Kernel, Kind

_CHECKED_POINTS = 16
_AGREEMENT = 1e-6  # relative. GPyTorch finds a distance from squares, so Matern 1/2 has only half of its digits.


def read_model(model: Any, name: str) -> list[FittedGp]:
    if isinstance(model, models.IndependentModelList):
        return [part for member in model.models for part in read_model(member, name)]
    if not isinstance(model, models.ExactGP | models.ApproximateGP):
        raise _refusal(name, "is a", model, "an ExactGP, an ApproximateGP or an IndependentModelList")
    # What a model has cached in use can be neither copied nor trusted.
    caches: dict[int, Any] = {
        id(module._memoize_cache): {} for module in model.modules() if hasattr(module, "_memoize_cache")
    }
    model = copy.deepcopy(model, caches).double().cpu().train().eval()
    mean, kernel = _modules(model, name)
    try:
        with torch.no_grad(), gpytorch.settings.debug(False):
            parts = (_exact if isinstance(model, models.ExactGP) else _variational)(model, mean, kernel, name)
    except LinAlgError:
        raise GpmpcError(f"{name} has a covariance that is not positive definite. Give it more noise.") from None
    return parts


def _refusal(name: str, verb: str, what: Any, known: str) -> GpmpcError:
    return GpmpcError(f"{name} {verb} {type(what).__name__}, which cannot be exported. Use {known}.")


def _modules(model: Any, name: str) -> tuple[Any, Any]:
    known = means.Mean, kernels.Kernel, likelihoods.Likelihood, variational._VariationalStrategy
    for module in model.children():
        if not isinstance(module, known):
            raise _refusal(name, "has a", module, "a model of one mean and one kernel")
    found = [[child for child in model.children() if isinstance(child, kind)] for kind in known[:2]]
    # A kernel that the model also keeps under a name of its own, to set its parameters, is a part of the whole one.
    whole = [
        candidate
        for candidate in found[1]
        if not any(candidate in other.modules() for other in found[1] if other is not candidate)
    ]
    if (len(found[0]), len(whole)) != (1, 1):
        raise GpmpcError(f"{name} has {len(found[0])} means and {len(whole)} kernels. Give it one module of each.")
    return found[0][0], whole[0]


def _of(tensor: Any, output: int, rank: int) -> Array:
    """One output's part of a tensor that has `rank` axes of its own, and perhaps a batch of outputs before them."""
    values = tensor.detach().numpy()
    batch = values.reshape(-1, *values.shape[values.ndim - rank :])
    return batch[output if len(batch) > 1 else 0]


def _kernel(kernel: Any, output: int, inputs: int, among: Indices, name: str, chooses: bool = True) -> Kernel:
    """`among` are the inputs that reach it. A ScaleKernel has already chosen its base's `active_dims`."""
    kind = type(kernel)
    if chooses and kernel.active_dims is not None:
        among = among[kernel.active_dims.numpy()]

    def spread(values: Array | float) -> Array:
        return np.bincount(among, np.broadcast_to(values, len(among)), minlength=inputs).astype(float)

    if kind is kernels.ScaleKernel:
        base = _kernel(kernel.base_kernel, output, inputs, among, name, chooses=False)
        return Kernel.constant(float(_of(kernel.outputscale, output, 0))) * base
    if kind in (kernels.AdditiveKernel, kernels.ProductKernel):
        parts = (_kernel(part, output, inputs, among, name) for part in kernel.kernels)
        return reduce(add if kind is kernels.AdditiveKernel else mul, parts)
    if kind is kernels.ConstantKernel:
        return Kernel.constant(float(_of(kernel.constant, output, 0)))
    if kind is kernels.LinearKernel:
        return Kernel.of(Kind.DOT_PRODUCT, spread(_of(kernel.variance, output, 1)))
    if kind is kernels.PolynomialKernel:
        return Kernel.of(Kind.DOT_PRODUCT, spread(1.0), float(_of(kernel.offset, output, 0))) ** int(kernel.power)
    if kind not in (kernels.RBFKernel, kernels.MaternKernel, kernels.RQKernel):
        known = "sums and products of Scale, RBF, Matern, RQ, Linear, Polynomial and Constant kernels"
        raise _refusal(name, "uses the kernel", kernel, known)
    precisions = spread(_of(kernel.lengthscale, output, 1) ** -2)
    if kind is kernels.RQKernel:
        return Kernel.of(Kind.RATIONAL_QUADRATIC, precisions, float(_of(kernel.alpha, output, 0)))
    return (
        Kernel.of(Kind.RBF, precisions) if kind is kernels.RBFKernel else Kernel.of(Kind.MATERN, precisions, kernel.nu)
    )


def _trend(mean: Any, output: int, inputs: int, name: str) -> tuple[Array, Array]:
    """The offset (1,) and the slopes (inputs, 1)."""
    kind, level = type(mean), np.zeros((inputs, 1))
    if kind is means.ZeroMean:
        return np.zeros(1), level
    if kind is means.ConstantMean:
        return _of(mean.constant, output, 0).reshape(1), level
    if kind is means.LinearMean:
        return np.zeros(1) if mean.bias is None else _of(mean.bias, output, 1), _of(mean.weights, output, 2)
    raise _refusal(name, "uses the mean", mean, "ZeroMean, ConstantMean or LinearMean")


def _priors(
    model: Any, mean: Any, kernel: Any, points: Any, count: int, name: str
) -> list[tuple[Kernel, Array, Array]]:
    """Each output's kernel, offset and slopes."""
    inputs = points.shape[-1]
    priors = [
        (_kernel(kernel, output, inputs, np.arange(inputs), name), *_trend(mean, output, inputs, name))
        for output in range(count)
    ]
    some = _of(points, 0, 2)[evenly_chosen(points.shape[-2], _CHECKED_POINTS)]
    found = model.forward(torch.as_tensor(some))
    by_task = isinstance(found, gpytorch.distributions.MultitaskMultivariateNormal)
    for output, (covariance, offset, slopes) in enumerate(priors):
        prior = found[..., output] if by_task else found
        pairs = (_of(prior.mean, output, 1), (offset + some @ slopes)[:, 0])
        for theirs, ours in (pairs, (_of(prior.covariance_matrix, output, 2), covariance(some, some))):
            if theirs.shape != ours.shape or np.abs(theirs - ours).max() > _AGREEMENT * (1e-6 + np.abs(ours).max()):
                raise GpmpcError(
                    f"{name}, a {type(model).__name__}, has a forward that does more than apply its mean and its "
                    "kernel, which cannot be exported. Transform the inputs before they reach the model."
                )
    return priors


def _noise(likelihood: Any, output: int, count: int, name: str) -> Array:
    kind = type(likelihood)
    if kind in (likelihoods.GaussianLikelihood, likelihoods.FixedNoiseGaussianLikelihood):
        return _of(likelihood.noise, output, 1) * np.ones(count)
    if kind is likelihoods.MultitaskGaussianLikelihood and likelihood.rank == 0:
        task_noise = float(likelihood.task_noises[output]) if likelihood.has_task_noise else 0.0
        return np.full(count, task_noise + (float(likelihood.noise) if likelihood.has_global_noise else 0.0))
    raise _refusal(name, "uses the likelihood", likelihood, "a Gaussian one, with no noise that outputs share")


def _exact(model: Any, mean: Any, kernel: Any, name: str) -> list[FittedGp]:
    if not model.train_inputs or len(model.train_inputs) > 1:
        raise GpmpcError(f"{name} must have one tensor of training inputs. Give it that with set_train_data.")
    inputs, targets = model.train_inputs[0], model.train_targets
    if isinstance(model.likelihood, likelihoods.MultitaskGaussianLikelihood):
        targets = targets.mT
    parts = []
    for output, (covariance, offset, slopes) in enumerate(
        _priors(model, mean, kernel, inputs, targets[..., 0].numel(), name)
    ):
        points = _of(inputs, output, 2)
        departures = _of(targets, output, 1)[:, None] - offset - points @ slopes
        data = TrainingData(departures, _noise(model.likelihood, output, len(points), name))
        parts.append(
            FittedGp(covariance, points, *data.solved(covariance, points), offset, slopes, np.ones(1), data=data)
        )
    return parts


def _variational(model: Any, mean: Any, kernel: Any, name: str) -> list[FittedGp]:
    strategy = model.variational_strategy
    if type(strategy) is variational.IndependentMultitaskVariationalStrategy:
        strategy = strategy.base_variational_strategy
    if type(strategy) not in (variational.VariationalStrategy, variational.UnwhitenedVariationalStrategy):
        known = "VariationalStrategy or UnwhitenedVariationalStrategy, alone or in an IndependentMultitask one"
        raise _refusal(name, "uses the", strategy, known)
    if not strategy.variational_params_initialized.item():
        raise GpmpcError(f"{name} has not been fitted. Train it first.")
    belief, jitter = strategy.variational_distribution, float(strategy.jitter_val)
    priors = _priors(model, mean, kernel, strategy.inducing_points, belief.mean[..., 0].numel(), name)
    parts = []
    for output, (covariance, offset, slopes) in enumerate(priors):
        points, values = _of(strategy.inducing_points, output, 2), _of(belief.mean, output, 1)[:, None]
        root = cholesky(covariance(points, points) + jitter * np.eye(len(points)), lower=True)
        spread = np.zeros((len(points), 1))
        if isinstance(belief, gpytorch.distributions.MultivariateNormal):
            spread = _of(belief.lazy_covariance_matrix.cholesky().to_dense(), output, 2)
        if type(strategy) is variational.VariationalStrategy:
            covariance += Kernel.constant(jitter, white=True)
        else:
            values, spread = (
                solve_triangular(root, each, lower=True) for each in (values - offset - points @ slopes, spread)
            )
        weights = solve_triangular(root.T, values)
        parts.append(FittedGp(covariance, points, root, weights, offset, slopes, np.ones(1), spread))
    return parts
