"""What `compress` takes besides a plain GP, each against its own library; and that a difference from it is an error."""

import botorch
import fitted_models as models
import gpytorch
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import torch
from botorch.models import transforms
from gpytorch import kernels, likelihoods, means, variational
from sklearn.compose import ColumnTransformer, TransformedTargetRegressor, make_column_selector
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, DotProduct, WhiteKernel
from sklearn.model_selection import GridSearchCV, RandomizedSearchCV
from sklearn.multioutput import MultiOutputRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, MinMaxScaler, RobustScaler, StandardScaler

import gpmpc_codegen as gpmpc
from gpmpc_codegen.gp.posterior import posterior_of

POINTS, TARGETS, QUERIES = models.samples(np.random.default_rng(0), 50, 3, 2)
QUERIES = QUERIES[:30]
X, Y = torch.tensor(POINTS), torch.tensor(TARGETS)
NAMES = ["speed", "steering", "grip"]
TABLE, ASKED = (pd.DataFrame(each * [5, 0.2, 1] + [10, 0, 3], columns=NAMES) for each in (POINTS, QUERIES))


def exported(model, queries=QUERIES):
    return [each.full().T for each in gpmpc.compress(model, 0).function.map(len(queries))(np.asarray(queries).T)]


def regressor():
    return GaussianProcessRegressor(RBF(2.0) + 0.1 * DotProduct() + WhiteKernel(0.01), optimizer=None)


def by_column(*transformers, **options):
    named = [(f"part{number}", *each) for number, each in enumerate(transformers)]
    return make_pipeline(ColumnTransformer(named, **options), regressor())


WRAPPERS = {
    "search": GridSearchCV(make_pipeline(StandardScaler(), regressor()), {"standardscaler__with_mean": [False]}, cv=2),
    "search inside": make_pipeline(MinMaxScaler(), RandomizedSearchCV(regressor(), {"alpha": [0.1]}, n_iter=1, cv=2)),
    "nested": make_pipeline(make_pipeline("passthrough", MinMaxScaler()), make_pipeline(RobustScaler(), regressor())),
    "reordered": by_column((StandardScaler(), ["grip"]), (MinMaxScaler(), [1]), remainder="passthrough"),
    "dropped": by_column((StandardScaler(), ["grip", "speed"]), (MinMaxScaler(), []), ("drop", ["steering"])),
    "weighted": by_column(
        (make_pipeline(MinMaxScaler(), StandardScaler()), make_column_selector("^s")),
        (FunctionTransformer(), slice(2, 3)),
        transformer_weights={"part0": 0.5},
    ),
    "tables throughout": make_pipeline(
        StandardScaler().set_output(transform="pandas"), by_column(("passthrough", ["grip"]))
    ),
    "targets": TransformedTargetRegressor(
        MultiOutputRegressor(make_pipeline(StandardScaler(), regressor())),
        transformer=make_pipeline(StandardScaler(), MinMaxScaler()),
    ),
}


@pytest.mark.parametrize("name", WRAPPERS)
def test_scikit_learns_wrappers_are_folded_in(name):
    model = WRAPPERS[name].fit(TABLE.copy(), TARGETS)
    np.testing.assert_allclose(exported(model, ASKED)[0], model.predict(ASKED.copy()), rtol=0, atol=1e-9)
    assert gpmpc.compress(model, 0).input_names == tuple(NAMES)


def test_a_dropped_column_may_have_any_value():
    posterior = posterior_of(gpmpc.compress(WRAPPERS["dropped"].fit(TABLE, TARGETS), 0.01))
    assert posterior.outside([[10, 99, 3], [99, 0, 3]]).tolist() == [False, True]


@pytest.mark.parametrize(
    "queries",
    [
        ASKED[NAMES[::-1]],
        ASKED.assign(note="text"),
        pa.table(ASKED[NAMES[::-1]]),
        ASKED[NAMES[::-1]].to_records(),
        pd.DataFrame(ASKED.values),
    ],
    ids=["reversed", "with more", "Arrow", "structured", "numbered"],
)
def test_named_columns_are_matched_by_name(queries):
    first, second = (
        make_pipeline(StandardScaler(), regressor()).fit(TABLE[each], TARGETS[:, 0])
        for each in (NAMES, [*NAMES[1:], NAMES[0]])
    )
    posterior = posterior_of(gpmpc.compress([first, second], 0.01, queries=queries))
    assert np.abs(posterior.mean(ASKED) - first.predict(ASKED)[:, None]).max() < 0.01
    assert not posterior.outside(ASKED).any()


