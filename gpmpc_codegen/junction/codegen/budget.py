"""When the generated code may begin each long part of a step, so that no step can exceed its budget.

A part is begun only if the budget still has room for its own worst case and for all that cannot be left out after it.
That alone makes the bound hold. Most parts ask for more than that, to leave something for what matters more.
"""

from dataclasses import dataclass

from gpmpc_codegen.codegen.over_budget import in_instructions
from gpmpc_codegen.junction.codegen.step_costs import StepCosts, route_knots
from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.planning.limits import LIMITS
from gpmpc_codegen.junction.prediction.calibrated import CalibratedPredictor
from gpmpc_codegen.progress import log
from gpmpc_codegen.project.target_settings import Budget

_WARM_GUESSES = 3  # that the traffic leaves to the solver
_HARD_STEPS = 12  # of the interior-point method, which it takes for a usual hard problem
_USUAL_PROFILES = 4  # in one decision
_BRAKING_CHECKS = 6  # at most, of the braking that a manoeuvre needs, from the end of its search to the end of the step
_USUAL_TUBES = 2  # of a predicted vehicle
_USUAL_CELLS = 15  # of a predicted path, that lie near the route


@dataclass(frozen=True)
class Caps:
    """What a budget is good for. They share it, so a step has less of one if it takes more of the other."""

    iterations: int  # of the interior-point method, on an empty road, after the active set has failed
    objects: int  # an estimate, for ordinary vehicles that all cross the route
    parts: dict[str, int]  # the instructions that a warm step needs room for, by purpose


def needs(design: Design, costs: StepCosts) -> dict[str, int]:
    """What must be left for each part to be begun, by its name in C."""
    cost, tracks = costs.by_piece, design.max_tracks
    found = dict(costs.solver_needs)
    found |= _decision_needs(design, costs) if design.has_zones else {}
    closing = _after_tracking(design, costs)
    found["object"] = tracks * cost["likeness"] + closing
    taking_in = _newcomer(design, costs) + tracks * _threat(design, costs)
    found["newcomer"] = taking_in + max(closing, _ranking(design, costs) + found.get("threat", 0))
    found["late_newcomer"] = max(found["newcomer"], _ranking(design, costs) + found.get("track", 0))
    return found


def least_step(design: Design, costs: StepCosts) -> dict[str, int]:
    """What a step needs, by part, to read the longest list, look at its greatest threat, and solve warm."""
    cost, need, count = costs.by_piece, needs(design, costs), LIMITS.max_input_vehicles
    reading = count * (cost["object"] + count * cost["pair"]) + design.max_tracks * cost["likeness"]
    taking_in = LIMITS.sure_newcomers * _newcomer(design, costs) + need["newcomer"]
    whole = max(reading + taking_in, _after_tracking(design, costs) + _warm_solve(costs))
    # What a long list takes beyond the rest is the traffic's.
    traffic = "the traffic" if design.has_zones else "the traffic, with the drivers' GPs (compression.error)"
    return {
        "the ego's state, the first guess and the output": cost["step"],
        "a warm solve, and the plan that would replace it": _warm_solve(costs),
        traffic: whole - _warm_solve(costs),
    }


