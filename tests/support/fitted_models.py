"""Seeded, random GPs of every supported kind, in their own libraries, and what those libraries predict."""

import gpytorch
import numpy as np
import torch
from gpytorch import kernels as theirs
from gpytorch import variational
from sklearn import preprocessing
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process import kernels as scikit_kernels
from sklearn.pipeline import make_pipeline

SCALERS = [
    *(preprocessing.StandardScaler, preprocessing.MinMaxScaler, preprocessing.MaxAbsScaler, preprocessing.RobustScaler),
    lambda: preprocessing.StandardScaler(with_mean=False),
    lambda: preprocessing.RobustScaler(with_centering=False, with_scaling=False),
    lambda: preprocessing.MinMaxScaler((-2, 3)),
]


def samples(random, count, inputs, outputs=1, noise=0.05):
    """Training inputs, their targets, and held-out queries from the same box."""
    points, queries = random.uniform(-2, 2, (count, inputs)), random.uniform(-2, 2, (300, inputs))
    targets = np.sin(points @ random.normal(size=(inputs, outputs))) + random.normal(0, noise, (count, outputs))
    return points, targets * np.arange(1, outputs + 1) + 3, queries


def scikit_kernel(random, inputs, depth=2):
    if depth and random.random() < 0.7:
        first, second = (scikit_kernel(random, inputs, depth - 1) for _ in range(2))
        return [first + second, first * second, first + scikit_kernels.WhiteKernel(0.1) * second][random.integers(3)]
    lengths = random.uniform(0.8, 3, inputs if random.random() < 0.5 else None)
    options = [
        *(scikit_kernels.RBF(lengths), scikit_kernels.RationalQuadratic(np.mean(lengths), 10 ** random.uniform(-1, 5))),
        *(scikit_kernels.Matern(lengths, nu=nu) for nu in (0.5, 1.5, 2.5, np.inf)),
        *(0.2 * scikit_kernels.DotProduct(random.uniform(0.1, 2)), (0.2 * scikit_kernels.DotProduct()) ** 2),
    ]
    return random.uniform(0.3, 2) * options[random.integers(len(options))]


def scikit_model(random, points, targets):
    kernel = scikit_kernel(random, points.shape[1]) + scikit_kernels.WhiteKernel(random.uniform(0.001, 0.1))
    alpha = random.uniform(0.001, 0.1, len(points) if random.random() < 0.5 else None)
    regressor = GaussianProcessRegressor(kernel, alpha=alpha, normalize_y=random.random() < 0.5, optimizer=None)
    scalers = [SCALERS[index]() for index in random.integers(len(SCALERS), size=random.integers(3))]
    return (make_pipeline(*scalers, regressor) if scalers else regressor).fit(points, targets)


def scikit_predictions(model, queries):
    mean, deviation = model.predict(queries, return_std=True)
    return mean.reshape(len(queries), -1), deviation.reshape(len(queries), -1) ** 2


def torch_kernel(random, inputs, batch, depth=2):
    if depth and random.random() < 0.6:
        first, second = (torch_kernel(random, inputs, batch, depth - 1) for _ in range(2))
        joined = first + second if random.random() < 0.5 else first * second
        is_scaled = random.random() < 0.3 and not batch  # GPyTorch itself fails to scale some products in a batch
        return theirs.ScaleKernel(joined, batch_shape=batch) if is_scaled else joined
    active = tuple(random.permutation(inputs)[: random.integers(1, inputs + 1)].tolist())
    common = {"batch_shape": batch, "active_dims": active if random.random() < 0.5 else None}
    lengths = common | {"ard_num_dims": len(common["active_dims"] or range(inputs))}
    options = [
        *(theirs.RBFKernel(**lengths), theirs.RQKernel(**common), theirs.LinearKernel(**lengths)),
        *(theirs.MaternKernel(nu, **lengths) for nu in (0.5, 1.5, 2.5)),
        *(theirs.PolynomialKernel(2, **common), theirs.ConstantKernel(**common) + theirs.RBFKernel(**common)),
    ]
    return theirs.ScaleKernel(options[random.integers(len(options))], batch_shape=batch)


class _Prior:
    def forward(self, x):
        return gpytorch.distributions.MultivariateNormal(self.mean_module(x), self.covar_module(x))


class Exact(_Prior, gpytorch.models.ExactGP):
    pass


class ExactTasks(Exact):
    def forward(self, x):
        return gpytorch.distributions.MultitaskMultivariateNormal.from_batch_mvn(super().forward(x))


class Tasks(gpytorch.models.ExactGP):
    def forward(self, x):
        return gpytorch.distributions.MultitaskMultivariateNormal(self.mean_module(x), self.covar_module(x))


class Variational(_Prior, gpytorch.models.ApproximateGP):
    def __init__(self, strategy, belief, points, outputs):
        # Unwhitened and untrained, on points that nearly coincide, it would have variances in the thousands.
        jitter = 1e-3 if strategy is variational.UnwhitenedVariationalStrategy else None
        start = belief(len(points), batch_shape=torch.Size([outputs] * (outputs > 1)))
        built = strategy(self, points, start, jitter_val=jitter)
        super().__init__(variational.IndependentMultitaskVariationalStrategy(built, outputs) if outputs > 1 else built)


def torch_model(random, points, targets, kind):
    torch.manual_seed(int(random.integers(2**31)))
    (count, inputs), outputs = points.shape, targets.shape[1]
    x, y, batch = torch.tensor(points), torch.tensor(targets), torch.Size([outputs] * (outputs > 1))
    if kind == "variational":
        strategy = random.choice([variational.VariationalStrategy, variational.UnwhitenedVariationalStrategy])
        belief = random.choice(
            [variational.CholeskyVariationalDistribution, variational.MeanFieldVariationalDistribution]
        )
        model = Variational(strategy, belief, x[:12], outputs)
    elif outputs > 1:
        model = ExactTasks(x, y, gpytorch.likelihoods.MultitaskGaussianLikelihood(outputs))
    else:
        fixed = gpytorch.likelihoods.FixedNoiseGaussianLikelihood(
            torch.full([count], 0.05), learn_additional_noise=True
        )
        model = Exact(x, y[:, 0], fixed if random.random() < 0.5 else gpytorch.likelihoods.GaussianLikelihood())
    means = gpytorch.means
    options = means.ZeroMean(batch), means.ConstantMean(batch_shape=batch), means.LinearMean(inputs, batch)
    model.mean_module, model.covar_module = options[random.integers(3)], torch_kernel(random, inputs, batch)
    model = model.double()
    if kind == "variational":
        model(x)  # which initialises its belief
    with torch.no_grad():
        for name, value in model.named_parameters():
            if "variational" not in name:
                value += 0.3 * torch.randn_like(value)
            elif (
                "mean" in name or type(getattr(model, "variational_strategy", None)) is variational.VariationalStrategy
            ):
                value += 0.02 * torch.randn_like(value)
    return model.train().eval()


def torch_predictions(model, queries):
    """GPyTorch factorises each side of a product of kernels, and its usual jitter there would show in the answers."""
    jitter, tries = gpytorch.settings.cholesky_jitter(double_value=1e-12), gpytorch.settings.cholesky_max_tries(7)
    with torch.no_grad(), gpytorch.settings.fast_computations(False, False, False), jitter, tries:
        found = model(torch.tensor(queries))
        return found.mean.numpy().reshape(len(queries), -1), found.variance.numpy().reshape(len(queries), -1)
