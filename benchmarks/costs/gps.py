"""What GPs cost on an emulated Cortex-M7, in float32: `python benchmarks/costs/gps.py`.

It prints the instructions for each inducing point of common kernels. `measure.py` fits the rates to its `samples`.
"""

import math
import sys
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, Matern, WhiteKernel

import gpmpc_codegen as gpmpc
from gpmpc_codegen.gp.posterior import Posterior, posterior_of

sys.path.append(str(Path(__file__).resolve().parents[2] / "tests/support"))
from emulated_gps import evaluated_on_cortex_m7, write_controllers_gps
from fitted_models import scikit_kernel

Sample = tuple[dict[str, float], float]  # the counts of `gp_work`, and the instructions of a call

IMAGES, KERNELS_IN_AN_IMAGE = 20, 8


def exact_gp(random: np.random.Generator, kernel: Any, points: int, inputs: int, outputs: int) -> Posterior:
    """It keeps all of its points. Only its instructions matter, so float32 may round it by any amount."""
    model = GaussianProcessRegressor(kernel + WhiteKernel(0.1), optimizer=None)
    model.fit(random.uniform(-2, 2, (points, inputs)), random.normal(size=(points, outputs)))
    return replace(posterior_of(gpmpc.compress(model, error=0)), budget=math.inf)


def measured(gps: list[Posterior], with_variance: bool) -> list[Sample]:
    """In one image, as a controller has them."""
    with tempfile.TemporaryDirectory() as folder:
        code = write_controllers_gps(Path(folder), gps, with_variance=with_variance)
        calls = evaluated_on_cortex_m7(Path(folder), gps, [gp.probes(2).astype(np.float32).astype(float) for gp in gps])
        return [(work, instructions) for work, (instructions, *_) in zip(code.work, calls, strict=True)]


def samples() -> list[Sample]:
    """Of sums and products of every kind of kernel, with up to 20 inputs, 6 outputs and 120 points."""
    random, found = np.random.default_rng(1), []
    for image in range(IMAGES):
        gps, most_points = [], 120 if image % 4 < 2 else 40  # the code for small GPs differs
        for _ in range(KERNELS_IN_AN_IMAGE):
            inputs = random.choice([1, 2, 2, 3, 3, 4, 5, 6, 8, 12, 20])
            outputs, kernel = random.choice([1, 1, 1, 2, 3, 4, 6]), scikit_kernel(random, inputs, random.integers(3))
            # The compiler specialises a loop that only one GP uses, and not one that two share.
            sizes = np.exp(random.uniform(0, math.log(most_points), random.integers(1, 3))).astype(int) + 1
            gps += [exact_gp(random, kernel, points, inputs, outputs) for points in sizes]
        found += measured(gps, with_variance=image % 2 == 0)
    return found


def print_common_kernels() -> None:
    print("| Kernel, with 3 inputs | Points | Mean and Jacobian | For each point | With the variance |")
    for name, kernel in ("RBF", RBF([1.0, 2.0, 3.0])), ("Matern 5/2", Matern([1.0, 2.0, 3.0], nu=2.5)):
        for points in 20, 50, 200:
            gp = exact_gp(np.random.default_rng(0), kernel, points, 3, 1)
            alone, whole = (measured([gp], with_variance)[0][1] for with_variance in (False, True))
            print(f"| {name} | {points} | {alone:,.0f} | {alone / points:.1f} | {whole:,.0f} |")


if __name__ == "__main__":
    print_common_kernels()
