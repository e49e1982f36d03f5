"""`gpmpc bench` on a general problem."""

import platform
from dataclasses import replace

from gpmpc_codegen.commands.bench import Bench, DuelTimes, SolverTimes
from gpmpc_codegen.commands.results import save_result
from gpmpc_codegen.general.controller import OcpProbe
from gpmpc_codegen.general.pipeline import GeneralPipeline
from gpmpc_codegen.general.simulation.closed_loop import drive, scenario_names, scenarios_of
from gpmpc_codegen.general.simulation.evaluating import Evaluator
from gpmpc_codegen.general.verification.against_ipopt import IpoptJudge
from gpmpc_codegen.general.verification.benchmark import Solved, contenders, posed, race
from gpmpc_codegen.general.verification.propagation import Propagation
from gpmpc_codegen.general.verification.runs import play
from gpmpc_codegen.general.verification.samples import along_scenarios, sample_at
from gpmpc_codegen.general.verification.scales import scales_of
from gpmpc_codegen.runtime.timing import microseconds
from gpmpc_codegen.toolchain.targets import BACKENDS

_MOST_STEPS = 100  # of all scenarios together, since IPOPT takes each of them many times


def bench(pipeline: GeneralPipeline) -> Bench:
    """A backend's time is that of its whole step, with the checks of its inputs and of its plan."""
    scenarios, design, loops = scenarios_of(pipeline.problem), pipeline.design, []
    backends = {name: OcpProbe(pipeline.build("host", name)) for name in BACKENDS}
    for scenario in scenarios:
        backends["static"].reset()
        loops.append(drive(design.problem, scenario, backends["static"].take))
    problem = design.problem
    judge = IpoptJudge(design, Evaluator(problem), scales_of(problem, loops), Propagation(problem, design.method))
    steps = [
        posed(judge, sample_at(loop, step), output, continues=step > 0)
        for loop in loops
        for step, output in enumerate(loop.outputs[: max(_MOST_STEPS // len(loops), 2)])
    ]
    starts = [
        posed(judge, each, play(each.run(problem), backends["static"])[-1], continues=False)
        for each in along_scenarios(loops)
    ]
    solvers = contenders(judge, backends)
    warm = race(solvers, steps, judge, "Timing the solvers along the scenarios")
    untuned = {name: solve for name, solve in solvers.items() if not name.endswith("-tuned")}
    cold = race(untuned, starts, judge, "Timing the solvers from cold starts")
    continues = [each.continues for each in steps] if any(each.continues for each in steps) else slice(None)
    result = Bench(
        scenario=scenario_names(design.problem),
        steps=len(steps),
        machine=platform.machine(),
        solvers={name: _times(replace(each, seconds=each.seconds[continues])) for name, each in warm.items()},
        cold={name: DuelTimes(**vars(_times(each)), problems=len(starts), tuning=None) for name, each in cold.items()},
        hard={},
        whole_step={name: microseconds(warm[name].seconds) for name in backends},
        prediction={},
        made_from=pipeline.results_key,
    )
    return save_result(pipeline, "bench", result)


def _times(solved: Solved) -> SolverTimes:
    return SolverTimes(**vars(microseconds(solved.seconds)), max_input_error=solved.error, failures=solved.failures)
