"""The suite's problems by name. Each function returns a `gpmpc.Ocp` with one scenario."""

import runpy
import tomllib
from functools import partial

import linear_problems
import nonlinear_problems

import gpmpc_codegen as gpmpc
from gpmpc_codegen.ocp.ocp import statements_of
from gpmpc_codegen.resources import EXAMPLES


def shipped(example, scenario):
    """One of the examples, which credit their own sources, with only the named scenario."""
    timing = tomllib.loads((EXAMPLES / example / "gpmpc.toml").read_text())["controller"]
    ocp = gpmpc.Ocp(timing["horizon"], timing["period"])
    runpy.run_path(str(EXAMPLES / example / "problem.py"))["define"](ocp)
    scenarios = statements_of(ocp).scenarios
    scenarios[:] = [each for each in scenarios if each.name == scenario]
    return ocp


PROBLEMS = {
    "van-der-pol": nonlinear_problems.van_der_pol,
    "stirred-tank": nonlinear_problems.stirred_tank,
    "cart-pole": partial(shipped, "cart-pole", "swing up"),
    "race-car": nonlinear_problems.race_car,
    "chain-9": partial(nonlinear_problems.chain, free_masses=1),
    "chain-21": partial(nonlinear_problems.chain, free_masses=3),
    "quadrotor": linear_problems.quadrotor,
    "oscillating-masses": linear_problems.oscillating_masses,
    "learned-pendulum": partial(shipped, "learned-pendulum", "raise"),
    "cut-in": partial(shipped, "cut-in", "exits"),
    "uncertain-reactor": nonlinear_problems.uncertain_reactor,
}