def with_modules(model, mean, kernel):
    model.mean_module, model.covar_module = mean, kernel
    model.to(model.train_inputs[0] if hasattr(model, "train_inputs") else torch.float32)
    torch.manual_seed(0)
    with torch.no_grad():
        for value in model.parameters():
            value += 0.2 * torch.randn_like(value)
    return model.eval()


def sparse():
    """As in GPyTorch's tutorial, it keeps its base kernel under a name of its own."""
    model = models.Exact(X, Y[:, 0], likelihoods.GaussianLikelihood())
    model.base = kernels.ScaleKernel(kernels.MaternKernel(ard_num_dims=3))
    return with_modules(
        model, means.LinearMean(3), kernels.InducingPointKernel(model.base, X[:9] / 2, model.likelihood)
    )


def sparse_batch():
    model, batch = models.ExactTasks(X, Y, likelihoods.MultitaskGaussianLikelihood(2)), torch.Size([2])
    base = kernels.ScaleKernel(kernels.RBFKernel(batch_shape=batch), batch_shape=batch)
    return with_modules(
        model, means.ConstantMean(batch_shape=batch), kernels.InducingPointKernel(base, X[:9].clone(), model.likelihood)
    )


def coregionalised(noise_rank):
    model = models.Tasks(X, Y, likelihoods.MultitaskGaussianLikelihood(2, rank=noise_rank))
    mean = means.MultitaskMean([means.ConstantMean(), means.LinearMean(3)], 2)
    return with_modules(model, mean, kernels.MultitaskKernel(kernels.RBFKernel() + kernels.LinearKernel(), 2))


@pytest.mark.parametrize("make", [sparse, sparse_batch, lambda: coregionalised(0), lambda: coregionalised(1)])
def test_sparse_and_multitask_models_are_gpytorchs(make):
    expected = models.torch_predictions(model := make(), QUERIES)
    np.testing.assert_allclose(exported(model.train()), expected, rtol=0, atol=1e-7)
    assert all(module.training for module in model.modules())
    posterior = posterior_of(gpmpc.compress(model, 0.1))
    assert np.abs(posterior.mean(QUERIES) - expected[0]).max() <= 0.1 and not posterior.outside(POINTS).any()


BOTORCH = {
    "default": lambda: botorch.models.SingleTaskGP(X, 20 * Y[:, :1]),
    "two outputs": lambda: botorch.models.SingleTaskGP(X, Y, Y / 100, input_transform=transforms.Normalize(3)),
    "chained": lambda: botorch.models.SingleTaskGP(
        X,
        Y,
        input_transform=transforms.ChainedInputTransform(
            some=transforms.input.InputStandardize(3, indices=[0, 2]), then=transforms.Normalize(3, indices=[0, 1])
        ),
    ),
    "list": lambda: botorch.models.ModelListGP(*(botorch.models.SingleTaskGP(X, Y[:, [each]]) for each in range(2))),
    "variational": lambda: botorch.models.SingleTaskVariationalGP(
        X, Y[:, :1], inducing_points=X[:9], outcome_transform=transforms.Standardize(1)
    ),
}


@pytest.mark.filterwarnings("ignore")  # BoTorch's advice on scaling
@pytest.mark.parametrize("name", BOTORCH)
def test_botorchs_models_give_their_posterior(name):
    with torch.no_grad():
        expected = (model := BOTORCH[name]()).posterior(torch.tensor(QUERIES))
        np.testing.assert_allclose(exported(model.train()), [expected.mean, expected.variance], rtol=0, atol=1e-7)


