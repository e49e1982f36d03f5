"""A model as a whole: its parts, the transforms that BoTorch puts around it, and its own answers.

A model's `forward` is the user's own code. So its modules are read, and the result is then compared with its answers.
It stays in its own precision throughout, since GPyTorch's jitter depends on that.
"""

import copy
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

import numpy as np
import torch
from gpytorch import kernels, likelihoods, means, models, settings, variational
from linear_operator.utils.errors import NanError, NotPSDError
from scipy.linalg import LinAlgError

from gpmpc_codegen.arrays import Array
from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.gp.agreement import FLOAT32, FLOAT64, Imported
from gpmpc_codegen.gp.fitted import FittedGp, with_outputs_unscaled
from gpmpc_codegen.gp.from_gpytorch.posteriors import exact_parts, variational_parts
from gpmpc_codegen.gp.from_gpytorch.priors import of_output, refusal
from gpmpc_codegen.progress import log

_TRANSFORMS = "input_transform", "outcome_transform"  # BoTorch's
_MOST_FACTORISED = 6000  # targets. For more, the model's answers come from its iterative solver, and are means only.
_TIGHT, _MOST_ITERATIONS = 1e-5, 4000  # of that solver

_FORWARD = (
    "It may have a forward that does more than apply its mean and its kernel. If so, transform the inputs and the "
    "targets outside the model."
)
_ROUNDING = " Or its own rounding is that large: train it in float64, or with more noise, or allow a larger error."


def read_model(model: Any, name: str, allowed: float) -> list[Imported]:
    if isinstance(model, models.IndependentModelList):
        return [found for member in model.models for found in read_model(member, name, allowed)]
    if not isinstance(_core(model), models.ExactGP | models.ApproximateGP):
        raise refusal(name, "is a", model, "an ExactGP, an ApproximateGP or an IndependentModelList")
    names = _mean_and_kernel(_core(model), name)
    try:
        with _copy_in_use(model) as used:
            core, is_exact = _core(used), isinstance(_core(used), models.ExactGP)
            mean, kernel = (core.get_submodule(each) for each in names)
            parts = _transformed((exact_parts if is_exact else variational_parts)(core, mean, kernel, name), used, name)
    except (LinAlgError, NotPSDError):
        raise GpmpcError(f"{name} has a covariance that is not positive definite. Give it more noise.") from None
    except NanError:
        raise GpmpcError(f"{name} has parameters or data that are not finite. Fit it again.") from None
    targets = core.train_targets.numel() if is_exact else 0
    is_rough = _like(model).dtype != torch.float64 or targets > _MOST_FACTORISED
    imported = Imported(
        parts,
        partial(_exact_answers, model, targets),
        FLOAT32 if is_rough else FLOAT64,
        _FORWARD + _ROUNDING * is_rough,
    )
    if targets > settings.max_cholesky_size.value() and settings.fast_computations.solves.on():
        return [_with_warning(imported, model, name, allowed)]
    return [imported]


def _core(model: Any) -> Any:
    """BoTorch's variational models hold GPyTorch's."""
    holds_one = _is_botorchs(model) and isinstance(getattr(model, "model", None), models.ApproximateGP)
    return model.model if holds_one else model


def _is_botorchs(model: Any) -> bool:
    return any(kind.__module__ == "botorch.models.model" for kind in type(model).__mro__)


def _like(model: Any) -> Any:
    """A tensor of the type, and on the device, that queries must have."""
    core = _core(model)
    if isinstance(core, models.ExactGP):
        return core.train_inputs[0]
    return next(value for key, value in core.state_dict().items() if key.endswith("inducing_points"))


def _mean_and_kernel(model: Any, name: str) -> tuple[str, str]:
    """Their names in the model."""
    children = {key: child for key, child in model.named_children() if not (_is_botorchs(model) and key in _TRANSFORMS)}
    for child in children.values():
        if not isinstance(
            child, means.Mean | kernels.Kernel | likelihoods.Likelihood | variational._VariationalStrategy
        ):
            raise refusal(name, "has a", child, "a model of one mean and one kernel")
    # A module that the model also keeps under a name of its own, to set its parameters, is a part of the whole one.
    whole = {
        key: child
        for key, child in children.items()
        if not any(child in other.modules() for other in children.values() if other is not child)
    }
    found = [[key for key, child in whole.items() if isinstance(child, kind)] for kind in (means.Mean, kernels.Kernel)]
    if list(map(len, found)) != [1, 1]:
        raise GpmpcError(f"{name} has {len(found[0])} means and {len(found[1])} kernels. Give it one module of each.")
    return found[0][0], found[1][0]


