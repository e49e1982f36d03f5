"""One closed loop, in the paper's four plots: the scene, the probabilities, the speeds and the distances."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from gpmpc_codegen.arrays import Array, norm
from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.report.style import EGO, VEHICLE, footprint, intention_colour
from gpmpc_codegen.junction.runtime.interface import Output, Prediction
from gpmpc_codegen.junction.traffic.closed_loop import Scenario, Step
from gpmpc_codegen.report.figures import PALETTE, finish, plain

_KMH = 3.6
_PLAN_EVERY = 20  # steps


def run_figure(
    design: Design, scenario: Scenario, steps: Sequence[Step[Output]], user_series: Mapping[str, Array]
) -> Figure:
    """`user_series` are further values over time, each of which gets a panel."""
    names = [f"user {name}" for name in user_series] + ["."] * (len(user_series) % 2)
    names = ["scene", "intentions", "scene", "speeds", "scene", "distances", *names]
    rows = np.reshape(names, (-1, 2)).tolist()
    figure = Figure(figsize=(13, 2.5 * len(rows)), layout="constrained")
    panels = figure.subplot_mosaic(rows)
    main, times = scenario.tracks[0], np.array([step.time for step in steps])
    present = [step.true_vehicle(main) for step in steps]
    other = np.array([[each.x, each.y, each.vx, each.vy] if each else [np.nan] * 4 for each in present])
    ego = np.array([[step.true_ego.x, step.true_ego.y, step.true_ego.speed] for step in steps])
    predictions = [
        [each for each in step.reply.predictions if each.vehicle_id == step.reported_id(main)] for step in steps
    ]
    _scene(panels["scene"], design, scenario, steps, ego, other)
    _intentions(panels["intentions"], design, times, predictions)

    speeds = panels["speeds"]
    wanted = design.route.curve.interpolate(design.route.speeds, np.array([step.station for step in steps]))
    speeds.plot(times, _KMH * ego[:, 2], color=EGO, label="ego")
    speeds.plot(times, _KMH * wanted, "--", color=EGO, lw=1, label="ego, if alone")
    speeds.plot(times, _KMH * norm(other[:, 2:]), color=VEHICLE, lw=1, label="vehicle")
    finish(speeds, "Speeds", "", "km/h")

    distances, gap = panels["distances"], design.settings.controller.time_gap
    distances.plot(times, norm(other[:, :2] - ego[:, :2]), color=VEHICLE, label="centre to centre")
    distances.plot(times, gap * ego[:, 2], color=EGO, label=f"speed \N{MULTIPLICATION SIGN} {gap:g} s")
    _planned_distances(distances, design, steps[::_PLAN_EVERY], predictions[::_PLAN_EVERY])
    distances.set_ylim(0, min(distances.get_ylim()[1], 60))
    finish(distances, "Distances", "time (s)", "m")
    for name, values in user_series.items():
        panels[f"user {name}"].plot(times, values, color=EGO)
        finish(panels[f"user {name}"], name, "time (s)", "")
    for name in panels.keys() - {"scene"}:
        panels[name].set_xlim(0, max(times[-1], design.period))
    return figure


def _scene(
    axes: Axes, design: Design, scenario: Scenario, steps: Sequence[Step[Output]], ego: Array, other: Array
) -> None:
    origin = design.model.origin if np.abs(design.model.origin).max() > 1000 else np.zeros(2)
    for index, movement in enumerate(design.model.predictor.movements):
        points = movement.path.points + design.model.origin - origin
        axes.plot(*points.T, color="0.8", lw=1, label=None if index else "average paths")
    axes.plot(*(ego[:, :2] - origin).T, color=EGO, label="ego")
    axes.plot(*(other[:, :2] - origin).T, color=VEHICLE, lw=1, label="vehicle")
    present = [step for step, row in zip(steps, other, strict=True) if np.isfinite(row[0])] or list(steps)
    crashes = [
        step for step in steps if any(not each.from_behind or len(scenario.tracks) == 1 for each in step.collisions)
    ]
    # Just before a crash if there was one, and otherwise the last moment before the ego began to speed up again.
    moment = (
        steps[max(steps.index(crashes[0]) - 1, 0)]
        if crashes
        else min(present, key=lambda step: step.true_ego.speed + step.reply.acceleration)
    )
    for each in moment.reply.predictions:
        if each.mean is not None and each.radius is not None:
            for centre, radius in zip(each.mean[::-4] - origin, each.radius[::-4], strict=True):
                axes.add_patch(Circle(centre, radius, color=intention_colour(each.intention), alpha=0.2, lw=0))
    size, car = design.settings.ego, moment.true_ego
    middle = np.array([car.x, car.y]) - origin
    footprint(axes, middle, car.heading, size.length, size.width, EGO)
    for vehicle in moment.true_vehicles:
        centre = np.array([vehicle.x, vehicle.y]) - origin
        footprint(axes, centre, vehicle.heading or 0.0, vehicle.length, vehicle.width, VEHICLE)
    axes.set(xlim=(middle[0] - 45, middle[0] + 45), ylim=(middle[1] - 45, middle[1] + 45), aspect="equal")
    labels = [f"{axis} (m)" + (f" from {zero:.0f}" if zero else "") for axis, zero in zip("xy", origin, strict=True)]
    finish(axes, f"{scenario.description}\nFootprints and active tubes at {moment.time:.2f} s", *labels)


def _intentions(axes: Axes, design: Design, times: Array, predictions: Sequence[list[Prediction]]) -> None:
    for intention in dict.fromkeys(each.intention for step in predictions for each in step):
        total = [
            sum(each.probability for each in step if each.intention == intention) if step else np.nan
            for step in predictions
        ]
        axes.plot(times, total, color=intention_colour(intention), label=plain(intention))
    axes.axhline(design.settings.predictor.drop_below, color=VEHICLE, lw=0.8, ls=":", label="threshold")
    axes.set_ylim(-0.03, 1.03)
    finish(axes, "Intentions", "", "probability")


def _planned_distances(
    axes: Axes, design: Design, steps: Sequence[Step[Output]], predictions: Sequence[list[Prediction]]
) -> None:
    labels: list[str | None] = ["planned", "tightened by the radius"]
    for step, predicted in zip(steps, predictions, strict=True):
        plan = step.reply.plan
        tubes = [(each.mean, each.radius) for each in predicted if each.mean is not None and each.radius is not None]
        if plan is not None and tubes:
            mean, radius = min(tubes, key=lambda tube: float((norm(tube[0] - plan[:, :2]) - tube[1]).min()))
            times = step.time + design.settings.ego.dead_time + design.period * np.arange(len(plan))
            axes.plot(times, norm(mean - plan[:, :2]), "--", color=PALETTE[0], lw=1, label=labels[0])
            axes.plot(
                times,
                design.settings.controller.time_gap * plan[:, 2] + radius,
                ":",
                color=PALETTE[0],
                lw=1,
                label=labels[1],
            )
            labels = [None, None]
