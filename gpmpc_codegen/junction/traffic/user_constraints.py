"""How well a run kept the user's own constraints, judged on what the plant did, and not on the controller's plan."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from gpmpc_codegen.arrays import Array, wrapped
from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.planning.user_problem import UNITS_IN_A_BOUND, UserProblem
from gpmpc_codegen.junction.runtime.interface import Output
from gpmpc_codegen.junction.traffic.closed_loop import Step

_TOLERANCE = 0.01 * UNITS_IN_A_BOUND  # of a constraint's scale: usually 1% of its bound
_TIME_TO_RECOVER = 3.0  # s, for a run that starts with a constraint broken


@dataclass(frozen=True)
class ConstraintScore:
    """Over one run or several."""

    name: str
    hard: bool
    runs_broken: int
    steps_broken: int
    largest_excess: float  # beyond a bound, in the constraint's own unit; 0 if it never was
    largest_excess_share: float | None  # of that bound. None for a bound of zero, or on position.

    @property
    def fails(self) -> bool:
        """A soft one may be broken at its price. That is reported, and fails nothing."""
        return self.hard and self.runs_broken > 0


def score_constraints(design: Design, steps: Sequence[Step[Output]]) -> list[ConstraintScore]:
    if (problem := design.problem) is None or not problem.constraints:
        return []
    function, series = problem.functions["constraints"], _series(design, problem, steps)
    given = np.array([series.get(name, np.zeros(len(steps))) for name in problem.symbols])
    outputs = (each.full().ravel() for each in function.map(len(steps)).call([given]))
    parts, scores = dict(zip(function.name_out(), outputs, strict=True)), []
    for each in problem.constraints:
        bounds = np.array([parts[f"{each.name}_{side}"] for side in each.sides])
        signs = np.array([[1.0 if side == "upper" else -1.0] for side in each.sides])
        excess = np.nan_to_num(signs * (parts[f"{each.name}_value"] - bounds), nan=np.inf, posinf=np.inf)
        broken = excess.max(axis=0) > _TOLERANCE
        first = min(int(np.argmin([*broken, False])), round(_TIME_TO_RECOVER / design.period), len(steps) - 1)
        excess, bounds = np.minimum(excess[:, first:], np.finfo(np.float32).max), bounds[:, first:]
        largest, bound = max(float(excess.max()), 0.0), abs(float(bounds.flat[excess.argmax()]))
        share = largest / bound if bound and not each.on_position else None
        count = int(broken[first:].sum())
        scores.append(ConstraintScore(each.name, each.price is None, min(count, 1), count, largest * each.scale, share))
    return scores


def _series(design: Design, problem: UserProblem, steps: Sequence[Step[Output]]) -> Mapping[str, Array]:
    """By the problem's symbols. A state that the plant does not have is taken as the controller estimates it."""
    rows = [
        vars(step.true_ego)
        | {"acceleration_command": step.reply.acceleration, "steering_rate": step.reply.steering_rate}
        | {**problem.defaults, **(step.request.parameters or {}), **step.reply.commands, **step.reply.states}
        | {name: step.true_states[name] for name in step.true_states.keys() & {"acceleration", *step.reply.states}}
        for step in steps
    ]
    series, route = {name: np.array([row[name] for row in rows]) for name in rows[0]}, design.route
    positions = np.column_stack([series["x"], series["y"]]) - problem.origin
    stations, offsets = route.curve.refine(positions, np.array([step.station for step in steps]))
    return series | {
        "x": positions[:, 0],
        "y": positions[:, 1],
        "station": stations,
        "offset": offsets,
        "heading_error": wrapped(series["heading"] - route.curve.interpolate(route.headings, stations)),
        "curvature": route.curve.interpolate(route.curve.curvatures, stations),
    }


def over_runs(runs: Sequence[Sequence[ConstraintScore]]) -> list[ConstraintScore]:
    def total(scores: Sequence[ConstraintScore]) -> ConstraintScore:
        worst = max(scores, key=lambda each: each.largest_excess)
        counts = sum(each.runs_broken for each in scores), sum(each.steps_broken for each in scores)
        return ConstraintScore(worst.name, worst.hard, *counts, worst.largest_excess, worst.largest_excess_share)

    return [total(scores) for scores in zip(*runs, strict=True)]


def failures(scores: Sequence[ConstraintScore]) -> list[str]:
    """Each completes the sentence "The ego ..."."""
    return [f"broke your hard constraint '{each.name}' by {each.largest_excess:.3g}" for each in scores if each.fails]
