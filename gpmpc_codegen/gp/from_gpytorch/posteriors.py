"""Each kind of GPyTorch's posteriors, as a `FittedGp` for each output."""

from typing import Any

import gpytorch
import numpy as np
from gpytorch import kernels, likelihoods, variational
from linear_operator.utils.cholesky import psd_safe_cholesky
from scipy.linalg import cho_solve, cholesky, eigh, solve_triangular

from gpmpc_codegen.arrays import Array
from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.gp.fitted import FittedGp, TrainingData
from gpmpc_codegen.gp.from_gpytorch.priors import kernel_of, of_output, refusal, trend_of
from gpmpc_codegen.gp.kernels import Kernel


def exact_parts(model: Any, mean: Any, kernel: Any, name: str) -> list[FittedGp]:
    if not model.train_inputs or len(model.train_inputs) > 1:
        raise GpmpcError(f"{name} must have one tensor of training inputs. Give it that with set_train_data.")
    inputs, targets = model.train_inputs[0], model.train_targets
    if isinstance(model.likelihood, likelihoods.MultitaskGaussianLikelihood):
        targets = targets.mT
    if not (
        inputs.isfinite().all()
        and targets.isfinite().all()
        and all(each.isfinite().all() for each in model.parameters())
    ):
        raise GpmpcError(f"{name} has parameters or data that are not finite. Fit it again.")
    outputs, width = range(targets[..., 0].numel()), inputs.shape[-1]
    trends = [trend_of(mean, output, width, name) for output in outputs]
    points = [of_output(inputs, output, 2) for output in outputs]
    departures = [
        of_output(targets, output, 1)[:, None] - offset - points[output] @ slopes
        for output, (offset, slopes) in enumerate(trends)
    ]
    if type(kernel) is kernels.MultitaskKernel:
        return _coregionalised(kernel, model.likelihood, points[0], np.hstack(departures), trends, name)
    parts = []
    for output, (seen, trend) in enumerate(zip(points, trends, strict=True)):
        data = TrainingData(departures[output], _noise(model.likelihood, output, len(seen), name))
        if type(kernel) is kernels.InducingPointKernel:
            parts.append(_sparse(kernel, output, seen, data, trend, name))
        else:
            covariance = kernel_of(kernel, output, width, np.arange(width), name)
            parts.append(FittedGp(covariance, seen, *data.solved(covariance, seen), *trend, np.ones(1), data=data))
    return parts


def variational_parts(model: Any, mean: Any, kernel: Any, name: str) -> list[FittedGp]:
    strategy = model.variational_strategy
    if type(strategy) is variational.IndependentMultitaskVariationalStrategy:
        strategy = strategy.base_variational_strategy
    if type(strategy) not in (variational.VariationalStrategy, variational.UnwhitenedVariationalStrategy):
        known = "VariationalStrategy or UnwhitenedVariationalStrategy, alone or in an IndependentMultitask one"
        raise refusal(name, "uses the", strategy, known)
    if not strategy.variational_params_initialized.item():
        raise GpmpcError(f"{name} has not been fitted. Train it first.")
    if not all(each.isfinite().all() for each in model.parameters()):
        raise GpmpcError(f"{name} has parameters or data that are not finite. Fit it again.")
    belief, jitter = strategy.variational_distribution, float(strategy.jitter_val)
    parts, width = [], strategy.inducing_points.shape[-1]
    for output in range(belief.mean[..., 0].numel()):
        covariance = kernel_of(kernel, output, width, np.arange(width), name)
        offset, slopes = trend_of(mean, output, width, name)
        points, values = of_output(strategy.inducing_points, output, 2), of_output(belief.mean, output, 1)[:, None]
        root = cholesky(covariance(points, points) + jitter * np.eye(len(points)), lower=True)
        spread = np.zeros((len(points), 1))
        if isinstance(belief, gpytorch.distributions.MultivariateNormal):
            spread = of_output(belief.lazy_covariance_matrix.cholesky().to_dense(), output, 2)
        if type(strategy) is variational.VariationalStrategy:
            covariance += Kernel.constant(jitter, white=True)
        else:
            values, spread = (
                solve_triangular(root, each, lower=True) for each in (values - offset - points @ slopes, spread)
            )
        weights = solve_triangular(root.T, values)
        parts.append(FittedGp(covariance, points, root, weights, offset, slopes, np.ones(1), spread))
    return parts


