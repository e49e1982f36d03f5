"""The reference controller. It takes valid inputs only, and has no fallback: it is a judge, not a product."""

from collections.abc import Sequence

from gpmpc_codegen.arrays import Array
from gpmpc_codegen.drivers.paper import PaperPredictor
from gpmpc_codegen.planning.design import Design
from gpmpc_codegen.reference.calibrated import CalibratedObserver
from gpmpc_codegen.reference.ego import Estimator, position_of
from gpmpc_codegen.reference.paper import PaperObserver
from gpmpc_codegen.reference.problem import pose_problem
from gpmpc_codegen.reference.situation import Situation
from gpmpc_codegen.reference.tracking import Tracker
from gpmpc_codegen.runtime.controller import Problem
from gpmpc_codegen.runtime.interface import Ego, Orders, Vehicle
from gpmpc_codegen.symbolic.ocp import make_ocp


class Reference:
    def __init__(self, design: Design) -> None:
        self._design, self._tracker = design, Tracker(design)
        self.ocp = make_ocp(design)
        self._estimator = Estimator(design, self.ocp.vehicle)
        predictor = design.model.predictor
        self._observer = (
            PaperObserver(design, predictor)
            if isinstance(predictor, PaperPredictor)
            else CalibratedObserver(design, predictor)
        )

    def step(
        self, ego: Ego, vehicles: Sequence[Vehicle], last_solution: Problem | None, sent: Array, orders: Orders
    ) -> tuple[Situation, Problem]:
        """The predictions, and the problem to solve.

        Like the C, it anchors the path on the last solution. `sent` is the command that the C gave in this step.
        """
        state = self._estimator.measure(ego, orders)
        self._estimator.note(sent)
        tracks = self._tracker.update(position_of(state), vehicles, lambda track: self._observer.threat(track, state))
        situation = self._observer.observe(tracks, state, orders, self._estimator.is_confirmed)
        return situation, pose_problem(self._design, self.ocp, state, situation, last_solution, orders)
