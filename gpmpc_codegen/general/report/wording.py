"""A general problem and its closed loops in words, the same on the terminal and in the report."""

from collections.abc import Iterator, Sequence
from math import inf

from gpmpc_codegen.general.simulation.result import ScenarioRun
from gpmpc_codegen.ocp.problem import Inequality, Problem, Variable
from gpmpc_codegen.report.numbers import Cell, cell

_MOST_EPISODES = 6  # that are put in words, for each scenario


def scenario_table(runs: Sequence[ScenarioRun]) -> tuple[list[str], list[list[Cell]]]:
    statuses = list(dict.fromkeys(["ok", *(name for each in runs for name in each.statuses)]))
    rows: list[list[Cell]] = [
        [each.name, f"{each.cost:.6g}", each.steps, *(each.statuses.get(name, 0) for name in statuses)] for each in runs
    ]
    return ["Scenario", "Cost", "Steps", *statuses], rows


def remarks(run: ScenarioRun) -> Iterator[str]:
    if run.least_margins:
        yield f"Least margins: {', '.join(f'{name} {cell(margin)}' for name, margin in run.least_margins.items())}."
    # Failures come first, so that many softened steps do not hide them.
    for each in sorted(run.episodes, key=lambda each: each.status == "softened")[:_MOST_EPISODES]:
        steps = (
            f"Steps {each.first_step} to {each.first_step + each.steps - 1}"
            if each.steps > 1
            else f"Step {each.first_step}"
        )
        yield f"{steps} (t = {each.time:g}): {each.status}. {each.reason or ''}".strip()
    if (more := len(run.episodes) - _MOST_EPISODES) > 0:
        yield f"{more:,} more such episodes are in simulation.json."
    if run.diverged:
        yield f"The plant's state did not stay finite after step {run.steps - 1}, so the run ended there."


def design_answer(passed: bool) -> str:
    return "Every scenario ran without a failed step." if passed else "A scenario FAILED."


def problem_rows(problem: Problem) -> list[tuple[str, str, str]]:
    """A name, what it is, and its bounds."""

    def kind(word: str, each: Variable) -> str:
        return word + f" of {each.size} elements" * (each.size > 1) + ", for each stage" * each.per_stage

    def numbers(values: Sequence[float]) -> str:
        return f"{values[0]:g}" if len({*values}) == 1 else f"[{', '.join(f'{each:g}' for each in values)}]"

    def limits(each: Variable) -> str:
        return f"From {numbers(each.lower)} to {numbers(each.upper)}"

    rows = [(each.name, kind("A state", each), "") for each in problem.states]
    rows += [(each.name, kind("An input", each), limits(each)) for each in problem.inputs]
    rows += [
        (each.name, kind("A parameter", each), f"{limits(each)}; by default {numbers(each.default)}")
        for each in problem.parameters
    ]
    constraints = [(each.constraint, *_constraint_words(each)) for each in problem.inequalities]
    return rows + list(dict.fromkeys(constraints))


def _constraint_words(side: Inequality) -> tuple[str, str]:
    stages = (
        f"At stages {side.first_stage} to {side.last_stage}"
        if side.first_stage < side.last_stage
        else f"At stage {side.first_stage}"
    )
    if side.l1_penalty < inf:
        return "A soft constraint", f"{stages}, with an L1 penalty of {side.l1_penalty:g}"
    return "A hard constraint" if side.is_hard else "A constraint that is kept whenever it can be", stages
