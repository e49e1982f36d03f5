"""The reference controller: all of a step except the solver. It exists only to check the generated C."""

from collections.abc import Sequence

from gpmpc_codegen.arrays import Array
from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.planning.limits import LIMITS
from gpmpc_codegen.junction.prediction.paper import PaperPredictor
from gpmpc_codegen.junction.reference.calibrated import CalibratedObserver
from gpmpc_codegen.junction.reference.conclusion import Prepared
from gpmpc_codegen.junction.reference.ego import Estimator, position_of
from gpmpc_codegen.junction.reference.fallback import FallbackBraking, steering_along_route
from gpmpc_codegen.junction.reference.paper import PaperObserver
from gpmpc_codegen.junction.reference.problem import pose_problem
from gpmpc_codegen.junction.reference.screening import braking_limit, screened_request, screened_vehicle, valid_ego
from gpmpc_codegen.junction.reference.situation import Situation
from gpmpc_codegen.junction.reference.tracking import Tracker
from gpmpc_codegen.junction.runtime.controller import Problem
from gpmpc_codegen.junction.runtime.interface import Ego, Request, StepInputs, Vehicle
from gpmpc_codegen.junction.symbolic.ocp import Ocp, make_ocp


class Reference:
    """Its first sample of the ego must be valid. Like the C, it takes its reference points from the last solution."""

    def __init__(self, design: Design, ocp: Ocp | None = None) -> None:
        """The design's `ocp` may be given, to save making it again."""
        self._design, self._tracker = design, Tracker(design)
        self.ocp = ocp or make_ocp(design)
        self._estimator = Estimator(design, self.ocp.vehicle)
        predictor = design.model.predictor
        self._observer = (
            PaperObserver(design, predictor)
            if isinstance(predictor, PaperPredictor)
            else CalibratedObserver(design, predictor)
        )
        self._request, self._braking = Request(), FallbackBraking()
        self._steps_without_plan, self._last_acceleration = -1, 0.0

    def step(
        self, ego: Ego, vehicles: Sequence[Vehicle], last_solution: Problem | None, sent: Array, request: Request
    ) -> tuple[Situation, Problem]:
        """The predictions, and the problem to solve, for inputs that allow a plan."""
        step = self.prepare(StepInputs(ego, vehicles, request), last_solution, sent)
        assert step.problem is not None
        return step.situation, step.problem

    def prepare(self, inputs: StepInputs, last_solution: Problem | None, sent: Array) -> Prepared:
        """`sent` is the command that the C gave in this step.

        The reference does not count costs: a step has an unlimited execution budget, or none.
        """
        estimator, has_budget, has_list = self._estimator, inputs.loss != "budget", inputs.loss != "objects"
        if inputs.route:
            estimator.selected = self._design.on_route(inputs.route)
        self._request = request = screened_request(self._design, inputs.request, self._request)
        measured = valid_ego(self._design, inputs.ego)
        state = estimator.measure(measured, request)
        now, design = estimator.now, estimator.design
        estimator.note(sent)
        self._steps_without_plan = 0 if last_solution else self._steps_without_plan + 1
        if design.route_name != self._design.route_name:
            self._design, last_solution = design, None
            self._observer.take_up(design)

        given = inputs.vehicles[: LIMITS.max_input_vehicles] if has_list else []
        vehicles, too_many = [screened_vehicle(each) for each in given], has_list and len(given) < len(inputs.vehicles)
        tracks = self._tracker.update(
            position_of(state), vehicles, lambda track: self._observer.threat(track, state), has_budget
        )
        left_out = [] if has_budget or not design.has_zones else tracks
        threats = [self._observer.threat(track, state) for track in left_out]
        situation = self._observer.observe(tracks, state, request, estimator.is_confirmed, has_budget)
        can_plan = estimator.is_located and has_list

        first = later = -design.planned_braking
        braking = max(min(self._last_acceleration, first), -braking_limit(design, request))
        if situation.decision and situation.guidance:
            bounds = situation.guidance.bounds
            first, braking = self._braking.accelerations(situation.decision, bounds, has_list, self._steps_without_plan)
            later = -bounds.braking if first < 0 else first
        if "speed" in measured:
            braking = max(braking, -max(now["speed"], state["speed"]) / design.period)
        self._last_acceleration = float(sent[0])

        is_sound = all(
            screened is other for screened, other in zip([request, *vehicles], [inputs.request, *given], strict=True)
        )
        is_unsafe = bool(situation.decision and not situation.decision.is_safe)
        missed = min([self._tracker.greatest_missed, *threats]) < (LIMITS.pressing_threat if design.has_zones else 0.0)
        return Prepared(
            design=design,
            situation=situation,
            problem=pose_problem(design, self.ocp, state, situation, last_solution, request) if can_plan else None,
            now=now,
            fallback=(min(braking, 0.0), steering_along_route(design, state)),
            braking=(first, later),
            max_braking=braking_limit(design, request),
            deliberation=[*situation.deliberation, *self._braking.options],
            is_well_formed=can_plan and is_sound and not too_many and len({each.id for each in given}) == len(given),
            is_doubtful=too_many or missed or is_unsafe,
            has_budget=has_budget,
            omitted=len(given) - sum(not each.missed for each in situation.predicted),
            untracked=len(given) - sum(not each.missed for each in tracks),
        )