def caps_within(design: Design, costs: StepCosts, budget: Budget) -> Caps:
    """Of a design whose least step fits."""
    cost = costs.solver
    left = budget.units - costs.by_piece["step"] - _warm_solve(costs) - cost["barrier"]
    iterations = max(min(left // cost["barrier_step"], design.settings.solver.max_iterations), 0)
    if iterations < min(_HARD_STEPS, design.settings.solver.max_iterations):
        wanted = budget.units - left + _HARD_STEPS * cost["barrier_step"]  # nearly all of it grows with the horizon
        log.warning(
            "The target has time for %d interior-point iterations in a step, and a hard problem takes about %d. "
            "Such a step ends on a checked plan that is not the best. A controller.horizon of %d would leave time.",
            *(iterations, _HARD_STEPS, design.horizon * budget.units // wanted),
        )
    objects = design.max_tracks if not design.has_zones else _usual_objects(design, costs, budget)
    return Caps(iterations, objects, in_instructions(least_step(design, costs), budget))


def _threat(design: Design, costs: StepCosts) -> int:
    return costs.by_piece["threat"] + design.has_zones * _projection(costs, route_knots(design))


def _newcomer(design: Design, costs: StepCosts) -> int:
    return costs.by_piece["newcomer"] + 2 * design.max_tracks * costs.by_piece["likeness"] + _threat(design, costs)


def _ranking(design: Design, costs: StepCosts) -> int:
    """The calibrated predictor filters every track, and puts them in the order of their threats."""
    return design.max_tracks * (costs.by_piece["filter"] + _threat(design, costs)) if design.has_zones else 0


def _usual_objects(design: Design, costs: StepCosts, budget: Budget) -> int:
    cost = costs.by_piece
    left = budget.units - cost["step"] - needs(design, costs)["track"]
    path = cost["path"] + _USUAL_CELLS * (cost["cell"] + cost["scan"]) + _conflict(design, costs) + 2 * cost["verdict"]
    fits = (design.intentions + 1) * (cost["fit"] + cost["projection"])
    each = cost["object"] + cost["filter"] + cost["classification"] + cost["listing"] + fits + _USUAL_TUBES * path
    return min(1 + left // each, design.max_tracks)


def _warm_solve(costs: StepCosts) -> int:
    return costs.solver["method"] + (_WARM_GUESSES - 1) * costs.solver["guess"] + costs.solver_needs.get("guess", 0)


def _projection(costs: StepCosts, knots: int) -> int:
    return costs.by_piece["projection"] + costs.by_piece["search"] + knots * costs.by_piece["knot"]


def _fitting(design: Design, costs: StepCosts) -> int:
    """A vehicle is placed on each movement at most twice."""
    return 2 * sum(_projection(costs, len(each.path.points)) for each in design.model.movements)


def _after_tracking(design: Design, costs: StepCosts) -> int:
    """All that cannot be left out once the objects have their tracks."""
    cost, predictor = costs.by_piece, design.model.predictor
    if isinstance(predictor, CalibratedPredictor):
        return _ranking(design, costs) + _hidden(design, costs) + _closing(costs)
    tube = cost["tube"] + design.horizon * max(sum(map(costs.of_gp, each.sparse)) for each in predictor.fields)
    track = cost["classification"] + _fitting(design, costs) + design.intentions * tube
    return design.max_tracks * track + cost["overrun"]


def _hidden(design: Design, costs: StepCosts) -> int:
    """The conflicts with hidden vehicles are never left out."""
    return (costs.by_piece["hidden"] + _BRAKING_CHECKS * costs.by_piece["braking"]) * max(
        len(each.zones) for each in design.on_each_route
    )


def _closing(costs: StepCosts) -> int:
    """A decision to brake, which needs no search, and then a plan without the solver."""
    return costs.by_piece["stopping"] + costs.by_piece["overrun"]


def _conflict(design: Design, costs: StepCosts) -> int:
    """Measuring and timing one, once its cells are known."""
    cost, predictor = costs.by_piece, design.model.predictor
    assert isinstance(predictor, CalibratedPredictor)
    gp = max(map(costs.of_gp, predictor.arrivals.gps)) if predictor.arrivals else 0
    return (
        cost["conflict"]
        + (LIMITS.bisections * 2 + LIMITS.longest_run + LIMITS.merging_cells) * (cost["cell"] + cost["body"])
        + cost["timing"]
        + gp
    )


def _each_conflict(costs: StepCosts) -> int:
    """What one conflict adds to a search, in each of whose rounds it is judged, and to all that follows a decision."""
    cost = costs.by_piece
    braking = cost["braking"] + cost["following"]
    return (LIMITS.most_attempts + 1) * (cost["verdict"] + 2 * braking) + cost["yielding"] + _BRAKING_CHECKS * braking


def _decision_needs(design: Design, costs: StepCosts) -> dict[str, int]:
    cost, predictor = costs.by_piece, design.model.predictor
    assert isinstance(predictor, CalibratedPredictor)
    cells = max(LIMITS.line_cells, *(len(each.path.points) + 2 * LIMITS.extra_cells for each in predictor.movements))
    blocks, projection = cost["cell"] + cost["body"], _projection(costs, route_knots(design))
    run = cells * (blocks + cost["scan"] + 2 * cost["far_cell"]) + _conflict(design, costs) + _each_conflict(costs)
    path = cost["listing"] + 2 * projection + cost["path"] + LIMITS.line_cells * cost["line_cell"]
    futures = cost["futures"] + 3 * max(LIMITS.mitigation_steps, LIMITS.line_cells) * blocks
    search = cost["searching"] + (LIMITS.most_attempts + 2) * cost["profile"] + _closing(costs)
    tube = cost["tube"] + max(costs.of_gp(driver.manoeuvre_gp) for driver in predictor.drivers)
    prediction = cost["prediction"] + costs.of_gp(predictor.dynamics.gp)
    deciding = max(search, _warm_solve(costs)) + _USUAL_PROFILES * cost["profile"]
    classifying = cost["classification"] + _fitting(design, costs) + len(predictor.movements) * cost["fit"]
    predictions = design.settings.controller.max_vehicles * (prediction + _USUAL_TUBES * tube)
    return {
        "each_conflict": _each_conflict(costs),  # on top of the next six, for each that is listed
        "conflict": run + _closing(costs),
        "path": path + run + _closing(costs),
        "futures": path + futures + _closing(costs),
        "search": search,
        "threat": deciding + classifying + path + run,
        "track": deciding + max(classifying + path + run, predictions),
        "prediction": prediction + max(_warm_solve(costs), cost["overrun"]),
        "tube": tube,  # on top of that, for each
    }
