"""`gpmpc bench`."""

import platform
from dataclasses import dataclass

import numpy as np

from gpmpc_codegen.commands.public import command
from gpmpc_codegen.commands.results import open_pipeline, save_result
from gpmpc_codegen.commands.simulate import project_scenario
from gpmpc_codegen.project.folder import Location
from gpmpc_codegen.runtime.controller import Probe
from gpmpc_codegen.runtime.timing import Times, microseconds
from gpmpc_codegen.toolchain.targets import BACKENDS
from gpmpc_codegen.verification import benchmark
from gpmpc_codegen.verification.equivalence import record_trace


@dataclass(frozen=True)
class SolverTimes(Times):
    max_input_error: float
    failures: int


@dataclass(frozen=True)
class Bench:
    scenario: str
    steps: int
    machine: str
    solvers: dict[str, SolverTimes]
    whole_step: dict[str, Times]
    prediction: dict[str, Times]
    made_from: str


@command
def bench(project: Location = ".") -> Bench:
    """Time every solver on the same problems, from the project's scenario, and the prediction against scikit-learn."""
    pipeline = open_pipeline(project)
    design, scenario = pipeline.design, project_scenario(pipeline, crowded=True)
    backends = {name: Probe(pipeline.build("host", name)) for name in BACKENDS}
    trace = record_trace(design, scenario, backends["acados"])
    race = benchmark.race(design, trace, backends)
    solvers = {
        name: SolverTimes(**vars(microseconds(each.seconds)), max_input_error=each.error, failures=each.failures)
        for name, each in race.solvers.items()
    }
    result = Bench(
        scenario=scenario.description,
        steps=len(trace.steps),
        machine=platform.machine(),
        solvers=solvers,
        whole_step={name: microseconds(seconds.sum(axis=1)) for name, seconds in race.steps.items()},
        prediction={name: microseconds(seconds) for name, seconds in race.predictions.items() if np.size(seconds)},
        made_from=pipeline.results_key,
    )
    return save_result(pipeline, "bench", result)