def _noise(likelihood: Any, output: int, count: int, name: str) -> Array:
    kind = type(likelihood)
    if kind in (likelihoods.GaussianLikelihood, likelihoods.FixedNoiseGaussianLikelihood):
        return of_output(likelihood.noise, output, 1) * np.ones(count)
    if kind is likelihoods.MultitaskGaussianLikelihood and likelihood.rank == 0:
        return np.full(count, _task_noise(likelihood)[output, output])
    raise refusal(name, "uses the likelihood", likelihood, "a Gaussian one, with no noise that outputs share")


def _task_noise(likelihood: Any) -> Array:
    """The covariance of the noise: (outputs, outputs)."""
    noise = np.eye(likelihood.num_tasks) * (float(likelihood.noise) if likelihood.has_global_noise else 0.0)
    if not likelihood.has_task_noise:
        return noise
    if likelihood.rank == 0:
        return noise + np.diag(of_output(likelihood.task_noises, 0, 1))
    return noise + of_output(likelihood.task_noise_covar, 0, 2)


def _sparse(
    kernel: Any, output: int, seen: Array, data: TrainingData, trend: tuple[Array, Array], name: str
) -> FittedGp:
    """A linear regression on the features root^-1 k. What they leave of the prior variance counts as noise."""
    if kernel.active_dims is not None:
        raise GpmpcError(f"{name} has active_dims on its InducingPointKernel. Set them on its base kernel instead.")
    covariance = kernel_of(kernel.base_kernel, output, seen.shape[1], np.arange(seen.shape[1]), name)
    points = of_output(kernel.inducing_points, output, 2)
    # In the model's own precision, which decides whether this gets a jitter.
    root = of_output(psd_safe_cholesky(kernel.base_kernel(kernel.inducing_points).to_dense()), output, 2)
    features, noise = solve_triangular(root, covariance(points, seen), lower=True), data.nugget
    if gpytorch.settings.sgpr_diagonal_correction.on():
        noise = noise + np.maximum(covariance.diagonal(seen) - np.sum(features**2, axis=0), 0.0)
    precision_root = cholesky(np.eye(len(points)) + features / noise @ features.T)
    weights = solve_triangular(root.T, cho_solve((precision_root, False), features / noise @ data.targets))
    spread = solve_triangular(precision_root, np.eye(len(points)))
    return FittedGp(covariance, points, root, weights, *trend, np.ones(1), spread, fitted_on=seen)


def _coregionalised(
    kernel: Any, likelihood: Any, points: Array, departures: Array, trends: list[tuple[Array, Array]], name: str
) -> list[FittedGp]:
    """Each output's own posterior, given the data of all. The covariance between outputs is not kept.

    With B the tasks' covariance and D the noise's, V' B V = diag(gains) and V' D V = I. So the outputs times V are
    independent GPs, with the kernels gains k and a noise of one. All of them are diagonal in K's eigenvectors.
    """
    if type(likelihood) is not likelihoods.MultitaskGaussianLikelihood:
        raise refusal(name, "uses the likelihood", likelihood, "a MultitaskGaussianLikelihood with a MultitaskKernel")
    width = points.shape[1]
    among = np.arange(width) if kernel.active_dims is None else kernel.active_dims.cpu().numpy()
    base = kernel_of(kernel.data_covar_module, 0, width, among, name, chooses=False)
    tasks = of_output(kernel.task_covar_module.covar_matrix.to_dense(), 0, 2)
    gains, unmixing = eigh(tasks, _task_noise(likelihood))
    values, vectors = eigh(base(points, points))
    mixing, shrinking = np.linalg.inv(unmixing), gains / (1 + np.maximum(values, 0.0)[:, None] * gains)
    weights = vectors @ (shrinking * (vectors.T @ departures @ unmixing)) @ mixing
    explained = (shrinking * gains) @ mixing**2
    parts = []
    for output, (variance, trend) in enumerate(zip(tasks.diagonal().tolist(), trends, strict=True)):
        root = variance * cholesky(vectors / explained[:, output] @ vectors.T, lower=True)
        own_weights = weights[:, [output]] / variance
        parts.append(FittedGp(Kernel.constant(variance) * base, points, root, own_weights, *trend, np.ones(1)))
    return parts
