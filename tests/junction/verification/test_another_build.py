"""A board that runs another build is told apart by its identity, even if its PIL messages differ."""

from dataclasses import replace

import pytest

from gpmpc_codegen.errors import CheckError
from gpmpc_codegen.junction.runtime.controller import Probe
from gpmpc_codegen.junction.traffic.closed_loop import Scenario, ego_on_route
from gpmpc_codegen.junction.verification.equivalence import record_trace
from gpmpc_codegen.junction.verification.pil import run_on_target
from gpmpc_codegen.toolchain.targets import find_target


def test_a_board_that_runs_the_cart_pole_is_named(paper, cart_pole):
    firmware, design = cart_pole.build("cortex-m7"), paper.design
    expected = replace(firmware, manifest=firmware.manifest | {"identity": "the junction's"})
    with Probe(paper.build("host", "static")) as host, pytest.raises(CheckError) as refusal:
        trace = record_trace(design, Scenario("", ego_on_route(design, 0.0, 5.0), (), 0, 2), host)
        run_on_target(find_target("cortex-m7"), expected, None, [trace], [], host, None)
    assert f"runs another build ({firmware.manifest['identity']})" in str(refusal.value)
