"""What a predictor hands to the optimal control problem."""

from dataclasses import dataclass

from gpmpc_codegen.arrays import Array
from gpmpc_codegen.runtime.interface import Prediction


@dataclass(frozen=True, eq=False)
class Situation:
    """Positions are relative to the model's origin."""

    predictions: list[Prediction]
    binding: list[Prediction]  # those that the ego keeps its distance from
    limit: Array | None = None  # for each stage: the ego must be able to stop short of this station
    floor: Array | None = None  # and must have passed this one
