"""`gpmpc bench` on a junction."""

import platform
from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np

from gpmpc_codegen.commands.bench import Bench, DuelTimes, SolverTimes
from gpmpc_codegen.commands.junction.campaign_sites import NoConflictError
from gpmpc_codegen.commands.junction.replayed_plan import plan_runs
from gpmpc_codegen.commands.junction.simulate import project_scenario
from gpmpc_codegen.commands.results import save_result
from gpmpc_codegen.junction.pipeline import JunctionPipeline
from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.runtime.controller import Probe
from gpmpc_codegen.junction.verification import benchmark, hard_solves
from gpmpc_codegen.junction.verification.equivalence import record_trace
from gpmpc_codegen.runtime.timing import microseconds
from gpmpc_codegen.toolchain.targets import BACKENDS

_HARD_RUNS = 20


def bench(pipeline: JunctionPipeline) -> Bench:
    """Time every solver on the same problems, from the project's scenario, and the prediction against scikit-learn."""
    design, scenario = pipeline.design, project_scenario(pipeline, crowded=True)
    backends = {name: Probe(pipeline.build("host", name)) for name in BACKENDS}
    trace = record_trace(design, scenario, backends["acados"])
    race = benchmark.race(design, trace, backends)
    solvers = {
        name: SolverTimes(**vars(microseconds(each.seconds)), max_input_error=each.error, failures=each.failures)
        for name, each in race.solvers.items()
    }
    cold, hard = list(hard_solves.cold_cases(trace, backends["static"])), []
    with suppress(NoConflictError):
        runs = plan_runs(
            pipeline, [design.route_name] if pipeline.settings.ego.routes else (), False, {"single": _HARD_RUNS}, 0
        )
        hard = hard_solves.hard_cases(design, (run.scenario for run in runs), backends["static"])
    result = Bench(
        scenario=scenario.description,
        steps=len(trace.steps),
        machine=platform.machine(),
        solvers=solvers,
        cold=_duel(cold, backends, design),
        hard=_duel(hard, backends, design) if hard else {},
        whole_step={name: microseconds(seconds.sum(axis=1)) for name, seconds in race.steps.items()},
        prediction={name: microseconds(seconds) for name, seconds in race.predictions.items() if np.size(seconds)},
        made_from=pipeline.results_key,
    )
    return save_result(pipeline, "bench", result)


def _duel(cases: Sequence[hard_solves.Case], backends: Mapping[str, Probe], design: Design) -> dict[str, DuelTimes]:
    found = hard_solves.duel(cases, backends["static"], backends["acados"], design.settings.verify.input_tolerance)
    sides = {"static": (found.static, None), "acados": (found.acados, found.tuning._asdict())}
    return {
        name: DuelTimes(
            **vars(microseconds(side.seconds)),
            max_input_error=found.acados.error(found.static),
            failures=side.failures,
            problems=len(cases),
            tuning=tuning,
        )
        for name, (side, tuning) in sides.items()
    }
