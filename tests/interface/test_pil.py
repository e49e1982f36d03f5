"""The PIL protocol carries a general controller's step, and says so when the other end runs another build."""

from dataclasses import replace

import numpy as np
import pytest

from gpmpc_codegen.general.controller import OcpProbe, checked_inputs
from gpmpc_codegen.general.test_vectors import first_state
from gpmpc_codegen.runtime.emulators import pil_on_emulator
from gpmpc_codegen.runtime.pil import PilError, pil_on_process
from gpmpc_codegen.toolchain.targets import find_target


@pytest.mark.parametrize("target", ["host", "cortex-m7"])
def test_a_step_by_the_protocol_equals_one_through_cffi(cart_pole, target):
    interface, start = cart_pole.design.interface, first_state(cart_pole.problem)
    host = cart_pole.on_host("static", "float32")
    build = host if target == "host" else cart_pole.build(target)
    tuned = {each.name: 0.9 * each.upper[0] for each in cart_pole.problem.parameters}
    steps = [(start, None), (start, tuned), (dict.fromkeys(start, np.nan), None), (start, None)]
    with (
        pil_on_process([str(build.image)]) if build.hosted else pil_on_emulator(find_target(target), build) as client,
        OcpProbe(host, build.budget) as probe,
    ):
        client.connect()
        assert client.identity()[0] == build.manifest["identity"]
        for step in steps:
            reply, expected = client.take(interface, given := checked_inputs(interface, *step)), probe.take(given)
            del expected["plan"], expected["planned_commands"]
            np.testing.assert_equal(reply.output, expected)
            assert reply.ticks > 0 and reply.spent == probe.spent
        with pytest.raises(PilError, match="other outputs than this build has"):
            client.take(replace(interface, output=interface.inputs), given)
