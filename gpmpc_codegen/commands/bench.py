"""`gpmpc bench`."""

import platform

import numpy as np

from gpmpc_codegen.commands.results import Result, open_pipeline, save_result
from gpmpc_codegen.commands.simulate import project_scenario
from gpmpc_codegen.project.folder import Location
from gpmpc_codegen.runtime.controller import Probe
from gpmpc_codegen.runtime.timing import microseconds
from gpmpc_codegen.toolchain.targets import BACKENDS
from gpmpc_codegen.verification import benchmark
from gpmpc_codegen.verification.equivalence import record_trace


def bench(project: Location = ".") -> Result:
    """Time every solver on the same problems, from the project's scenario, and the prediction against scikit-learn."""
    pipeline = open_pipeline(project)
    design, scenario = pipeline.design, project_scenario(pipeline, crowded=True)
    backends = {name: Probe(pipeline.build("host", name)) for name in BACKENDS}
    trace = record_trace(design, scenario, backends["acados"])
    race = benchmark.race(design, trace, backends)
    solvers = {
        name: microseconds(each.seconds) | {"max_input_error": each.error, "failures": each.failures}
        for name, each in race.solvers.items()
    }
    result = {
        "scenario": scenario.description,
        "steps": len(trace.steps),
        "machine": platform.machine(),
        "solvers": solvers,
        "whole_step": {name: microseconds(seconds.sum(axis=1)) for name, seconds in race.steps.items()},
        "prediction": {name: microseconds(seconds) for name, seconds in race.predictions.items() if np.size(seconds)},
    }
    return save_result(pipeline, "bench", result)
