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
from gpmpc_codegen.general.design import Design
from gpmpc_codegen.general.simulation.closed_loop import given_values
from gpmpc_codegen.general.simulation.evaluating import Plan, plan_of
from gpmpc_codegen.general.verification.against_ipopt import IpoptJudge
from gpmpc_codegen.general.verification.runs import has_failed
from gpmpc_codegen.general.verification.samples import Sample
from gpmpc_codegen.ocp.problem import stacked
from gpmpc_codegen.progress import counted
from gpmpc_codegen.verification.nlp_solver import NlpSolver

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


def contenders(design: Design, backends: Mapping[str, OcpProbe]) -> dict[str, Solve]:
    """Each starts from its own last solution, if the step continues from the last."""
    return {
        **{name: partial(_step, design, probe) for name, probe in backends.items()},
        **{name: NlpSolver(design.ocp, name, _DEFAULT_TOLERANCE, "solution").solve for name in _PEERS},
        **{f"{name}-tuned": NlpSolver(design.ocp, name, _TUNED_TOLERANCE, "multipliers").solve for name in _PEERS},
    }


def posed(design: Design, sample: Sample, continues: bool) -> Plan:
    """With the guess that a backend starts from after a reset: the state held still, and idle inputs."""
    horizon, idle = design.problem.horizon, stacked(design.problem.inputs, "default")
    return Plan(np.tile(sample.state, (horizon + 1, 1)), np.tile(idle, (horizon, 1)), sample.parameters, continues)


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

    def distance(plan: Plan, best: Plan) -> Array:
        return np.abs(plan.inputs - best.inputs) / judge.scales.spans

    for plan in plans:
        best = next((each for each in optima if plan and distance(plan, each).max() < _SAME_OPTIMUM), None)
        if plan and not best and (best := judge.optimum(plan)):
            optima.append(best)
        yield float(distance(plan, best)[0].max()) if plan and best else 0.0


def _step(design: Design, probe: OcpProbe, step: Plan) -> tuple[Plan | None, float]:
    if not step.continues:
        probe.reset()
    output = probe.take(given_values(design.problem, step.states[0], step.parameters))
    return None if has_failed(output) else plan_of(design.problem, output, step.parameters), probe.seconds
