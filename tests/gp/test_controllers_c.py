"""The GPs' C for a controller: against scikit-learn, and against its stated cost, on an emulated Cortex-M7."""

import platform
import re

import fitted_models as models
import numpy as np
import pytest
from emulated_gps import ARITHMETIC, WARNINGS, evaluated_on_cortex_m7, write_controllers_gps
from misra import misra_findings
from places import C_PROGRAMS
from running import run
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, Matern, WhiteKernel

import gpmpc_codegen as gpmpc
from gpmpc_codegen.codegen.gp import gp_code
from gpmpc_codegen.codegen.gp_rounding import RoundingError
from gpmpc_codegen.gp.posterior import posterior_of

BUDGET = 0.01
SIZES = [(1, 1), (2, 1), (2, 3), (3, 2), (4, 1), (5, 4), (7, 1), (3, 1)]  # inputs and outputs


def compressed(kernel, points, targets, budget=BUDGET):
    return posterior_of(gpmpc.compress(GaussianProcessRegressor(kernel, optimizer=None).fit(points, targets), budget))


@pytest.fixture(scope="module")
def random_gps():
    """With their regressors and queries. None of them is among those to which the costs were fitted."""
    random, found = np.random.default_rng(0), []
    for inputs, outputs in SIZES:
        points, targets, queries = models.samples(random, 30, inputs, outputs)
        found.append(([models.scikit_model(random, points, targets)], queries[:8].astype(np.float32).astype(float)))
    found[-1][0].extend(found[3][0])  # one GP of two parts
    points, targets, queries = models.samples(random, 100, 3)  # one that is large enough for eight lanes
    large = GaussianProcessRegressor(Matern(2.0) + WhiteKernel(0.01), optimizer=None).fit(points, targets)
    found.append(([large], queries[:8].astype(np.float32).astype(float)))
    return [(posterior_of(gpmpc.compress(each, BUDGET)), each, queries) for each, queries in found]


@pytest.mark.parametrize("lanes", [4, 8])
@pytest.mark.parametrize(("single", "with_variance"), [(True, True), (True, False), (False, True)])
def test_the_c_gives_the_gps_answers_within_its_cost(random_gps, tmp_path, single, with_variance, lanes):
    """float32 gets a twentieth of the budget. Central differences of 1e-5 are good to about 1e-7."""
    random_gps = random_gps[: len(SIZES) + (lanes == 8)]
    posteriors, tolerance = [each[0] for each in random_gps], BUDGET / 20 if single else 1e-6
    code = write_controllers_gps(tmp_path, posteriors, single, with_variance)
    assert code.lanes == lanes
    asked = [np.vstack([queries, queries[:2]]) for *_, queries in random_gps]
    for queries in asked:
        queries[-2, 0], queries[-1, -1] = np.nan, np.inf
    found = evaluated_on_cortex_m7(tmp_path, posteriors, asked)
    for (gp, regressors, queries), cost, (instructions, *answers) in zip(random_gps, code.costs, found, strict=True):
        assert all(np.isnan(each[-2:]).all() for each in answers[: 2 + with_variance])
        mean, jacobian, variance = (each[:-2] for each in answers)
        assert (
            np.abs(mean - np.hstack([models.scikit_predictions(each, queries)[0] for each in regressors])).max()
            < BUDGET
        )
        slopes = [(gp.mean(queries + step) - gp.mean(queries - step)) / 2e-5 for step in 1e-5 * np.eye(gp.inputs)]
        np.testing.assert_allclose(mean, gp.mean(queries), rtol=0, atol=tolerance)
        np.testing.assert_allclose(jacobian, np.stack(slopes, axis=-1), rtol=0, atol=tolerance)
        np.testing.assert_allclose(variance**0.5, with_variance * gp.variance(queries) ** 0.5, rtol=0, atol=tolerance)
        assert not single or instructions <= cost <= 1.25 * instructions + 100
    assert ("lowering0" in (tmp_path / "src/gpmpc_posterior.c").read_text()) == with_variance


def test_a_mean_and_its_jacobian_take_at_most_60_instructions_for_each_point(tmp_path):
    """With the call's overhead. The variance's points, which have no weight, cost nothing."""
    points, targets, queries = models.samples(np.random.default_rng(0), 150, 3)
    gp = compressed(RBF([1.5, 2.0, 2.5]) + WhiteKernel(0.01), points, targets)
    weighted, queries = np.count_nonzero(gp.parts[0].weights), queries[:4].astype(np.float32).astype(float)
    write_controllers_gps(tmp_path, [gp], with_variance=False)
    ((instructions, mean, *_),) = evaluated_on_cortex_m7(tmp_path, [gp], [queries])
    assert instructions <= 60 * weighted and weighted < len(gp.parts[0].points)
    np.testing.assert_allclose(mean, gp.mean(queries), rtol=0, atol=BUDGET / 20)


@pytest.mark.parametrize("single", [True, False])
def test_the_kernels_exponential_keeps_its_error_bound(tmp_path, single):
    points, targets, _ = models.samples(np.random.default_rng(0), 4, 1)
    write_controllers_gps(tmp_path, [compressed(RBF() + WhiteKernel(0.1), points, targets)], single)
    run("cc", *ARITHMETIC, "-Iinclude", "-Isrc", C_PROGRAMS / "gp_decay_error.c", "-lm", "-o", "error", cwd=tmp_path)
    assert float(run(tmp_path / "error")) < 1