def test_a_float32_variational_model_keeps_float32s_jitter():
    """On points so close together, float64's jitter moves the mean by more than 0.05."""
    model = models.Variational(
        variational.VariationalStrategy, variational.CholeskyVariationalDistribution, X.float() / 9, 1
    )
    with_modules(model, means.ZeroMean(), kernels.RBFKernel())(X.float())
    model.variational_strategy._variational_distribution.variational_mean.data.normal_()
    expected = model.train().eval()(torch.tensor(QUERIES / 9).float())
    mean, variance = exported(model, QUERIES / 9)
    np.testing.assert_allclose(
        [mean[:, 0], variance[:, 0] ** 0.5], [expected.mean.detach(), expected.stddev.detach()], atol=2e-3
    )


def test_gpytorchs_iterative_solver_is_reported_if_it_is_far_from_the_exact_posterior(caplog):
    model = with_modules(
        models.Exact(X, Y[:, 0], likelihoods.GaussianLikelihood()), means.ZeroMean(), kernels.RBFKernel()
    )
    model.initialize(**{"likelihood.noise": 2e-4, "covar_module.lengthscale": 3.0})
    with (
        gpytorch.settings.max_cholesky_size(10),
        gpytorch.settings.fast_computations(solves=True),
        gpytorch.settings.eval_cg_tolerance(0.3),
    ):
        mean, _ = exported(model)
    assert "solves iteratively for more than 10 targets" in caplog.text
    np.testing.assert_allclose(mean, models.torch_predictions(model, QUERIES)[0], atol=1e-7)


def answering(change):
    """A model whose modules and forward are plain, but not the call that the user makes."""

    class Mine(models.Exact):
        def __call__(self, x):
            return change(super().__call__(x), x)

    return with_modules(Mine(X, Y[:, 0], likelihoods.GaussianLikelihood()), means.ZeroMean(), kernels.RBFKernel())


def wider(found, _):
    return type(found)(found.mean, 1.01 * found.covariance_matrix)


def changed_since_fitting():
    model = MultiOutputRegressor(regressor()).fit(POINTS, TARGETS)
    plain = model.estimators_[1].predict
    model.estimators_[1].predict = lambda x, return_std=False: (
        (plain(x), 2 * plain(x, True)[1]) if return_std else plain(x)
    )
    return model


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("make", "options", "cause"),
    [
        (lambda: answering(lambda found, x: found + 0.003), {}, r"At \(.*\) its mean is .* forward that does more"),
        (lambda: answering(wider), {}, "its standard deviation is"),
        (lambda: answering(lambda found, x: found * 2 if x.max() > 8 else found), {"queries": [[9, 0, 0]]}, "its mean"),
        (lambda: answering(lambda found, x: 1 / 0), {}, "fails when it is asked .*ZeroDivisionError"),
        (changed_since_fitting, {}, "its standard deviation is"),
        (lambda: botorch.models.SingleTaskGP(X, Y, outcome_transform=transforms.Log()), {}, "outcome transform Log"),
        (
            lambda: botorch.models.SingleTaskGP(X, Y, input_transform=transforms.Warp(3, [0])),
            {},
            "input transform Warp",
        ),
        (
            lambda: by_column(("passthrough", [0]), (StandardScaler(), [0])).fit(TABLE, TARGETS),
            {},
            "one column .* twice",
        ),
        (lambda: by_column((FunctionTransformer(np.exp), [1])).fit(TABLE, TARGETS), {}, "step FunctionTransformer"),
        (lambda: GridSearchCV(regressor(), {}, cv=2, refit=False).fit(TABLE, TARGETS), {}, "refit=True"),
        (lambda: regressor().fit(TABLE, TARGETS), {"queries": ASKED.add_prefix("a_")}, "must have one named 'speed'"),
        (lambda: [regressor().fit(each, TARGETS) for each in (TABLE, TABLE.add_prefix("a_"))], {}, "the same table"),
    ],
)
def test_what_would_not_answer_as_the_model_does_is_refused(make, options, cause):
    with pytest.raises(gpmpc.GpmpcError, match=cause):
        gpmpc.compress(make(), 0.01 * (cause != "its standard deviation is"), **options)


def test_a_difference_within_a_fifth_of_the_budget_passes():
    assert gpmpc.compress(answering(lambda found, x: found + 0.015), 0.1, queries=QUERIES / 9).error <= 0.08
