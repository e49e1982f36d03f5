"""The execution budget's measured rates, and what `build` says of that budget."""

import re

from places import CHECKOUT
from running import gpmpc_command

from gpmpc_codegen.codegen.measured_rates import RATES


def test_the_rates_bound_each_piece_of_a_problem_that_they_were_not_fitted_to(tmp_path, monkeypatch):
    """If this fails after a change to the C, run benchmarks/costs/measure.py."""
    monkeypatch.syspath_prepend(CHECKOUT / "benchmarks/costs")
    from measure import PROBLEMS, of_problem

    measured = of_problem(tmp_path, PROBLEMS + 1)
    ratios = measured.ratios(RATES)
    assert {"sweep", "guess", "barrier_step", "trial"} <= set(ratios) and max(ratios.values()) <= 1
    halved = {name: {kind: rate / 2 for kind, rate in rates.items()} for name, rates in RATES.items()}
    assert measured.ratios(halved)["sweep"] > 1


def test_build_says_where_the_budget_goes(learned_pendulum):
    printed = gpmpc_command("build", "--target", "cortex-m7", "--project", learned_pendulum.project.folder).stdout
    parts = {name: int(count.replace(",", "")) for count, name in re.findall(r"([\d,]+) \( *\d+%\) for (.*)", printed)}
    assert any("the GPs" in each for each in parts) and any("the solver" in each for each in parts)
    assert min(parts.values()) > 0 and sum(parts.values()) == learned_pendulum.build("cortex-m7").budget.bound
