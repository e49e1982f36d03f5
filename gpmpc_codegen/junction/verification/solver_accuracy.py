"""The static solver against tightly converged acados, on the same quadratic programs."""

from collections.abc import Mapping, Sequence

import numpy as np

from gpmpc_codegen.arrays import Array
from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.runtime.controller import Probe, Problem
from gpmpc_codegen.junction.runtime.interface import Ego, Vehicle
from gpmpc_codegen.junction.traffic.closed_loop import ego_on_route
from gpmpc_codegen.junction.traffic.plant import advance

# Solver settings. On some degenerate problems HPIPM does not reach the first tolerance, and is given the next.
ORACLE = tuple({"tolerance": tolerance, "max_iterations": 200} for tolerance in (1e-11, 1e-9))
TIGHT = {"precision": "float64", "tolerance": 1e-11, "max_iterations": 200}

_STEPS_EACH = 3


def hard_problems(design: Design, controller: Probe, starts: int, seed: int) -> list[Problem]:
    """Starts outside the corridor, at any speed or at rest, with every slot taken by vehicles that are too near."""
    random, problems = np.random.default_rng(seed), []
    first, last = (
        (design.intersection_area[0] - 30, design.intersection_area[1])
        if design.intersection_area
        else (0.0, design.route.curve.length)
    )
    for start in range(starts):
        on_route = ego_on_route(design, random.uniform(first, last))
        x, y, heading = random.normal([on_route.x, on_route.y, on_route.heading], [0.7, 0.7, 0.15])
        ego = Ego(x, y, random.uniform(0, 14) if start % 4 else 0.0, heading, random.uniform(-0.3, 0.3))
        count = design.settings.controller.max_vehicles
        vehicles = [Vehicle(number, *random.normal([x, y, 0, 0], [9, 9, 5, 5])) for number in range(count)]
        controller.reset()
        for _ in range(_STEPS_EACH):
            ego = advance(ego, controller.step(ego, vehicles), design)
            problems.append(controller.posed())
    return problems


def input_errors(
    problems: Sequence[Problem], oracles: Sequence[Probe], solvers: Mapping[str, Probe]
) -> dict[str, Array]:
    """Each solver's error in the first input, on the problems that an oracle solves. A reported failure is infinite."""
    errors: dict[str, list[float]] = {name: [] for name in solvers}
    for problem in problems:
        truth = next(filter(None, (oracle.solve(problem)[0] for oracle in oracles)), None)
        for name, solver in solvers.items():
            solution = solver.solve(problem)[0]
            if truth:
                errors[name].append(np.abs(solution.inputs[0] - truth.inputs[0])[:2].max() if solution else np.inf)
    return {name: np.array(differences) for name, differences in errors.items()}
