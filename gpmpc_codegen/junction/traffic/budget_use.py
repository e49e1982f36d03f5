"""How much of a microcontroller's budget a campaign's steps took."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpmpc_codegen.arrays import Array
from gpmpc_codegen.junction.runtime.interface import Output
from gpmpc_codegen.junction.traffic.closed_loop import Step
from gpmpc_codegen.project.target_settings import Budget


@dataclass(frozen=True, eq=False)
class Metering:
    """Of one run."""

    charges: Array  # for each step
    out_of_budget_steps: int


@dataclass(frozen=True)
class BudgetUse:
    """The instructions are the meter's, and so more than the target would take."""

    target: str
    bound: int
    median: int
    p999: int
    max: int
    steps: int
    out_of_budget_steps: int


def metering(charges: Sequence[int], steps: Sequence[Step[Output]]) -> Metering:
    return Metering(np.array(charges, dtype=float), sum(step.reply.out_of_budget for step in steps))


def budget_use(target: str, budget: Budget, runs: Sequence[Metering]) -> BudgetUse:
    charged = budget.scale * np.concatenate([each.charges for each in runs])
    median, p999, most = map(round, np.quantile(charged, [0.5, 0.999, 1.0]).tolist())
    cut_short = sum(each.out_of_budget_steps for each in runs)
    return BudgetUse(target, budget.bound, median, p999, most, len(charged), cut_short)
