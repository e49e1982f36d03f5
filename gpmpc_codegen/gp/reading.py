"""A user's fitted model, whichever library it is from."""

from typing import Any

import numpy as np

from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.gp.fitted import FittedGp

_LEAST_NOISE = 1e-6  # of the prior variance


def read_gps(model: Any, name: str = "The regressor") -> list[FittedGp]:
    """Their outputs, in order, are the model's. A list of models is one model with all of their outputs."""
    libraries = {kind.__module__.partition(".")[0] for kind in type(model).__mro__}
    if isinstance(model, list | tuple) and model:
        parts = [part for member in model for part in read_gps(member, name)]
    elif "gpytorch" in libraries:
        from gpmpc_codegen.gp.from_gpytorch import read_model

        parts = read_model(model, name)
    elif "sklearn" in libraries:
        from gpmpc_codegen.gp.from_scikit_learn import read_estimator

        parts = read_estimator(model, name)
    else:
        raise GpmpcError(f"{name} is a {type(model).__name__}. Pass a fitted GP from scikit-learn or GPyTorch.")
    if len({part.points.shape[1] for part in parts}) > 1:
        raise GpmpcError(f"{name} has GPs with different numbers of inputs. Give them all the same inputs.")
    if not all(np.isfinite(each).all() for part in parts for each in (part.points, part.weights, part.offset)):
        raise GpmpcError(f"{name} has parameters or data that are not finite. Fit it again.")
    return parts


def noise_advice(gp: FittedGp) -> str:
    """Empty unless the GP has next to no noise, which is scikit-learn's default and seldom meant."""
    if gp.data is None:
        return ""
    smooth = gp.kernel.smooth.diagonal(gp.points)
    if np.median((gp.kernel.diagonal(gp.points) - smooth + gp.data.nugget) / np.maximum(smooth, 1e-300)) > _LEAST_NOISE:
        return ""
    return (
        " It has next to no noise, so it swings wildly to pass through every training point. "
        "Add a WhiteKernel or raise alpha, and fit it again."
    )
