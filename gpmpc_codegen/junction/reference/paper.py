"""The paper's predictor, step by step."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from weakref import WeakKeyDictionary

import numpy as np

from gpmpc_codegen.arrays import Mask, norm
from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.prediction.paper import (
    PaperPredictor,
    classify,
    nearest_approach,
    paper_tubes,
    window_steps,
)
from gpmpc_codegen.junction.reference.ego import State, position_of
from gpmpc_codegen.junction.reference.situation import Situation
from gpmpc_codegen.junction.reference.tracking import Tracked
from gpmpc_codegen.junction.runtime.interface import Prediction, Request


@dataclass(eq=False)
class _Memory:
    movements: list[int]
    remaining: Mask
    distances: list[list[float]] = field(default_factory=list)


class PaperObserver:
    def __init__(self, design: Design, predictor: PaperPredictor) -> None:
        self._design, self._predictor = design, predictor
        self._memories: WeakKeyDictionary[Tracked, _Memory] = WeakKeyDictionary()

    def threat(self, track: Tracked, state: State) -> float:
        return float(norm(track.positions[-1] - position_of(state)))

    def take_up(self, design: Design) -> None:
        self._design = design

    def observe(
        self, tracks: Sequence[Tracked], state: State, request: Request, is_confirmed: bool, has_budget: bool
    ) -> Situation:
        predictions = [prediction for track in tracks for prediction in self._predict(track)]
        return Situation(predictions, [prediction for prediction in predictions if prediction.active], list(tracks))

    def _predict(self, track: Tracked) -> list[Prediction]:
        design, position, settings = self._design, track.positions[-1], self._design.settings.predictor
        if track not in self._memories:
            movements = nearest_approach(self._predictor.movements, position, track.velocities[-1])
            self._memories[track] = _Memory(movements, np.ones(len(movements), dtype=bool))
        memory = self._memories[track]
        fields = [self._predictor.fields[index] for index in memory.movements]
        memory.distances.append([abs(float(intention.movement.path.project(position)[1])) for intention in fields])
        recent = np.array(memory.distances[-window_steps(design.period) :])
        probabilities, memory.remaining = classify(recent, memory.remaining, settings.drop_below)
        predictions = []
        for intention, probability, active in zip(
            fields, probabilities.tolist(), memory.remaining.tolist(), strict=True
        ):
            tubes = (
                paper_tubes(intention.sparse, position[None], design.horizon, design.period, settings.omega)
                if active
                else None
            )
            mean, radius = (tubes.mean[0], tubes.radius[0]) if tubes else (None, None)
            predictions.append(
                Prediction(
                    track.id,
                    intention.movement.approach,
                    intention.movement.intention,
                    probability,
                    active,
                    mean,
                    radius,
                )
            )
        return predictions
