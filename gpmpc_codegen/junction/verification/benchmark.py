"""The solvers and the predictors side by side, on the same problems.

The contenders take turns, round after round, and each step's time is the least over the rounds. So a busy moment of
the machine favours no one.
"""

import time
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from gpmpc_codegen.arrays import Array
from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.prediction.gp import Posterior, Regression
from gpmpc_codegen.junction.prediction.paper import PaperPredictor, roll_out
from gpmpc_codegen.junction.prediction.regressors import to_regressor
from gpmpc_codegen.junction.runtime.controller import Probe, Problem
from gpmpc_codegen.junction.symbolic.ocp import make_ocp
from gpmpc_codegen.junction.verification.against_reference import CONVERGED
from gpmpc_codegen.junction.verification.equivalence import Trace, replay
from gpmpc_codegen.progress import counted
from gpmpc_codegen.verification.nlp_solver import NlpSolver

_PEERS = ("ipopt", "fatrop")
_TUNED_TOLERANCE = 1e-6
_ROUNDS = 3
_EVERY_NTH_PREDICTION = 4


@dataclass(frozen=True, eq=False)
class Solved:
    seconds: Array
    error: float  # of the first input, against tightly converged IPOPT
    failures: int


@dataclass(frozen=True, eq=False)
class Race:
    solvers: dict[str, Solved]
    steps: dict[str, Array]  # for each backend: (steps, 2), prediction and solve
    predictions: dict[str, Array]


def race(design: Design, trace: Trace, backends: Mapping[str, Probe]) -> Race:
    ocp = make_ocp(design)
    solvers: dict[str, Callable[[Problem], tuple[Problem | None, float]]] = {
        **{name: partial(_solve_compiled, probe) for name, probe in backends.items()},
        **{name: NlpSolver(ocp, name, CONVERGED, "solution").solve for name in _PEERS},
        **{f"{name}-tuned": NlpSolver(ocp, name, _TUNED_TOLERANCE, "multipliers").solve for name in _PEERS},
    }
    rounds: dict[str, list[Sequence[float]]] = defaultdict(list)
    solutions, steps = {}, defaultdict(list)
    with threadpool_limits(1):
        for _ in counted(range(_ROUNDS), "Timing the solvers"):
            for name, solve in solvers.items():
                solutions[name], seconds = zip(*map(solve, trace.posed), strict=True)
                rounds[name].append(seconds)
            for name, probe in backends.items():
                steps[name].append(replay(probe, trace)[1])
        whole = {name: np.min(runs, axis=0) for name, runs in steps.items()}
        chosen = [index for index, step in enumerate(trace.steps) if step.reply.predictions][::_EVERY_NTH_PREDICTION]
        predictions = {name: seconds[chosen, 0] for name, seconds in whole.items()}
        predictions["scikit-learn"] = _scikit_learn_seconds(design, trace, chosen)
        judge = NlpSolver(ocp, "ipopt", CONVERGED)
        truth = [judge.solve(problem)[0] for problem in trace.posed]
    return Race({name: _solved(rounds[name], solutions[name], truth) for name in solvers}, whole, predictions)


def _solve_compiled(probe: Probe, problem: Problem) -> tuple[Problem | None, float]:
    solution, seconds, _ = probe.solve(problem)
    return solution, seconds


def _solved(
    rounds: list[Sequence[float]], solutions: Sequence[Problem | None], truth: Sequence[Problem | None]
) -> Solved:
    errors = [
        np.abs(solution.inputs[0, :2] - best.inputs[0, :2]).max()
        for solution, best in zip(solutions, truth, strict=True)
        if solution and best
    ]
    return Solved(
        np.min(rounds, axis=0), float(max(errors, default=0.0)), sum(solution is None for solution in solutions)
    )


class _ScikitLearnGp:
    """Stands in for a `Posterior` in the rollout. scikit-learn has no gradient, so that comes from the closed form."""

    def __init__(self, regression: Regression) -> None:
        self._regressor, self._offset = to_regressor(regression), regression.offset
        self.gradient = regression.exact().gradient

    def predict(self, queries: Array) -> tuple[Array, Array]:
        mean, deviation = self._regressor.predict(queries, return_std=True)
        return self._offset + mean[:, None], deviation**2


def _scikit_learn_seconds(design: Design, trace: Trace, chosen: Sequence[int]) -> Array:
    """The paper's rollout of every active intention, through the uncompressed regressors."""
    predictor = design.model.predictor
    if not isinstance(predictor, PaperPredictor):
        return np.empty(0)
    gps: dict[tuple[str, str], list[Posterior]] = {
        (each.movement.approach, each.movement.intention): list(map(_ScikitLearnGp, each.regressions))  # type: ignore[arg-type]
        for each in predictor.fields
    }

    def seconds(index: int) -> float:
        began = time.perf_counter()
        for each in trace.steps[index].reply.predictions:
            if each.mean is not None:
                roll_out(
                    gps[each.approach, each.intention],
                    each.mean[:1] - design.model.origin,
                    design.horizon,
                    design.period,
                )
        return time.perf_counter() - began

    return np.min([[seconds(index) for index in chosen] for _ in range(_ROUNDS)], axis=0)
