"""The benchmark suite's problems, the form in which its peers get them, and its scoring. No speed is asserted."""

import runpy
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

from gpmpc_codegen.general.simulation.evaluating import Plan
from gpmpc_codegen.ocp.ocp import statements_of

SUITE = Path(__file__).parents[2] / "benchmarks" / "suite"


@pytest.fixture
def module(monkeypatch):
    monkeypatch.syspath_prepend(SUITE)
    return import_module


def plan(first, later=0.0):
    """With one input, whose range is 10."""
    return Plan(np.zeros((1, 3, 1)), np.array([[[first], [later]]]), np.zeros((3, 1)), np.ones(1))


def test_every_problem_can_be_stated_and_the_suite_is_as_wide_as_it_claims(module):
    script = runpy.run_path(str(SUITE / "run.py"))
    problems = {name: statements_of(make()).problem() for name, make in script["PROBLEMS"].items()}
    held_out = [statements_of(make()).problem() for make in script["HELD_OUT"].values()]
    assert len(problems) >= 10 and len(held_out) == 3
    assert all(len(each.scenarios) == 1 for each in (*problems.values(), *held_out))
    assert {2, 21} <= {len(each.is_discrete) for each in problems.values()}
    assert len({(bool(each.learned), bool(each.modes)) for each in problems.values()}) == 4


def test_the_quadrotor_has_the_matrices_of_tinympcs_example(module):
    A, B = module("linear_problems").crazyflie(0.05)
    # That example prints seven decimals.
    assert A[0, [4, 6, 10]] == pytest.approx([0.024525, 0.05, 0.0002044], abs=1e-7)
    assert B[8:, 0] == pytest.approx([0.2102143, -13.7677303, -13.8353509, 0.9873856], abs=1e-7)


def test_the_scoring_catches_a_planted_wrong_answer(module):
    scoring = module("scoring")
    best, right, wrong = plan(1.0), plan(1.05), plan(1.2)
    judge = scoring.Judge(np.array([10.0]), optimum=lambda _: best, exact_iteration=lambda _: best)
    for error in (lambda each: judge.of_solution(each, best), lambda each: judge.of_iteration(each, best, best)):
        assert error(right) <= scoring.TOLERANCE < error(wrong)
        assert error(None) == error(plan(np.nan)) == np.inf
    errors = [judge.of_solution(each, best) for each in (right, wrong, None)]
    assert module("racing").summary([1, 2, 3], errors, is_ours=True)["missed"] == 2


def test_the_scoring_allows_another_optimum_and_the_lag_of_an_exact_iteration(module):
    scoring = module("scoring")
    best, other = plan(1.0), plan(-3.0, 4.0)
    judge = scoring.Judge(np.array([10.0]), optimum=lambda _: other, exact_iteration=lambda _: plan(2.0))
    assert judge.of_solution(other, best) == 0
    assert judge.of_solution(plan(-2.5, 4.0), best) > scoring.TOLERANCE
    assert judge.of_iteration(plan(2.05), best, best) <= scoring.TOLERANCE < judge.of_iteration(plan(2.2), best, best)


def test_a_right_first_input_does_not_make_a_nonlinear_plan_converged(module):
    best, unfinished, judge = plan(1.0), plan(1.0, 4.0), module("scoring").Judge
    assert judge(np.array([10.0]), optimum=lambda _: best).of_solution(unfinished, best) == np.inf
    assert judge(np.array([10.0])).of_solution(unfinished, best) == 0


def test_only_a_peer_is_spared_the_time_of_a_step_that_it_missed(module):
    worst = [module("racing").summary([1, 9], [0, 0.5], is_ours)["worst"] for is_ours in (True, False)]
    assert worst == [9, 1]
