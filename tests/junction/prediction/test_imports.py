"""Users' own driver models: what is taken, what is refused, and what the safe controller makes of them."""

import numpy as np
import pandas as pd
import pytest
from junction_projects import cut_scenario
from running import failed_checks
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, Matern, WhiteKernel
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import gpmpc_codegen as gpmpc
from gpmpc_codegen.junction.pipeline import JunctionPipeline
from gpmpc_codegen.junction.prediction.training import shortcomings
from gpmpc_codegen.junction.project import open_project
from gpmpc_codegen.junction.recordings.survey import tracks_of


def table(project, name="east:right", count=200):
    movement = next(each for each in project.survey.modelled if each.name == name)
    rows = np.vstack(
        [np.hstack([each.positions, each.velocities]) for each in tracks_of(movement, project.survey.training)]
    )
    rows = pd.DataFrame(np.random.default_rng(0).permutation(rows)[:count], columns=["x", "y", "vx", "vy"])
    return rows.assign(speed=np.hypot(rows.vx, rows.vy))


def gp(kernel=None, **options):
    return GaussianProcessRegressor(kernel or RBF(8.0) + WhiteKernel(0.02), optimizer=None, normalize_y=True, **options)


def pair(rows, inputs=("x", "y"), outputs=("vx", "vy"), make=gp, named=False):
    given = rows[list(inputs)]
    return [make().fit(given if named else given.values, rows[axis]) for axis in outputs]


def scaled(kernel=None):
    return make_pipeline(StandardScaler(), gp(kernel or RBF(0.5) + WhiteKernel(0.02)))


@pytest.mark.parametrize(
    ("make", "told"),
    [
        (lambda rows: {"right": [each[-1] for each in pair(rows, make=scaled)]}, "pass the whole Pipeline"),
        (lambda rows: {"right": pair(rows, ("y", "x"), named=True)}, "on the columns y, x"),
        (lambda rows: {"right": pair(rows, ("y", "x"))}, "inputs seem to be y, x"),
        (lambda rows: {"right": pair(rows, outputs=("vy", "vx"))}, "outputs seem to be vy, vx"),
        (lambda rows: {"right": pair(rows.assign(vx=3.6 * rows.vx, vy=3.6 * rows.vy))}, "in metres and seconds"),
        (lambda rows: {"left": pair(rows)}, "must be this movement's"),
        (lambda rows: {"right": pair(rows, make=lambda: gp(RBF(3.0)))}, "Add a WhiteKernel"),
        (lambda rows: [pair(rows)], "The regressors are a list"),
        (lambda rows: {"right": pair(rows)[0]}, "1 outputs"),
        (lambda rows: {"right": pair(rows), "east:right": pair(rows)}, "a second time"),
        (lambda rows: {"right": pair(rows, make=lambda: gp(Matern(9.0), alpha=0.02))}, 'kernel Matern.*"calibrated"'),
    ],
)
def test_a_wrong_import_is_refused_with_its_cause(paper, tmp_path, make, told):
    with pytest.raises(gpmpc.GpmpcError, match=told):
        gpmpc.import_regressors(paper.project.folder, make(table(paper)), tmp_path / "mine.npz")
    assert not (tmp_path / "mine.npz").exists()


def test_scalers_are_folded_in_and_the_other_movements_are_trained(paper, tmp_path):
    regressors = pair(rows := table(paper), make=scaled)
    model = gpmpc.import_regressors(paper.project.folder, {"right": regressors}, tmp_path / "mine.npz")
    place = rows[["x", "y"]].values[:1]
    found = gpmpc.gp_function(model, "right")(place[0])[0].full().ravel()
    assert found == pytest.approx([each.predict(place)[0] for each in regressors], abs=0.1)
    assert [each.name for each in model.predictor.movements] == [each.name for each in paper.model.predictor.movements]


def test_a_gp_of_few_points_is_not_told_to_raise_a_cap_that_it_never_met(own_paper, tmp_path):
    project = own_paper(add="[compression]\nerror = 1e-6\n")
    model = gpmpc.import_regressors(
        project.project.folder, {"right": pair(table(project, count=50))}, tmp_path / "m.npz"
    )
    note = next(each for each in shortcomings(model) if each.startswith("east:right"))
    assert "all 50 training points" in note and "max_inducing_points" not in note


@pytest.mark.parametrize("inputs", [("x", "y"), ("x", "y", "speed")], ids=["position", "speed"])
def test_imported_gps_predict_in_the_safe_controller(own_paper, inputs):
    """One movement of three is imported. The other two are trained, and much more exact."""
    project = own_paper(
        ('kind = "paper"', 'kind = "calibrated"\nmodel = "mine.npz"'), add="[verify]\nencounter_rounds = 1\n"
    )
    folder, rows, with_speed = project.project.folder, table(project), len(inputs) == 3
    regressor = scaled(Matern(1.0, nu=2.5) + WhiteKernel(0.02)) if with_speed else scaled()
    regressor.fit(rows[list(inputs)].values, rows[["vx", "vy"]])
    gpmpc.import_regressors(folder, {"east:right": regressor}, folder / "mine.npz")
    project = JunctionPipeline(open_project(folder))
    drivers = project.model.predictor.drivers
    assert project.design.has_zones and [bool(each.imported) for each in drivers] == [
        each.movement.intention == "right" for each in drivers
    ]

    start = rows.iloc[np.argmin(np.hypot(rows.x - 12, rows.y - 11))]
    place = start[["x", "y"]].values
    for _ in range(400):
        place = place + 0.004 * regressor.predict([[*place, *[start.speed] * with_speed]])[0]
    mean, _ = gpmpc.rollout_function(project.model, "east:right")(start[["x", "y"]].values, start[["vx", "vy"]].values)
    assert np.hypot(*(mean.full()[-1] - place)) < 0.15  # the budget is 0.1 m, on 95% of the horizons

    assert gpmpc.validate(folder)["coverage"] >= 0.985
    if with_speed:
        assert not failed_checks(gpmpc.verify(cut_scenario(project).project.folder, backend="static"))
    else:  # as in the first release, the same file serves the paper's predictor
        assert (
            gpmpc.load_model(folder / "mine.npz").kind
            == "paper"
            == project.variant(predictor={"kind": "paper"}).model.kind
        )
