"""A project's drivers as a user's own scikit-learn GPs: `python benchmarks/imported_gps.py PROJECT [--speed]`.

It fits a scaled Matern GP to each movement's training tracks, and writes PROJECT/imported.npz. Set predictor.model to
that, and `gpmpc validate` and `gpmpc campaign` judge it on the held-out tracks.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import Matern, WhiteKernel
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import gpmpc_codegen as gpmpc
from gpmpc_codegen.junction.pipeline import JunctionPipeline
from gpmpc_codegen.junction.project import open_project
from gpmpc_codegen.junction.recordings.survey import tracks_of

POINTS = 300


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("project", type=Path)
    parser.add_argument("--speed", action="store_true", help="Is an input too.")
    options, random, regressors = parser.parse_args(), np.random.default_rng(0), {}
    survey = JunctionPipeline(open_project(options.project)).survey
    warnings.simplefilter("ignore")
    for movement in survey.modelled:
        tracks = tracks_of(movement, survey.training)
        rows = np.vstack([np.hstack([track.positions, track.velocities])[track.trail_samples] for track in tracks])
        rows = random.permutation(rows)[:POINTS]
        inputs = np.column_stack([rows[:, :2], np.hypot(*rows[:, 2:].T)])[:, : 2 + options.speed]
        kernel = 1.0 * Matern(np.ones(inputs.shape[1]), nu=2.5) + WhiteKernel(0.1)
        regressor = make_pipeline(StandardScaler(), GaussianProcessRegressor(kernel, normalize_y=True))
        regressors[movement.name] = regressor.fit(inputs, rows[:, 2:])
    for each in gpmpc.import_regressors(options.project, regressors, options.project / "imported.npz").compression:
        print(f"{each.name}: {each.inducing_points} inducing points, {each.error:.2f} m")


if __name__ == "__main__":
    main()
