"""The backends, IPOPT and Fatrop on the same steps.

The contenders take turns, round after round, and each step's time is the least over the rounds. So a busy moment of
the machine favours no one.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from gpmpc_codegen.arrays import Array
from gpmpc_codegen.general.controller import OcpProbe
from gpmpc_codegen.general.simulation.closed_loop import Output, given_values
from gpmpc_codegen.general.simulation.evaluating import Plan, held_still, plan_of
from gpmpc_codegen.general.verification.against_ipopt import IpoptJudge, distance
from gpmpc_codegen.general.verification.runs import has_failed
from gpmpc_codegen.general.verification.samples import Sample
from gpmpc_codegen.general.verification.tree_solver import TreeSolver
from gpmpc_codegen.ocp.problem import Problem, stacked
from gpmpc_codegen.progress import counted
from gpmpc_codegen.verification.nlp_solver import NlpSolver, Start

Solve = Callable[[Plan], tuple[Plan | None, float]]  # the solution if there is one, and the seconds that it took

_PEERS = ("ipopt", "fatrop")
_DEFAULT_TOLERANCE, _TUNED_TOLERANCE = 1e-8, 1e-6
_ROUNDS = 2
_SAME_OPTIMUM = 0.02  # the share of a span within which all of a plan's inputs lie


@dataclass(frozen=True, eq=False)
class Solved:
    seconds: Array
    error: float  # of the first input against tightly converged IPOPT, as a share of its span
    failures: int


def contenders(judge: IpoptJudge, backends: Mapping[str, OcpProbe]) -> dict[str, Solve]:
    """Each starts from its own last solution, if the step continues from the last."""

    def peer(name: str, tolerance: float, start: Start) -> Solve:
        return TreeSolver(judge.programs, lambda nlp: NlpSolver(nlp, name, tolerance, start)).solve

    return {
        **{name: partial(backend_step, judge.design.problem, probe) for name, probe in backends.items()},
        **{name: peer(name, _DEFAULT_TOLERANCE, "solution") for name in _PEERS},
        **{f"{name}-tuned": peer(name, _TUNED_TOLERANCE, "multipliers") for name in _PEERS},
    }


def posed(judge: IpoptJudge, sample: Sample, output: Output, continues: bool) -> Plan:
    """With the guess that a backend starts from after a reset: the state held still, and idle inputs.

    The general solvers are given the tightenings along the plan of `output`. A backend has to find its own.
    """
    problem = judge.design.problem
    plan = held_still(
        problem, sample.state, stacked(problem.inputs, "default"), sample.parameters, sample.probabilities
    )
    return plan._replace(tightenings=judge.guess(sample, output).tightenings, continues=continues)


def race(solvers: Mapping[str, Solve], steps: Sequence[Plan], judge: IpoptJudge, label: str) -> dict[str, Solved]:
    rounds: dict[str, list[Sequence[float]]] = {name: [] for name in solvers}
    solutions = {}
    with threadpool_limits(1):
        for _ in counted(range(_ROUNDS), label):
            for name, solve in solvers.items():
                solutions[name], seconds = zip(*map(solve, steps), strict=True)
                rounds[name].append(seconds)
    errors = dict.fromkeys(solvers, 0.0)
    for found in zip(*solutions.values(), strict=True):
        for name, error in zip(solvers, _errors(found, judge), strict=True):
            errors[name] = max(errors[name], error)
    return {
        name: Solved(np.min(rounds[name], axis=0), errors[name], sum(each is None for each in solutions[name]))
        for name in solvers
    }


def _errors(plans: Sequence[Plan | None], judge: IpoptJudge) -> Iterator[float]:
    """Solvers may find different local optima, so a plan that is far from those known is polished by IPOPT itself."""
    optima: list[Plan] = []

    def shares(plan: Plan, best: Plan) -> Array:
        return distance(plan, best) / judge.scales.spans

    for plan in plans:
        best = next((each for each in optima if plan and shares(plan, each).max() < _SAME_OPTIMUM), None)
        if plan and not best and (best := judge.optimum(plan)):
            optima.append(best)
        yield float(shares(plan, best)[0, 0].max()) if plan and best else 0.0


def backend_step(problem: Problem, probe: OcpProbe, step: Plan) -> tuple[Plan | None, float]:
    if not step.continues:
        probe.reset()
    given = step.parameters, step.probabilities
    output = probe.take(given_values(problem, step.start, *given))
    if has_failed(output):
        return None, probe.seconds
    return plan_of(problem, output, *given)._replace(tightenings=step.tightenings), probe.seconds
