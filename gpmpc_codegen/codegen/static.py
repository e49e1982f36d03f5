"""The static backend: a solver that is specialised to one problem, with no heap and no library."""

from dataclasses import dataclass

from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.ocp.limits import MOST_CONDENSED_INPUTS
from gpmpc_codegen.ocp.linearising import inequalities
from gpmpc_codegen.ocp.riccati import Riccati, riccati
from gpmpc_codegen.ocp.stages import Constraint, StageOcp
from gpmpc_codegen.project.settings import SolverSettings


@dataclass(frozen=True)
class Tuning:
    """In the problem's natural units, or else in those of `gpmpc_scaling.c`. The templates explain each."""

    tolerance: float  # on complementarity
    precision: float  # to which the inequalities are met
    largest_hessian: float
    first_hessian: float
    first_barrier: float = 10.0
    first_gap: float = 0.1
    guesses: int = 12
    refinements: int = 3
    # Only a solver that scales its problem reads the rest.
    small_step: float = 0.0
    least_pivot: float = 0.0
    least_unit: float = 0.0
    least_variance: float = 0.0
    flattest: float = 0.0
    elastic: float = 0.0
    tiny: float = 0.0


# By `single`.
_NATURAL = {True: Tuning(1e-6, 1e-5, 1e6, 1e6), False: Tuning(1e-7, 1e-7, 1e9, 1e8)}
_SCALED = {
    True: Tuning(
        tolerance=1e-7,
        precision=1e-5,
        largest_hessian=1e5,
        first_hessian=1e4,
        small_step=1e-3,
        least_pivot=1e-6,
        least_unit=3e-3,
        least_variance=1e-4,
        flattest=1e-8,
        elastic=1e2,
        tiny=1e-20,
        first_barrier=1.0,
        first_gap=1.0,
        guesses=14,
        refinements=4,
    ),
    False: Tuning(
        tolerance=1e-12,
        precision=1e-8,
        largest_hessian=1e10,
        first_hessian=1e10,
        small_step=1e-3,
        least_pivot=1e-14,
        least_unit=1e-5,
        least_variance=1e-8,
        flattest=1e-14,
        elastic=1e5,
        tiny=1e-60,
        first_barrier=1.0,
        first_gap=1.0,
        guesses=14,
        refinements=4,
    ),
}


@dataclass(frozen=True, eq=False)
class StaticSolver:
    """Its kernels, and what its templates need to know."""

    riccati: Riccati
    scales: bool  # each quadratic program, at run time
    inequalities: list[Constraint]
    soft: int  # how many come first, and have slacks
    input_bounds: int  # the index of the first
    tolerance: float
    max_iterations: int
    tuning: Tuning
    has_tree: bool
    condensed: int  # the shared inputs, where the modes respond to them differently
    kept_every: int = 4  # stages: a cost-to-go is kept, from which the Riccati recursion can start again

    @property
    def sizes(self) -> dict[str, int]:
        return self.riccati.sizes

    @property
    def is_dense(self) -> bool:
        return self.riccati.is_dense

    @property
    def layers(self) -> list[str]:
        parts = {
            "scaling": self.scales,
            "natural": not self.scales,
            "dense": self.is_dense,
            "tree": self.has_tree,
            "condensing": self.condensed,
        }
        return ["solver/static", *(f"solver/{name}" for name, is_needed in parts.items() if is_needed)]

    @property
    def l1_penalties(self) -> list[float]:
        return [each.l1_penalty for each in self.inequalities[: self.soft]]

    @property
    def l2_penalties(self) -> list[float]:
        return [each.l2_penalty for each in self.inequalities[: self.soft]]

    @property
    def has_equalities(self) -> bool:
        return any(each.opens_equality for each in self.inequalities)

    @property
    def has_soft(self) -> bool:
        """A constraint has a penalty of its own."""
        return any(each.is_soft for each in self.inequalities)

    @property
    def binds_at_once(self) -> bool:
        """Something besides the input's bounds constrains the first stage."""
        return any(each.applies(0) for each in self.inequalities[: self.input_bounds])


def static_solver(ocp: StageOcp, settings: SolverSettings, single: bool) -> StaticSolver:
    """In natural units, the soft constraints must come first. Otherwise each must be one-sided, and all get slacks."""
    scales, listed = not ocp.has_natural_units, inequalities(ocp)
    tuning = (_SCALED if scales else _NATURAL)[single]
    _, control, parameters = ocp.symbols()
    input_bounds = len(listed) - sum(len(ocp.bound_margins(each, control, parameters)) for each in ocp.input_bounds)
    return StaticSolver(
        riccati=riccati(ocp),
        scales=scales,
        inequalities=listed,
        soft=input_bounds if scales else sum(each.is_soft for each in listed),
        input_bounds=input_bounds,
        tolerance=(settings.tolerance or tuning.tolerance) / (1.0 if scales else ocp.period),
        max_iterations=settings.max_iterations,
        tuning=tuning,
        has_tree=ocp.tree is not None,
        condensed=_condensed(ocp),
    )


def _condensed(ocp: StageOcp) -> int:
    if not ocp.tree or ocp.tree.responds_alike:
        return 0
    if (count := ocp.tree.shared_steps * len(ocp.inputs)) > MOST_CONDENSED_INPUTS:
        raise GpmpcError(
            f"The modes respond differently to the inputs, and share {count} of them over {ocp.tree.shared_steps} "
            f"steps. {MOST_CONDENSED_INPUTS} is the most. Give problem.modes shared_steps="
            f"{MOST_CONDENSED_INPUTS // len(ocp.inputs)} or fewer."
        )
    return count
