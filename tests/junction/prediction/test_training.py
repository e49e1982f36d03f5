import numpy as np
import pandas as pd
import pytest
from junction_projects import cut_scenario
from running import assert_changes_nothing_without_room, failed_checks
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, WhiteKernel

import gpmpc_codegen as gpmpc
from gpmpc_codegen import GpmpcError
from gpmpc_codegen.junction.prediction.compression import tube_distance
from gpmpc_codegen.junction.prediction.conformal import conformal_factor
from gpmpc_codegen.junction.prediction.horizons import spread_starts
from gpmpc_codegen.junction.prediction.paper import paper_tubes, roll_out
from gpmpc_codegen.junction.recordings.survey import tracks_of


def test_compression_stops_at_the_first_size_within_the_budget(paper):
    held_out = paper.survey.shifted(-paper.model.origin).held_out
    for field, result in zip(paper.model.predictor.fields, paper.model.compression, strict=True):
        starts = spread_starts(tracks_of(field.movement, held_out), 40, 400)
        errors = tube_distance(*(paper_tubes(gps, starts, 40, 0.04, 0.01) for gps in (field.sparse, field.exact())))
        assert np.mean(errors <= 0.1) >= 0.95
        assert dict(zip(result.sizes, result.errors, strict=True))[result.inducing_points - 1] > 0.1


def test_a_cap_that_is_hit_is_reported(own_paper):
    result = gpmpc.train(own_paper(add="[compression]\nmax_inducing_points = 3\n").project.folder)
    assert [each["inducing_points"] for each in result["compression"]] == [3, 3, 3]
    assert len(result["warnings"]) == 3
    assert "the cap of 3 inducing points was hit" in result["warnings"][0]


def test_training_that_finds_no_room_changes_nothing(own_paper):
    project = own_paper().project
    gpmpc.train(project.folder)
    assert_changes_nothing_without_room(project, "train")


def test_more_folds_than_tracks_are_refused(own_paper):
    project = own_paper().variant(recordings={"folds": 10, "held_out_fold": 9}, predictor={"kind": "calibrated"})
    tracks = project.project.folder / "synthetic_tracks.csv"
    pd.read_csv(tracks).query("track_id % 3 == 1 and track_id < 24").to_csv(tracks, index=False)
    with pytest.raises(GpmpcError, match=r"8 tracks leave the fold 9 empty\. Lower recordings\.folds"):
        assert project.model


def test_too_few_tracks_for_omega_are_reported(own_paper):
    project = own_paper(('"paper"', '"calibrated"'), ("omega = 0.01 ", "omega = 0.001"))
    assert any("Too few tracks for omega = 0.001" in note for note in gpmpc.train(project.project.folder)["warnings"])


def test_the_rollout_of_a_linear_field_matches_the_closed_form():
    class Decay:
        def __init__(self, axis):
            self.slope = -0.5 * np.eye(2)[axis]

        def predict(self, queries):
            return (queries @ self.slope)[:, None], np.full(len(queries), 0.3)

        def gradient(self, queries):
            return np.tile(self.slope, (len(queries), 1))

    mean, variance = roll_out([Decay(0), Decay(1)], np.array([[4.0, -2.0]]), 40, 0.04)
    np.testing.assert_allclose(mean[0, -1], np.array([4, -2]) * 0.98**40)
    np.testing.assert_allclose(variance[0, -1], 0.3 / 0.25 * ((1 + 0.02**2) ** 40 - 1))


def test_conformal_radii_cover_new_tracks_although_their_horizons_are_alike():
    random = np.random.default_rng(0)
    tracks = np.repeat(np.arange(30), 20)
    factors = [conformal_factor(random.uniform(size=30)[tracks], tracks, 0.1) for _ in range(2000)]
    # A uniform score is covered with probability equal to the factor. The rank is 28 of 30, so 28 / 31 is expected.
    assert np.mean(factors) == pytest.approx(28 / 31, abs=0.005)


def test_a_users_own_regressors_become_a_verified_controller(own_paper):
    project, regressors = own_paper(('kind = "paper"', 'kind = "paper"\nmodel = "mine.npz"')), {}
    for movement in project.survey.movements:
        tracks = tracks_of(movement, project.survey.training)
        positions, velocities = (
            np.vstack([getattr(each, name) for each in tracks])[::97] for name in ("positions", "velocities")
        )
        kernel = RBF([12.0, 14.0]) + 0.1 * RBF(30.0) + WhiteKernel(0.02)
        regressors[movement.intention] = [
            GaussianProcessRegressor(kernel, alpha=0.01, normalize_y=True, optimizer=None).fit(positions, axis)
            for axis in velocities.T
        ]
    model = gpmpc.import_regressors(project.project.folder, regressors, project.model_file)
    mean = gpmpc.gp_function(model, "right")([5.0, 11.0])[0].full().ravel()
    assert mean == pytest.approx([each.predict([[5.0, 11.0]])[0] for each in regressors["right"]], abs=0.1)
    assert not failed_checks(gpmpc.verify(cut_scenario(project).project.folder, backend="static"))
