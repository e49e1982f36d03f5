"""How far the exact GPs would move the tubes that the controller predicted in a run."""

import numpy as np

from gpmpc_codegen.arrays import Array, Indices
from gpmpc_codegen.junction.prediction.classifier import UNKNOWN, locate
from gpmpc_codegen.junction.prediction.compression import Tubes, tube_distance
from gpmpc_codegen.junction.prediction.forecast import forecast
from gpmpc_codegen.junction.prediction.model import DriverModel, with_exact_gps
from gpmpc_codegen.junction.prediction.motion import filter_motion
from gpmpc_codegen.junction.prediction.paper import PaperPredictor, paper_tubes
from gpmpc_codegen.junction.verification.runs import Run

_STEPS = 200  # from the start of the run


def compression_errors(run: Run) -> list[float]:
    """For each active prediction of the run's first vehicle, the largest change of its mean or radius, in metres."""
    model, name = run.design.model, next((each.vehicles[0].id for each in run.inputs if each.vehicles), None)
    steps = zip(run.inputs[:_STEPS], run.outputs, strict=False)
    seen = [(vehicle, output) for inputs, output in steps for vehicle in inputs.vehicles if vehicle.id == name]
    numbers = {(each.approach, each.intention): number for number, each in enumerate(model.predictor.movements)}
    pairs = [
        (sample, numbers.get((each.approach, each.intention), UNKNOWN))
        for sample, (_, output) in enumerate(seen)
        for each in output.predictions
        if each.vehicle_id == name and each.active
    ]
    if not pairs:
        return []
    positions = np.array([(vehicle.x, vehicle.y) for vehicle, _ in seen]) - model.origin
    velocities = np.array([(vehicle.vx, vehicle.vy) for vehicle, _ in seen])
    samples, movements = np.array(pairs).T
    sparse, exact = (_tubes(each, positions, velocities, samples, movements) for each in (model, with_exact_gps(model)))
    return tube_distance(sparse, exact).tolist()


def _tubes(model: DriverModel, positions: Array, velocities: Array, samples: Indices, movements: Indices) -> Tubes:
    """One for each pair of a sample and a movement."""
    predictor, horizon, period = model.predictor, model.horizon, model.period
    if not isinstance(predictor, PaperPredictor):
        motion = filter_motion(positions, velocities, period)
        located = locate(predictor.movements, motion)
        return forecast(predictor, motion, located, (samples, movements), horizon, period).tubes
    tubes = Tubes(np.empty((len(samples), horizon + 1, 2)), np.empty((len(samples), horizon + 1)))
    for number in np.unique(movements):
        rows, gps = movements == number, predictor.fields[number].sparse
        tubes.mean[rows], tubes.radius[rows] = paper_tubes(gps, positions[samples[rows]], horizon, period, model.omega)
    return tubes
