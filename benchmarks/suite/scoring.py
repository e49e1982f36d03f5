"""Equal accuracy: each first input must be within 1% of its range of the right answer.

The right answer is IPOPT's optimum. A nonlinear problem may have several, and any will do. A real-time iteration is
not asked for the optimum, but for one Gauss-Newton iteration from its own last plan. So it may be as far from the
optimum as that iteration is when solved exactly, and 1% further.

On a nonlinear problem, a plan counts as converged only if all its inputs are within 10% of an optimum's. A first input
that lies on its bound is right long before the plan is, and the real-time iterations that follow start from that plan.
"""

import numpy as np

TOLERANCE = 0.01
_CONVERGED = 0.1  # the share of its range within which every input of a plan lies


class Judge:
    """`optimum` and `exact_iteration` each take a guess, and return a plan or None. A linear problem needs neither."""

    def __init__(self, spans, optimum=None, exact_iteration=None):
        self._spans, self._optimum, self._exact_iteration = spans, optimum, exact_iteration
        self._optima = {}

    def distance(self, plan, best):
        """Of each first input, as a share of its range."""
        return np.abs(plan.command - best.command) / self._spans

    def of_iteration(self, plan, guess, best):
        """The error of a real-time iteration that began at `guess`."""
        if plan is None or not np.isfinite(plan.command).all():
            return np.inf
        errors = self.distance(plan, best)
        if errors.max() > TOLERANCE and self._exact_iteration and (exact := self._exact_iteration(guess)):
            errors = np.maximum(errors - self.distance(exact, best), 0.0)
        return float(errors.max())

    def of_solution(self, plan, best):
        """The error of a plan that is meant to be converged."""
        if plan is None or not np.isfinite(plan.command).all():
            return np.inf
        if not self._optimum:
            return float(self.distance(plan, best).max())
        known = self._optima.setdefault(best.start.tobytes(), [best])
        if not any(self._is_near(plan, each) for each in known) and (other := self._optimum(plan)):
            known.append(other)
        errors = (self.distance(plan, each).max() for each in known if self._is_near(plan, each))
        return float(min(errors, default=np.inf))

    def _is_near(self, plan, other):
        return (np.abs(plan.inputs - other.inputs)[plan.modes] / self._spans).max() < _CONVERGED
