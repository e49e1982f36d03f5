"""How much of a microcontroller's budget a campaign's steps took."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpmpc_codegen.arrays import Array
from gpmpc_codegen.project.target_settings import Budget


@dataclass(frozen=True, eq=False)
class RunCost:
    """What one run took from the execution budget."""

    step_costs: Array
    out_of_budget_steps: int


@dataclass(frozen=True)
class BudgetUse:
    """The instructions are those that the execution budget counts, and so more than the target would take."""

    target: str
    bound: int
    median: int
    p999: int
    max: int
    steps: int
    out_of_budget_steps: int


def budget_use(target: str, budget: Budget, runs: Sequence[RunCost]) -> BudgetUse:
    costs = budget.scale * np.concatenate([each.step_costs for each in runs])
    median, p999, most = map(round, np.quantile(costs, [0.5, 0.999, 1.0]).tolist())
    cut_short = sum(each.out_of_budget_steps for each in runs)
    return BudgetUse(target, budget.bound, median, p999, most, len(costs), cut_short)
