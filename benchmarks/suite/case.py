"""One problem, and what is kept of it between runs: the builds, the steps that all solvers take, and their optima."""

import pickle
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from nlp_peers import Program, ipopt
from stacked import Stacked

from gpmpc_codegen.arrays import evenly_chosen
from gpmpc_codegen.commands.opening import located, open_pipeline
from gpmpc_codegen.general.controller import OcpProbe
from gpmpc_codegen.general.simulation.closed_loop import drive
from gpmpc_codegen.general.simulation.evaluating import Plan, held_still
from gpmpc_codegen.general.verification.propagation import Propagation
from gpmpc_codegen.ocp.problem import stacked
from gpmpc_codegen.storage import as_json, file_hash, value_hash

COLD_STARTS = 5
_TIGHTENING_ROUNDS = 3  # of the zero-order scheme, after which the tightenings are those along the optimum
_STATING = "stacked.py", "acados_build.py"  # what is kept depends on these


@dataclass(frozen=True)
class Course:
    """`steps` are the optima at the states of one closed loop. `starts` are some of them with the state held still."""

    steps: list[Plan]
    starts: dict[int, Plan]


class Case:
    def __init__(self, ocp, folder):
        self._pipeline = open_pipeline(located(ocp, folder / "host"))
        self.problem, self._design = self._pipeline.problem, self._pipeline.design
        self.spans = stacked(self.problem.inputs, "upper") - stacked(self.problem.inputs, "lower")
        code = [file_hash(Path(__file__).with_name(each)) for each in _STATING]
        self.folder = folder / f"peers-{value_hash([as_json(self.problem), self._design.integrator, code])[:12]}"
        self.folder.mkdir(exist_ok=True)

    def host_build(self, settings):
        return self._pipeline.variant(solver=settings).on_host("static", "float64")

    @cached_property
    def form(self):
        return Stacked(self._design)

    @cached_property
    def program(self):
        return Program(self.form)

    def optimum(self, guess):
        """IPOPT's, or None if it finds none."""
        return self._ipopt(guess)

    @cached_property
    def _ipopt(self):
        return ipopt(self.program)

    @cached_property
    def course(self):
        file = self.folder / "course.pickle"
        if not file.exists():
            file.write_bytes(pickle.dumps([*map(tuple, self._optima())]))
        steps = [Plan(*each) for each in pickle.loads(file.read_bytes())]
        idle, starts = stacked(self.problem.inputs, "default"), {}
        for number in evenly_chosen(len(steps) // 2, COLD_STARTS):  # later on, most loops have come to rest
            step = steps[number]
            still = held_still(self.problem, step.start, idle, step.parameters, step.probabilities)
            starts[int(number)] = still._replace(tightenings=step.tightenings)
        return Course(steps, starts)

    def _optima(self):
        problem, propagation = self.problem, Propagation(self.problem, self._design.method)
        loop, best = drive(problem, problem.scenarios[0], OcpProbe(self.host_build({})).take), None
        for number, (state, output) in enumerate(zip(loop.states, loop.outputs, strict=True)):
            given = {"parameters": loop.parameters(number), "probabilities": loop.probabilities[number]}
            best = (loop.plan(number) if output["has_plan"] else best.shifted()._replace(**given)).starting_at(state)
            for _ in range(_TIGHTENING_ROUNDS if problem.chance_constraints else 1):
                if (best := self.optimum(propagation.tightened(best))) is None:
                    raise RuntimeError(f"IPOPT finds no optimum where {loop.place(number)}.")
            yield best._replace(states=np.array(best.starting_at(state).states))