@contextmanager
def _copy_in_use(model: Any) -> Iterator[Any]:
    """A copy that is ready to predict. What a model has cached in use can be neither copied nor trusted."""
    caches: dict[int, Any] = {
        id(module._memoize_cache): {} for module in model.modules() if hasattr(module, "_memoize_cache")
    }
    modes = [(module, module.training) for module in model.modules()]
    try:
        with torch.no_grad(), settings.debug(False):
            yield copy.deepcopy(model, caches).train().eval()
    finally:  # the copy of an InducingPointKernel shares the original's likelihood
        for module, was_training in modes:
            module.training = was_training


def _transformed(parts: list[FittedGp], model: Any, name: str) -> list[FittedGp]:
    if not _is_botorchs(model):
        return parts
    from botorch.models.transforms import input as on_inputs
    from botorch.models.transforms import outcome as on_outcomes

    affine = on_inputs.Normalize, on_inputs.InputStandardize, on_inputs.AffineInputTransform
    for step in reversed(_steps(getattr(model, _TRANSFORMS[0], None))):
        if type(step) not in affine or step.reverse:
            raise refusal(name, "has the input transform", step, "Normalize, InputStandardize or AffineInputTransform")
        centre, lengths = np.zeros(inputs := parts[0].points.shape[1]), np.ones(inputs)
        among = step.indices.cpu().numpy() if hasattr(step, "indices") else slice(None)
        centre[among], lengths[among] = (of_output(each, 0, 1) for each in (step.offset, step.coefficient))
        parts = [part.after(centre, 1 / lengths) for part in parts]
    for step in reversed(_steps(getattr(model, _TRANSFORMS[1], None))):
        if type(step) is not on_outcomes.Standardize:
            raise refusal(name, "has the outcome transform", step, "Standardize, or none")
        centre, deviations = (
            np.resize(of_output(each, 0, each.dim()), len(parts)) for each in (step.means, step.stdvs)
        )
        parts = with_outputs_unscaled(parts, centre, 1 / deviations)
    return parts


def _steps(transform: Any) -> list[Any]:
    if isinstance(transform, torch.nn.ModuleDict):  # a chain
        return [step for each in transform.values() for step in _steps(each)]
    return [] if transform is None else [transform]


def _exact_answers(model: Any, targets: int, queries: Array) -> tuple[Array, Array | None]:
    """Without the approximations by which GPyTorch saves time, as far as memory allows."""
    with ExitStack() as stack:
        if targets > _MOST_FACTORISED:
            stack.enter_context(settings.eval_cg_tolerance(_TIGHT))
            stack.enter_context(settings.max_cg_iterations(_MOST_ITERATIONS))
        else:
            stack.enter_context(settings.fast_computations(False, False, False))
        return _answers(model, queries, with_variance=targets <= _MOST_FACTORISED)


def _answers(model: Any, queries: Array, with_variance: bool) -> tuple[Array, Array | None]:
    is_botorchs = _is_botorchs(model)
    skipping = settings.skip_posterior_variances(not with_variance and not is_botorchs)
    with _copy_in_use(model) as used, settings.min_variance(0.0, 0.0, 0.0), skipping:
        found = (used.posterior if is_botorchs else used)(torch.tensor(queries).to(_like(model)))
        by_task = is_botorchs or len(found.event_shape) == 2

        def rows(values: Any) -> Array:
            values = values.movedim(-2 if by_task else -1, 0)
            return values.reshape(len(queries), -1).double().cpu().numpy()

        return rows(found.mean), rows(found.variance) if with_variance else None


def _with_warning(imported: Imported, model: Any, name: str, allowed: float) -> Imported:
    """For a model whose own call ends an iterative solve early. The export is the posterior that this approximates."""

    def ask(queries: Array) -> tuple[Array, Array | None]:
        exact, variance = imported.ask(queries)
        differences = np.abs(_answers(model, queries, with_variance=False)[0] - exact).max(axis=0)
        if (differences > np.maximum(FLOAT32.of_range * np.ptp(exact, axis=0), allowed)).any():
            log.warning(
                "%s is exported as its exact posterior. Its own means are up to %.2g from that, since GPyTorch solves "
                "iteratively for more than %d targets. They agree if you call it under "
                "gpytorch.settings.fast_computations(solves=False).",
                *(name, differences.max(), settings.max_cholesky_size.value()),
            )
        return exact, variance

    return Imported(imported.parts, ask, imported.tolerance, imported.advice)
