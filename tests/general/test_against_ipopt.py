"""The static solver on seeded random problems, against IPOPT. The solver was tuned on seeds from 1000 on."""

from functools import cache

import numpy as np
import pytest
from projects import shared_project
from random_problems import FAMILIES, as_ocp, draw, optimum

import gpmpc_codegen as gpmpc

SEEDS = range(70)
# Of an input's range: a fifth of what float32 may be moved by a change of units, and IPOPT's own error in float64.
TOLERANCES = {"float32": 1e-3, "float64": 2e-5}


@pytest.fixture(scope="session")
def built(tmp_path_factory):
    @cache
    def load(name, precision):
        def create(folder):
            gpmpc.build(as_ocp(FAMILIES[name], precision=precision), out=folder, backend="static")

        project = shared_project(tmp_path_factory, f"random-{name}-{precision}", create)
        return gpmpc.load_controller(project.build("host", "static").folder)

    return load


def first_step(controller, start, values):
    controller.reset()
    return controller.step({"x": start}, values)


@pytest.mark.parametrize(("name", "precision"), [*((each, "float32") for each in FAMILIES), ("mixed", "float64")])
def test_a_converged_plan_is_ipopts_and_nearly_every_solvable_problem_converges(built, name, precision):
    family, controller, agreed, missed = FAMILIES[name], built(name, precision), 0, []
    for seed in SEEDS:
        start, values = draw(family, seed)
        output = first_step(controller, start, values)
        # From our plan IPOPT seldom goes to another local optimum. From rest it says whether there is any.
        best = optimum(family, start, values, output.plan if output.converged else None)
        if output.converged:
            errors = (output.commands["u"] - best[0]) / np.diff(family.bounds, axis=0)
            assert np.abs(errors).max() < TOLERANCES[precision], seed
            agreed += (is_same := output.cost == pytest.approx(best[1], rel=1e-3))
            missed += [(seed, "its later inputs are another local optimum's")] * (not is_same)
        else:
            assert output.status != "ok" and output.reason, seed
            missed += [(seed, output.reason)] * (best is not None)
    assert agreed >= 50 and len(missed) <= 3, missed  # Gauss-Newton stalls where an unstable plant runs away


@pytest.mark.parametrize("name", FAMILIES)
def test_neither_the_scale_of_the_cost_nor_the_units_of_the_states_move_a_float32_command(built, name):
    family, controller = FAMILIES[name], built(name, "float32")
    for seed in SEEDS:
        (start, values), random = draw(family, seed), np.random.default_rng(seed)
        if not (usual := first_step(controller, start, values)).converged:
            continue
        for scale in (1e-4, 1e4):
            unit = random.choice([1e-4, 1e-2, 1.0, 1e2, 1e4], family.states)
            output = first_step(controller, start * unit, values | {"unit": unit, "scale": scale})
            moved = (output.commands["u"] - usual.commands["u"]) / np.diff(family.bounds, axis=0)
            assert np.abs(moved).max() < 0.005, (seed, scale, unit)
