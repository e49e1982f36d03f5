"""Compressing GPs of 5,000 training points, and their C against their own libraries: `python benchmarks/compress.py`.

The data are synthetic. Each case runs in a process of its own, so that its peak memory is its own.
"""

import multiprocessing
import resource
import runpy
import subprocess
import tempfile
import time
import timeit
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import gpmpc_codegen as gpmpc
from gpmpc_codegen.gp.posterior import posterior_of

POINTS, BUDGET = 5000, 0.01
CASES = [
    ("scikit-learn", "RBF", 2),
    ("scikit-learn", "RBF", 4),
    ("scikit-learn", "Matern", 3),
    ("GPyTorch", "Matern", 2),
]
TIMER = """
#include <stdio.h>
#include <time.h>
#include "gp.h"
int main(void) {
    double query[GP_INPUTS] = {0}, mean, variance;
    for (int whole = 0; whole < 2; whole++) {
        const clock_t start = clock();
        for (int turn = 0; turn < 5000; turn++) {
            query[0] = turn / 5000.0;
            gp_predict(query, &mean, whole ? &variance : NULL);
        }
        printf("%g ", (double)(clock() - start) / CLOCKS_PER_SEC / 5000);
    }
}
"""
Predict = Callable[[Any, bool], Any]  # queries, and whether the deviation is wanted too


def in_scikit_learn(kind: str, points: Any, targets: Any) -> tuple[Any, Predict]:
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    kernel = kernels.RBF(1.5) if kind == "RBF" else kernels.Matern(3.0, nu=2.5)
    model = GaussianProcessRegressor(kernel + kernels.WhiteKernel(0.0025), optimizer=None).fit(points, targets)
    return model, lambda queries, whole: model.predict(queries, return_std=whole)


def in_gpytorch(kind: str, points: Any, targets: Any) -> tuple[Any, Predict]:
    """It is timed with its cached fast variances."""
    import gpytorch
    import torch

    exact = runpy.run_path(str(Path(__file__).resolve().parents[1] / "tests/support/fitted_models.py"))["Exact"]
    model = exact(torch.tensor(points), torch.tensor(targets), gpytorch.likelihoods.GaussianLikelihood())
    model.mean_module, model.covar_module = gpytorch.means.ConstantMean(), gpytorch.kernels.MaternKernel(2.5)
    model.double().eval().initialize(**{"likelihood.noise": 0.0025, "covar_module.lengthscale": 3.0})

    def predict(queries: Any, whole: bool) -> Any:
        exactly, fast = gpytorch.settings.max_cholesky_size(POINTS), gpytorch.settings.fast_pred_var()
        with torch.no_grad(), exactly, fast, gpytorch.settings.skip_posterior_variances(not whole):
            found = model(torch.tensor(queries))
            return (found.mean.numpy(), found.stddev.numpy()) if whole else found.mean.numpy()

    return model, predict


def measure(library: str, kind: str, inputs: int) -> None:
    random = np.random.default_rng(inputs)
    points, queries = random.uniform(-2, 2, (POINTS, inputs)), random.uniform(-2, 2, (1000, inputs))
    targets = np.sin(points @ np.linspace(1, 0.4, inputs)) + 0.3 * np.cos(points[:, 0]) + random.normal(0, 0.05, POINTS)
    model, predict = (in_gpytorch if library == "GPyTorch" else in_scikit_learn)(kind, points, targets)
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        gp = gpmpc.compress(model, BUDGET)
        function, _ = gp.function, gp.write_c(folder)
        seconds, peak = time.perf_counter() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
        Path(folder, "timer.c").write_text(TIMER)
        flags = "-O3 -ffp-contract=off -fno-math-errno -fno-trapping-math timer.c gp.c -lm -o timer"
        subprocess.run(["cc", *flags.split()], cwd=folder, check=True)
        compiled = [float(word) for word in subprocess.check_output([f"{folder}/timer"]).split()]
    mean, variance = (each.full().ravel() for each in function.map(len(queries))(queries.T))
    error = np.abs(np.subtract([mean, np.sqrt(variance)], predict(queries, True))).max()
    its = [min(timeit.repeat(lambda w=whole: predict(queries[:1], w), number=1, repeat=20)) for whole in (False, True)]
    times = [
        f"{1e6 * ours:.2f}; {1e6 * theirs:,.0f}; {theirs / ours:,.0f}"
        for ours, theirs in zip(compiled, its, strict=True)
    ]
    counts = f"{len(gp.inducing_points)}; {np.count_nonzero(posterior_of(gp).parts[0].weights)}"
    cells = [f"{library}, {kind}, {inputs} inputs", counts, f"{error:.4f}", f"{seconds:.0f} s"]
    print("|", " | ".join(map(str, [*cells, f"{peak:.2f} GiB", *times])), "|", flush=True)


if __name__ == "__main__":
    print("| GP | Points: all; the mean's | Error | Time | Peak | Mean, in µs: C; library; ratio | With the variance |")
    for case in CASES:
        (process := multiprocessing.get_context("spawn").Process(target=measure, args=case)).start()
        process.join()
