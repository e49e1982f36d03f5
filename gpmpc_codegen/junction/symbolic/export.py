"""A model's GPs and rollouts as `casadi.Function`s for users' own problems, in the recordings' frame."""

import casadi as ca

from gpmpc_codegen.errors import GpmpcError, suggestion
from gpmpc_codegen.gp.symbolic import gp_function_with_gradient
from gpmpc_codegen.junction.prediction.model import DriverModel
from gpmpc_codegen.junction.prediction.paper import PaperPredictor
from gpmpc_codegen.junction.symbolic.calibrated import calibrated_rollout
from gpmpc_codegen.junction.symbolic.paper import paper_rollout


def gp_function(model: DriverModel, movement: str) -> ca.Function:
    """query -> mean, variance, gradient, for the sparse GPs of a movement such as "south:left".

    For the paper's predictor the query is a position and the outputs have a row each for vx and vy. For the calibrated
    one it is the movement's own GP, whose inputs and outputs the method page describes.
    """
    predictor, index = model.predictor, _index(model, movement)
    if not isinstance(predictor, PaperPredictor):
        return gp_function_with_gradient(predictor.drivers[index].manoeuvre_gp.factored)
    query = ca.SX.sym("query", 2)
    axes = [gp_function_with_gradient(gp.factored, model.origin)(query) for gp in predictor.fields[index].sparse]
    outputs = [ca.vertcat(*rows) for rows in zip(*axes, strict=True)]
    return ca.Function("gp", [query], outputs, ["query"], ["mean", "variance", "gradient"])


def rollout_function(model: DriverModel, movement: str, history: int = 1) -> ca.Function:
    """The mean (horizon + 1, 2) and the radius (horizon + 1) of a vehicle on a movement.

    The paper's predictor takes `position`. The calibrated one takes `position` and `velocity`, each with a column for
    each of the last `history` periods, the oldest first.
    """
    predictor, index = model.predictor, _index(model, movement)
    if isinstance(predictor, PaperPredictor):
        return paper_rollout(predictor.fields[index].sparse, model.origin, model.horizon, model.period, model.omega)
    if history < 1:
        raise GpmpcError("history counts measurements, so it must be at least 1.")
    return calibrated_rollout(predictor, predictor.drivers[index], model.origin, model.horizon, model.period, history)


def _index(model: DriverModel, name: str) -> int:
    movements = model.predictor.movements
    found = [index for index, movement in enumerate(movements) if name in (movement.name, movement.intention)]
    if len(found) != 1:
        raise GpmpcError(f"'{name}' does not name one movement. {suggestion(name, (each.name for each in movements))}")
    return found[0]
