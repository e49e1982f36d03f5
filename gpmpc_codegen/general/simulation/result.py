"""What the closed loops come to. The fields' names are the keys of simulation.json."""

from collections import Counter
from dataclasses import dataclass, field
from itertools import groupby

import numpy as np

from gpmpc_codegen.arrays import Array
from gpmpc_codegen.general.controller import output_of
from gpmpc_codegen.general.simulation.closed_loop import Loop
from gpmpc_codegen.general.simulation.drawn_runs import DrawnRuns
from gpmpc_codegen.general.simulation.evaluating import ROUNDING, least_by_constraint
from gpmpc_codegen.general.simulation.regions import Excursion, excursions_of
from gpmpc_codegen.interface.description import Interface
from gpmpc_codegen.ocp.problem import elements_of


@dataclass(frozen=True)
class Episode:
    """Consecutive steps with one status other than "ok", for one kind of reason."""

    first_step: int
    steps: int
    time: float  # of the first
    status: str
    reason: str | None  # of the step that names the earliest stage


@dataclass(frozen=True)
class ScenarioRun:
    name: str
    steps: int
    cost: float  # the running cost along the closed loop, without penalties or a terminal cost
    least_margins: dict[str, float]  # by constraint; negative where the plant violated it
    violated: list[str]  # the constraints for which that was more than rounding
    statuses: dict[str, int]  # how many steps had each
    episodes: list[Episode]
    final_state: dict[str, float]  # as the last step was given it
    diverged: bool  # the plant's state did not stay finite, so the run ended early
    plot: str
    excursions: list[Excursion]
    drawn: DrawnRuns | None


@dataclass(frozen=True)
class Simulation:
    scenarios: list[ScenarioRun]
    steps: int
    fallback_steps: int
    plot: str  # the first scenario's
    backend: str
    integrator: str  # the controller's
    made_from: str
    parameters: dict[str, list[float]] = field(default_factory=dict)  # that replaced the scenarios' own


def describe_loop(loop: Loop, interface: Interface, plot: str, scales: Array, drawn: DrawnRuns | None) -> ScenarioRun:
    """`scales` has the usual size of each margin."""
    problem, outputs = loop.problem, [output_of(interface, each) for each in loop.outputs]
    found = loop.evaluated
    episodes, kinds = [], [(each["status"], each["reason"], each["reason_subject"]) for each in loop.outputs]
    for _, group in groupby(range(len(kinds)), kinds.__getitem__):
        first, *others = group
        earliest = min([first, *others], key=lambda step: loop.outputs[step]["reason_stage"])
        if (output := outputs[earliest]).status != "ok":
            time = round(first * problem.period, 9)
            episodes.append(Episode(first, 1 + len(others), time, str(output.status), output.reason))
    return ScenarioRun(
        name=loop.scenario.name,
        steps=len(outputs),
        cost=float(np.nan_to_num(found.cost, nan=np.finfo(float).max)),  # JSON has neither NaN nor infinity
        least_margins=least_by_constraint(problem, np.maximum(found.margins, np.finfo(float).min)),
        violated=[
            name for name, least in least_by_constraint(problem, found.margins + ROUNDING * scales).items() if least < 0
        ],
        statuses=dict(Counter(str(each.status) for each in outputs)),
        episodes=episodes,
        final_state=dict(zip(elements_of(problem.states), loop.states[-1].tolist(), strict=True)),
        diverged=loop.diverged,
        plot=plot,
        excursions=[*excursions_of(loop)],
        drawn=drawn,
    )
