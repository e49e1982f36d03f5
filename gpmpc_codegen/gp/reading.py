"""A user's fitted model, whichever library it is from, and the queries that go with it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gpmpc_codegen.arrays import Array
from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.gp.agreement import Imported, require_agreement
from gpmpc_codegen.gp.fitted import FittedGp

_LEAST_NOISE = 1e-6  # of the prior variance


def read_gps(model: Any, name: str = "The regressor", allowed: float = 0.0, queries: Any = None) -> list[FittedGp]:
    """Their outputs, in order, are the model's. A list of models is one model with all of their outputs.

    Each is compared with the model's own answers, also at some of the `queries`. Beyond the model's own rounding, they
    may differ by `allowed`. Named inputs are put in the order of the first model that has names.
    """
    members = _members(model, name, allowed)
    if len(widths := {part.points.shape[1] for member in members for part in member.parts}) > 1:
        raise GpmpcError(f"{name} has GPs with different numbers of inputs. Give them all the same inputs.")
    names = next(filter(None, (member.parts[0].input_names for member in members)), ())
    inputs, parts = widths.pop(), []
    rows = None if queries is None else read_queries(queries, names, inputs)
    for member in members:
        its_names = member.parts[0].input_names or names
        if sorted(its_names) != sorted(names):
            raise GpmpcError(
                f"{name} has one GP of the columns {', '.join(names)}, and one of {', '.join(its_names)}. Fit all on "
                "the same table. A ColumnTransformer can then choose the columns for each."
            )
        columns = np.array([names.index(each) for each in its_names] if names else range(inputs))
        require_agreement(member, name, allowed, None if rows is None else rows[:, columns])
        parts += [replace(part.on_columns(columns, inputs), input_names=names) for part in member.parts]
    return parts


def read_queries(queries: Any, names: Sequence[str], inputs: int) -> Array:
    """If the table and the GP both have names for their columns, they are matched by those."""
    header = _header(queries)
    if names and header and (missing := [each for each in names if header.count(each) != 1]):
        raise GpmpcError(
            f"queries has the columns {', '.join(header)}, and must have one named '{missing[0]}'. The regressor was "
            f"fitted on {', '.join(names)}."
        )
    try:
        rows = np.asarray(np.column_stack([queries[each] for each in names]) if names and header else queries, float)
    except (TypeError, ValueError):
        rows = np.zeros(0)
    rows = rows[:, None] if rows.ndim == inputs == 1 else rows
    if rows.ndim != 2 or rows.shape[1] != inputs or not len(rows) or not np.isfinite(rows).all():
        raise GpmpcError(f"queries must be a table of finite numbers, with a column for each of the {inputs} inputs.")
    return rows


def _header(table: Any) -> list[str]:
    """The names in a table of pandas, Polars or Arrow, or in a structured array. Numbers are no names."""
    fields = getattr(getattr(table, "dtype", None), "names", None) or ()
    labels = getattr(table, "column_names", getattr(table, "columns", fields))
    return [label for label in labels if isinstance(label, str)]


def _members(model: Any, name: str, allowed: float) -> list[Imported]:
    libraries = {kind.__module__.partition(".")[0] for kind in type(model).__mro__}
    if isinstance(model, list | tuple) and model:
        return [member for each in model for member in _members(each, name, allowed)]
    if libraries & {"gpytorch", "botorch"}:
        from gpmpc_codegen.gp.from_gpytorch.models import read_model

        return read_model(model, name, allowed)
    if "sklearn" in libraries:
        from gpmpc_codegen.gp.from_scikit_learn import read_estimator

        return [read_estimator(model, name, allowed)]
    raise GpmpcError(f"{name} is a {type(model).__name__}. Pass a fitted GP from scikit-learn, GPyTorch or BoTorch.")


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
