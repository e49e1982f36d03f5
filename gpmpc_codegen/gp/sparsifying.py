"""A GP on few inducing points, whose mean and standard deviation stay within a budget of the original's.

Points are taken greedily where the error is worst, among many probes. The mean is then a least-squares fit to the
original's at the probes, and the covariance at the inducing points is the original's own. The search ends only when
probes that it has never seen also meet the budget. Later points make some earlier ones needless, so backward
elimination then takes from the mean those that it can do without.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import cholesky, qr, solve, solve_triangular

from gpmpc_codegen.arrays import Array, Indices, evenly_chosen
from gpmpc_codegen.gp.fitted import FittedGp
from gpmpc_codegen.gp.region import PROBES, Region

SPARE_SHARE = 0.2  # of the budget: for the original's own rounding, and for queries worse than all of the probes

_WITH_VARIANCE = 1500  # of the probes in a draw. The original's variance takes the square of its size for each.
_FITTED_SHARE = 0.6  # of the budget
_MOST_DRAWS = 5
_GROWTH = 0.08  # of the inducing set, between two fits
_SHRINKING = 0.9  # of the variance's part of it
_PRUNING = 0.02  # of the inducing set, between two checks of the mean
_LEAST_PRUNED = 8  # points between two checks: the C skips them in blocks of so many
_CANDIDATES = 1500
_SPANNED = 1e-10  # a probe of whose prior variance no more than this share is left would only add rounding errors


@dataclass(frozen=True, eq=False)
class Sparse:
    gp: FittedGp
    error: float  # the largest on unseen probes
    within_budget: bool


def sparsified(gp: FittedGp, budget: float, region: Region, most_points: int) -> Sparse:
    """The GP stays as it is, if no fewer points will do and it has no more than `most_points` itself."""
    fits, most = len(gp.points) <= most_points, min(most_points, len(gp.points) - 1)
    found = Sparse(gp, 0.0 if fits else np.inf, fits)
    if budget <= 0 or most < 1:
        return found
    draw, inputs = region.drawing(), region.inputs
    basis = _Basis(gp, _Probes.of(gp, np.vstack([draw(), inputs[evenly_chosen(len(inputs), PROBES)]])), budget)
    for _ in range(_MOST_DRAWS):
        has_met = basis.grow(most)
        if not basis.chosen or (fits and not has_met):
            break
        sparse, unseen = basis.posterior(), _Probes.of(gp, draw())
        error = unseen.error_of(sparse)
        if has_met and error <= (1 - SPARE_SHARE) * budget:
            pruned = basis.pruned(sparse)
            if pruned is not None and (larger := unseen.error_of(pruned)) <= (1 - SPARE_SHARE) * budget:
                return Sparse(pruned, larger, True)
            return Sparse(sparse, error, True)
        found = found if fits else Sparse(sparse, error, False)
        if not has_met:
            break
        basis.include(unseen)
    return found


def _with_unweighted_first(gp: FittedGp) -> FittedGp:
    """The same GP. The variance then rests on the first points, and the mean on the last. Those of neither go."""
    assert gp.spread is not None
    weighted, count = np.count_nonzero(gp.weights, axis=1) > 0, len(gp.spread)
    order = np.concatenate([np.flatnonzero(~weighted[:count]), np.flatnonzero(weighted)])
    rotation, upper = qr(gp.root[order].T, mode="economic")
    spread = rotation[:count, :count].T @ gp.spread
    return replace(gp, points=gp.points[order], weights=gp.weights[order], root=upper.T, spread=spread)


@dataclass(frozen=True, eq=False)
class _Probes:
    at: Array
    mean: Array
    known: Indices  # those that have a deviation
    deviation: Array

    @staticmethod
    def of(gp: FittedGp, at: Array) -> "_Probes":
        return _Probes(at, gp.mean(at), np.arange(_WITH_VARIANCE), np.sqrt(gp.variance(at[:_WITH_VARIANCE])))

    def error_of(self, gp: FittedGp) -> float:
        return float(self.misses(gp.mean(self.at), gp.variance(self.at[self.known])).max())

    def misses(self, mean: Array, variance: Array | None) -> Array:
        found = np.abs(mean - self.mean).max(axis=1)
        if variance is not None:
            found[self.known] = np.maximum(found[self.known], np.abs(np.sqrt(variance) - self.deviation).max(axis=1))
        return found


class _Basis:
    """The kernel's functions at the chosen probes, made orthonormal in the kernel's own space.

    `features` holds their values at all probes, so its rows at the chosen ones are the Cholesky factor there.
    """

    def __init__(self, gp: FittedGp, probes: _Probes, budget: float) -> None:
        self._gp, self._probes, self._budget = gp, probes, budget
        self.chosen: list[int] = []
        self._features = np.zeros((len(probes.at), 0))
        self._gram = np.zeros((0, 0))
        self._whitened = np.zeros((len(gp.points), 0))  # the functions, as the original's data see them

    def grow(self, most: int) -> bool:
        """Returns whether the budget was met."""
        while (misses := self._misses()) is not None:
            count = min(max(round(_GROWTH * len(self.chosen)), 1), most - len(self.chosen))
            if not self._add(misses + 1e-6 * self._budget, count):
                return False
        return True

    def include(self, more: _Probes) -> None:
        old, points = self._probes, self._probes.at[self.chosen]
        features = solve_triangular(self._root, self._gp.kernel(points, more.at), lower=True).T
        self._features, self._gram = np.vstack([self._features, features]), self._gram + features.T @ features
        known = np.concatenate([old.known, len(old.at) + more.known])
        at, mean, deviation = (
            np.vstack([getattr(part, name) for part in (old, more)]) for name in ("at", "mean", "deviation")
        )
        self._probes = _Probes(at, mean, known, deviation)

    def posterior(self) -> FittedGp:
        """The variance costs the square of its points, so it gets no more of them than it needs."""
        count, explained = len(self.chosen), self._explained()
        while (fewer := int(_SHRINKING * count)) and self._deviation_misses(explained[:fewer, :fewer]) is None:
            count = fewer
        shares, directions = np.linalg.eigh(np.eye(count) - explained[:count, :count])
        return replace(
            self._gp,
            points=self._probes.at[self.chosen],
            root=self._root,
            weights=solve_triangular(self._root.T, self._coefficients()),
            spread=directions * np.sqrt(np.maximum(shares, 0.0)),
            data=None,
        )

    def pruned(self, sparse: FittedGp) -> FittedGp | None:
        """`posterior()` with as many weights at zero as the budget allows, or None if too few can be.

        The weights are `solving @ reduced`. Fitting again without one of them projects its row out of `solving`, and
        adds the weight's square over that row's to the sum of squared errors. The one that adds least goes first.
        """
        gp, probes, count = self._gp, self._probes, len(self.chosen)
        gram, wanted = self._normal_equations()
        whitening = solve_triangular(cholesky(gram), np.eye(count))
        solving, reduced = solve_triangular(sparse.root.T, whitening), whitening.T @ wanted
        kept, found, step = np.ones(count, bool), None, max(round(_PRUNING * count), _LEAST_PRUNED)
        for _ in range((count - 1) // step):
            for _ in range(step):
                sizes = np.einsum("ij,ij->i", solving, solving)
                least = np.flatnonzero(kept)[np.argmin(np.sum((solving @ reduced)[kept] ** 2, axis=1) / sizes[kept])]
                solving -= np.outer(solving @ solving[least], solving[least] / sizes[least])
                solving[least], kept[least] = 0.0, False
            weights = solving @ reduced
            mean = gp.trend(probes.at) + gp.scales * (self._features @ (sparse.root.T @ weights))
            if not probes.misses(mean, None).max() <= _FITTED_SHARE * self._budget:
                break
            found = weights
        return None if found is None else _with_unweighted_first(replace(sparse, weights=found))

    @property
    def _root(self) -> Array:
        return np.tril(self._features[self.chosen])

    def _normal_equations(self) -> tuple[Array, Array]:
        """Least squares, with the prior as a ridge, as if the probes had a noise of a hundredth of the budget."""
        gp, probes = self._gp, self._probes
        noise = max((0.01 * self._budget / gp.scales.max()) ** 2, 1e-14 * np.trace(self._gram))
        wanted = self._features.T @ ((probes.mean - gp.trend(probes.at)) / gp.scales)
        return self._gram + noise * np.eye(len(self._gram)), wanted

    def _coefficients(self) -> Array:
        gram, wanted = self._normal_equations()
        return solve(gram, wanted, assume_a="pos") if self.chosen else wanted

    def _explained(self) -> Array:
        left = self._whitened[:0] if self._gp.spread is None else self._gp.spread.T @ self._whitened
        return self._whitened.T @ self._whitened - left.T @ left

    def _misses(self) -> Array | None:
        """Where more points would help, or None if the budget is met.

        The mean nearly always takes more points than the deviation, so that is looked at only afterwards.
        """
        gp, probes, allowed = self._gp, self._probes, _FITTED_SHARE * self._budget
        trend = gp.trend(probes.at)
        mean = trend + gp.scales * (self._features @ self._coefficients())
        if not self.chosen:
            return probes.misses(mean, None)
        if probes.misses(mean, None).max() > allowed:
            # Those of the interpolant, since they vanish at the chosen points, where another would be of little use.
            through = solve_triangular(self._root, (probes.mean - trend)[self.chosen], lower=True)
            return probes.misses(trend + self._features @ through, None)
        return self._deviation_misses(self._explained())

    def _deviation_misses(self, explained: Array) -> Array | None:
        """On as many of the first points as `explained` has rows."""
        gp, probes = self._gp, self._probes
        features = self._features[probes.known, : len(explained)]
        variance = gp.kernel.diagonal(probes.at[probes.known]) - np.sum(features @ explained * features, axis=1)
        misses = probes.misses(probes.mean, np.maximum(variance, 0.0)[:, None] * gp.scales**2)
        return misses if misses.max() > _FITTED_SHARE * self._budget else None

    def _add(self, misses: Array, count: int) -> bool:
        """The worst probes. Each makes those near it count for less, by what it explains of their variance."""
        kernel, at, features = self._gp.kernel.smooth, self._probes.at, self._features
        prior = kernel.diagonal(at)
        left = prior - np.einsum("ij,ij->i", features, features)
        usable = np.flatnonzero(left > _SPANNED * prior)
        among = usable[np.argsort(-misses[usable], kind="stable")[:_CANDIDATES]]
        candidates, remaining, columns, picked = features[among], left[among], np.zeros((len(among), count)), []
        for number in range(count):
            worth = np.where(remaining > _SPANNED * prior[among], misses[among] ** 2 * remaining / left[among], 0.0)
            if not worth.any():
                break
            best = int(np.argmax(worth))
            covariance = (
                kernel(at[among], at[among[[best]]])[:, 0] - candidates @ candidates[best] - columns @ columns[best]
            )
            columns[:, number] = covariance / np.sqrt(remaining[best])
            remaining = remaining - columns[:, number] ** 2
            picked.append(best)
        if not picked:
            return False
        root, new = np.tril(columns[picked, : len(picked)]), among[picked]
        fresh = solve_triangular(root, kernel(at[new], at) - candidates[picked] @ features.T, lower=True).T
        seen = solve_triangular(
            root, self._gp.whitened(at[new]).T - candidates[picked] @ self._whitened.T, lower=True
        ).T
        across = features.T @ fresh
        self._gram = np.block([[self._gram, across], [across.T, fresh.T @ fresh]])
        self._features, self._whitened = np.hstack([features, fresh]), np.hstack([self._whitened, seen])
        self.chosen += new.tolist()
        return True
