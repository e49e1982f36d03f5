"""The static solver against tightly converged acados: `python benchmarks/solver_accuracy.py PROJECT`."""

import sys
from itertools import islice

import numpy as np

from gpmpc_codegen.commands.junction.simulate import project_scenario
from gpmpc_codegen.junction.pipeline import JunctionPipeline
from gpmpc_codegen.junction.project import open_project
from gpmpc_codegen.junction.runtime.controller import Probe
from gpmpc_codegen.junction.traffic.scenarios import find_meetings, in_full_traffic, timed_conflicts
from gpmpc_codegen.junction.verification.equivalence import record_trace
from gpmpc_codegen.junction.verification.solver_accuracy import ORACLE, TIGHT, hard_problems, input_errors

SEED = 7


def main(folder: str) -> None:
    project = JunctionPipeline(open_project(folder))
    design, poser = project.design, Probe(project.build("host", "static"))
    scenarios = [project_scenario(project, crowded=True)]
    if design.has_zones:
        conflicts = list(islice(timed_conflicts(design, find_meetings(design, project.survey.held_out), [SEED]), 30))
        scenarios += conflicts + [
            in_full_traffic(design, scenario, project.survey.tracks, 30.0) for scenario in conflicts[:8]
        ]
    sets = {
        "closed loops": [problem for scenario in scenarios for problem in record_trace(design, scenario, poser).posed],
        "hard cases": hard_problems(design, poser, 1000, SEED),
    }
    oracles = [Probe(project.variant(solver=changes).build("host", "acados")) for changes in ORACLE]
    settings = {"float64, tight": TIGHT, "float32, as shipped": {"precision": "float32"}}
    solvers = {
        name: Probe(project.variant(solver=changes).build("host", "static")) for name, changes in settings.items()
    }
    for kind, problems in sets.items():
        for name, errors in input_errors(problems, oracles, solvers).items():
            solved = errors[np.isfinite(errors)]
            print(
                f"{kind}, {name}: {len(errors)} of {len(problems)} judged, {len(errors) - len(solved)} failures "
                f"reported, worst {solved.max():.1e}, within 1e-4: {np.mean(errors <= 1e-4):.3%}, "
                f"within 0.02: {np.mean(errors <= 0.02):.3%}"
            )


if __name__ == "__main__":
    main(sys.argv[1])