@pytest.mark.skipif(platform.machine() != "x86_64", reason="it compiles for AVX2")
@pytest.mark.parametrize(("single", "count"), [(True, 100), (False, 100), (True, 30)])
@pytest.mark.parametrize("compiler", ["gcc -mavx2", "clang -mavx2", "aarch64-linux-gnu-gcc"])
def test_compilers_put_the_loops_in_vector_registers(tmp_path, compiler, single, count):
    """Only the exponential shifts by the mantissa's width. The variance's loop adds products in vectors."""
    points, targets, _ = models.samples(np.random.default_rng(0), count, 3)
    gp, products = compressed(Matern(nu=2.5) + WhiteKernel(0.1), points, targets, 0.001), []
    for with_variance in False, True:
        write_controllers_gps(tmp_path, [gp], single, with_variance)
        flags = *ARITHMETIC, *WARNINGS, "-O3", "-Iinclude", "-S", "-o", "-"
        assembly = run(*compiler.split(), *flags, "src/gpmpc_posterior.c", cwd=tmp_path)
        shifts = re.findall(rf"^\s(?:vpsll|sh|sal|lsl).*[$ ]{23 if single else 52}\b.*", assembly, re.MULTILINE)
        assert shifts and all(re.search(r"%[xy]mm|\bv\d+\.", each) for each in shifts)
        products.append(len(re.findall(r"vmulp[sd]|fmul\sv", assembly)))
    assert products[1] >= products[0] + 2


def test_the_c_keeps_to_misra(random_gps, tmp_path):
    """The deviations are those of every controller."""
    write_controllers_gps(tmp_path, [each[0] for each in random_gps[1:3]])
    (tmp_path / "misra-deviations.txt").write_text(
        "".join(f"misra-c2012-{rule}\n" for rule in ("2.5", "8.7", "9.3", "21.15"))
    )
    assert misra_findings(tmp_path) == []


def test_gps_that_differ_in_their_hyperparameters_share_code():
    points, targets, _ = models.samples(np.random.default_rng(0), 12, 2)
    kernels = 2 * RBF([1.0, 3.0]) + WhiteKernel(0.1), RBF(0.7) + WhiteKernel(0.3), Matern() + WhiteKernel(0.1)
    code = gp_code([compressed(kernel, points, targets, 0) for kernel in kernels], "gpmpc", False, True)
    assert [part.structure.number for (part,) in code.parts] == [0, 0, 1]


@pytest.mark.parametrize("single", [True, False])
@pytest.mark.parametrize("points", [1, 3])
def test_gps_of_noise_alone_and_of_few_points_compile_for_the_host(tmp_path, single, points):
    """Once GCC has vectorised a loop over so short an array, it may warn of elements that are never read."""
    seen = np.linspace(0, 10, points)[:, None]
    gps = [compressed(1e-12 * RBF() + WhiteKernel(noise), seen, 0 * seen, budget=0) for noise in (1e-4, 0.01)]
    write_controllers_gps(tmp_path, gps, single)
    vectors = ["-mavx2"] * (platform.machine() == "x86_64")
    run(
        "cc", *WARNINGS, "-O3", *vectors, "-fno-trapping-math", "-Iinclude", "-c", "src/gpmpc_posterior.c", cwd=tmp_path
    )


def test_units_cost_float32_no_digits(tmp_path):
    """Inputs of about 1e-20 and 1e20, whose squares float32 cannot hold."""
    points, targets, queries = models.samples(np.random.default_rng(0), 30, 2)
    units = np.array([1e-22, 1e22])
    gp = compressed(1e12 * RBF(units) + WhiteKernel(1e10), (points + 50) * units, 1e6 * targets, 1e4)
    write_controllers_gps(tmp_path, [gp])
    queries = ((queries[:8] + 50) * units).astype(np.float32).astype(float)
    ((_, mean, _, variance),) = evaluated_on_cortex_m7(tmp_path, [gp], [queries])
    np.testing.assert_allclose([mean, variance**0.5], [gp.mean(queries), gp.variance(queries) ** 0.5], rtol=0, atol=50)


@pytest.mark.parametrize(
    ("kernel", "shift", "scale", "budget", "moved"),
    [
        (RBF() + WhiteKernel(0.01), 0, 1, 1e-6, "mean"),
        (RBF() + WhiteKernel(0.01), 5.8e6, 1, 0.01, "mean"),  # float32 resolves such a query to half a unit
        (RBF(0.5), 0, 0, 1e-4, "standard deviation"),
    ],
)
def test_a_gp_whose_budget_float32_could_use_up_is_refused(kernel, shift, scale, budget, moved):
    points, targets, _ = models.samples(np.random.default_rng(0), 12, 1)
    gp = compressed(kernel, points + shift, scale * targets, budget)
    with pytest.raises(RoundingError, match=f"rounding alone could move the {moved} of the GP"):
        gp_code([gp], "gpmpc", True, True)
    assert gp_code([gp], "gpmpc", False, True).costs
