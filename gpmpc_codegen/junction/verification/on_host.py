"""The checks that run on this computer: the float64 build against the reference, and the build's own precision."""

import hashlib
import pickle
from collections.abc import Callable, Iterator, Sequence
from dataclasses import astuple, dataclass, field
from functools import cached_property, partial

import numpy as np

from gpmpc_codegen.arrays import Array
from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.runtime.controller import Probe
from gpmpc_codegen.junction.runtime.interface import Output
from gpmpc_codegen.junction.traffic.closed_loop import Scenario
from gpmpc_codegen.junction.verification import checks, equivalence
from gpmpc_codegen.junction.verification.against_reference import Judge, ReferenceErrors
from gpmpc_codegen.junction.verification.compression_error import compression_errors
from gpmpc_codegen.junction.verification.empty_road import EmptyRoad, drive_empty_road
from gpmpc_codegen.junction.verification.equivalence import Trace
from gpmpc_codegen.junction.verification.runs import Run, drive_scene, excerpts, play
from gpmpc_codegen.junction.verification.scenes import scenes_of
from gpmpc_codegen.junction.verification.witness import Witness
from gpmpc_codegen.progress import counted
from gpmpc_codegen.runtime.isolation import fault_in
from gpmpc_codegen.toolchain.output import Build
from gpmpc_codegen.verification.checks import Check, fallback_check, host_time_check
from gpmpc_codegen.verification.code_coverage import Journal

# The reference is slow, so it takes this much of the closed loops: of the first, and of all the others together.
_WORK = 400, 120  # steps, and objects in them


@dataclass
class Judgements:
    """What the reference and IPOPT have made of runs, by a hash of all that went in and came out.

    They take most of the time, and need not see the same run twice.
    """

    earlier: dict[str, list[float]] = field(default_factory=dict)
    used: dict[str, list[float]] = field(default_factory=dict)

    def of(self, what: str, run: Run, judge: Callable[[], Sequence[float]]) -> list[float]:
        content = (
            what,
            run.design.route_name,
            repr(run.inputs),
            run.outputs,
            run.posed,
            run.solutions,
            run.deliberations,
        )
        key = hashlib.sha256(pickle.dumps(content)).hexdigest()
        self.used[key] = self.earlier[key] if key in self.earlier else list(judge())
        return self.used[key]


class HostTrial:
    """`tested` has the precision of the build under test, and `exact` has float64. They may be the same."""

    def __init__(
        self, scenarios: Sequence[tuple[Design, Scenario]], tested: Build, exact: Build, judgements: Judgements
    ) -> None:
        self._scenarios, self._design, self._judgements = scenarios, scenarios[0][0], judgements
        self._tested, self._exact = tested, exact
        self._scenes = scenes_of(self._design)
        self.traces: list[Trace] = []  # the closed loops, in the build's own precision
        self.scenes: list[Run] = []  # in float64
        self.empty_roads: list[EmptyRoad] = []
        self.seconds: Array = np.empty((0, 2))  # for each step of the closed loops: prediction and solve
        self.journal = Journal(Probe)  # the steps of `tested` that can be traced to the reference
        self._first_loop: Run | None = None

    def fatal_fault(self) -> str | None:
        """Whether the controller crashes or hangs in any of the runs. It costs a second, so is for edited code."""

        def runs() -> Iterator[object]:
            for build in {each.folder: each for each in (self._tested, self._exact)}.values():
                controller = Probe(build)
                for scene in self._scenes:
                    yield play([drive_scene(scene, controller)], controller, partial(controller.take, publicly=True))
                for design, scenario in self._scenarios:
                    yield equivalence.record_trace(design, scenario, controller)
                    yield drive_empty_road(design, controller)

        return fault_in(runs)

    def findings(self) -> Iterator[Check]:
        """A check may come many times, once for each run. `worst_of` sums them up."""
        with Probe(self._tested) as tested, Probe(self._exact) as exact, Witness(self._tested) as witness:
            self.traces = [equivalence.record_trace(*each, tested) for each in self._scenarios]
            self.scenes = [drive_scene(each, exact) for each in self._scenes]
            loops = [each.run(exact) for each in self.traces]
            shares = [_WORK[0], *[_WORK[1] // len(loops)] * (len(loops) - 1)]
            parts = [each for loop, most in zip(loops, shares, strict=True) for each in excerpts(loop, most, exact)]
            self._first_loop, self.journal = loops[0], witness.journal
            for run in counted([*self.scenes, *parts], "Comparing with the reference"):
                errors = self._judgements.of("reference", run, partial(self._errors, run))
                yield from checks.reference_checks(ReferenceErrors(*errors), run.name)
                yield from self._same_outputs(play([run], witness, partial(witness.take, publicly=True)), run)
            yield from self._solver_findings(loops)
            replayed = [equivalence.replay(tested, each) for each in self.traces]
            for (outputs, _), loop in zip(replayed, loops, strict=True):
                yield from self._same_outputs(outputs, loop)
            self.seconds = np.vstack([seconds for _, seconds in replayed])
            yield fallback_check(sum(step.reply.plan is None for each in self.traces for step in each.steps))
            yield host_time_check(self._design.period, float(self.seconds.sum(axis=1).max()))
            self.empty_roads = [drive_empty_road(each, tested) for each in self._design.on_each_route]
            yield from checks.empty_road_checks(self.empty_roads)

    def compression_errors(self) -> list[float]:
        run = self._first_loop
        assert run is not None
        return self._judgements.of("compression", run, partial(compression_errors, run)) or [0.0]

    def _solver_findings(self, loops: Sequence[Run]) -> Iterator[Check]:
        for run in loops:
            (error,) = self._judgements.of("iteration", run, partial(self._judge_iteration, run))
            yield checks.iteration_check(self._design, error, run.name)
        for run in counted(self.scenes, "Comparing with IPOPT"):
            error, failures = self._judgements.of("solver", run, partial(self._judge_solver, run))
            yield checks.solver_check(self._design, error, run.name)
            yield fallback_check(int(failures), run.name)

    def _same_outputs(self, outputs: Sequence[Output], run: Run) -> list[Check]:
        if self._tested.manifest["precision"] == "float32":
            return checks.precision_checks(outputs, run.outputs, run.name)
        return [checks.outputs_check(max(map(equivalence.output_error, outputs, run.outputs)), run.name)]

    def _errors(self, run: Run) -> Sequence[float]:
        return astuple(self._judge.errors(run))

    def _judge_iteration(self, run: Run) -> Sequence[float]:
        return [self._judge.iteration_error(run)]

    def _judge_solver(self, run: Run) -> Sequence[float]:
        return self._judge.solver_error(run), self._judge.needless_fallbacks(run)

    @cached_property
    def _judge(self) -> Judge:
        return Judge(self._design, heeds_budget=self._exact.manifest["backend"] == "static")
