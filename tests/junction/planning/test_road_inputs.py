"""The inputs max_braking and sight, as far as they go without the planner."""

import math
import re
from dataclasses import replace

import numpy as np
import pytest

import gpmpc_codegen as gpmpc
from gpmpc_codegen import Conflict, Ego, GpmpcError
from gpmpc_codegen.interface.layout import pack, unpack
from gpmpc_codegen.junction.interface import approach_identifiers, interface_of
from gpmpc_codegen.junction.runtime.controller import Controller, Probe
from gpmpc_codegen.junction.runtime.interface import BEHAVIOURS, Request, StepInputs, numeric_id
from gpmpc_codegen.junction.runtime.pil import _reply_of
from gpmpc_codegen.junction.traffic.closed_loop import ego_on_route
from gpmpc_codegen.junction.verification.against_reference import Judge
from gpmpc_codegen.junction.verification.equivalence import MISMATCH, output_error, report_error
from gpmpc_codegen.junction.verification.runs import record
from gpmpc_codegen.runtime.pil import PilReply

FULL_VIEW = 1e9  # m, as C holds it
NOWHERE = Ego(*[math.nan] * 5)


@pytest.fixture
def build(crossroads):
    return crossroads.on_host("static", "float32")


@pytest.fixture
def ego(crossroads):
    return ego_on_route(crossroads.design, 0.0, 8.0)


def taken(controller):
    """What the planner is given."""
    request = controller._state.run.request
    return request.max_braking, dict(zip(controller.approaches, request.sight, strict=True))


def test_the_header_and_the_manifest_name_the_approaches_in_one_order(crossroads, build):
    defined = re.findall(r"#define GPMPC_APPROACH_(\w+) (\d)", (build.folder / "include/gpmpc.h").read_text())
    with gpmpc.load_controller(build.folder) as controller:
        assert controller.approaches == crossroads.design.approaches == ("east", "north", "south", "west")
    assert defined == [("EAST", "0"), ("NORTH", "1"), ("SOUTH", "2"), ("WEST", "3")]


def test_names_that_would_be_spelt_alike_go_by_their_indices():
    assert approach_identifiers(["Main St.", "*/"]) == {"Main St.": "Main_St_", "*/": "__"}
    assert approach_identifiers(["a-b", "A b", "c"]) == {"a-b": "0", "A b": "1", "c": "2"}


def test_the_braking_limit_only_lowers_the_cars_and_a_malformed_one_leaves_the_last(build, ego):
    steps = [(math.nan, 6), (2, 2), (0.49, 2), (math.inf, 2), (-3, 2), (0, 2), (50, 6), (0.5, 0.5), (None, 6), (1, 1)]
    with Controller(build) as controller:
        for given, expected in steps:
            is_valid = controller.step(ego, max_braking=given).status != "invalid_input"
            assert (taken(controller)[0], is_valid) == (expected, given is None or 0.5 <= given <= 100)
        controller.reset()
        controller.step(ego, max_braking=math.nan)
        assert taken(controller)[0] == 6


@pytest.mark.parametrize(("given", "expected"), [(25, 25), (0, 0), (math.inf, FULL_VIEW), (math.nan, 0), (-1, 0)])
def test_a_malformed_sight_is_none_and_other_approaches_are_in_full_view(build, ego, given, expected):
    with Probe(build) as controller:
        in_full_view = dict.fromkeys(controller.approaches, FULL_VIEW)
        assert (controller.step(ego, sight={"west": given}).status != "invalid_input") == (given >= 0)
        assert taken(controller)[1] == in_full_view | {"west": expected}
        controller.step(ego, max_braking=1, sight={"west": given})
        controller.take(StepInputs(ego), publicly=True)  # by gpmpc_step
        assert taken(controller) == (6, in_full_view)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"sight": {"wets": 25}}, "no approach 'wets'. Did you mean 'west'"),
        ({"sight": 25}, "Give metres by approach"),
        ({"sight": {"west": None}}, "Give metres by approach"),
        ({"max_braking": "snow"}, "Give a number"),
    ],
)
def test_a_wrong_keyword_is_refused_with_its_cure(build, ego, keywords, words):
    with Controller(build) as controller, pytest.raises(GpmpcError, match=words):
        controller.step(ego, **keywords)


def test_a_build_whose_manifest_names_no_approaches_drives_and_refuses_both(build, ego):
    older = replace(build, manifest={key: value for key, value in build.manifest.items() if key != "approaches"})
    with Controller(older) as controller:
        assert controller.step(ego, set_speed=5.0).plan is not None
        for keywords in ({"max_braking": 2.0}, {"sight": {"west": 25.0}}):
            with pytest.raises(GpmpcError, match="older than max_braking and sight"):
                controller.step(ego, **keywords)


def test_a_fallback_keeps_within_the_limit_although_float32_rounds_it_up(build, ego):
    limit = 0.2 * 9.81
    assert float(np.float32(limit)) > limit
    with Controller(build) as controller:
        assert controller.step(NOWHERE).acceleration < -limit
        assert controller.step(NOWHERE, max_braking=limit).acceleration == -limit
        controller.step(ego)
        assert min(controller.step(NOWHERE, max_braking=limit).acceleration for _ in range(30)) >= -limit


def test_the_papers_controller_is_bounded_too_and_verify_catches_one_that_is_not(paper):
    design, build = paper.design, paper.build("host", "static")
    steps = [
        StepInputs(ego_on_route(design, 0.0), request=Request(set_speed=0.0, max_braking=each)) for each in (1, -1)
    ]
    judge = Judge(design, heeds_budget=True)
    with Probe(build) as controller:
        run = record("", design, steps, controller)
    assert [(each.acceleration, each.planned_commands[:, 0].min()) for each in run.outputs] == [(-1, -1)] * 2
    assert judge.errors(run).outputs < 1e-9  # rounding
    run.outputs[1] = replace(run.outputs[1], acceleration=-design.settings.ego.max_braking)
    assert judge.errors(run).outputs > 1


@pytest.mark.parametrize("road_user", ["van", None])
def test_a_behaviour_or_a_conflict_that_differs_is_noticed(crossroads, build, ego, road_user):
    struct, conflict = interface_of(crossroads.design).output, Conflict(road_user, 30.0, 38.0, -1.5)
    with Probe(build) as controller:
        output = replace(controller.step(ego), behaviour="yield", conflict=conflict)
        members = controller.members() | {"behaviour": BEHAVIOURS.index("yield"), "has_conflict": True}
    members["conflict"] = vars(conflict) | {"road_user": numeric_id(road_user or 0), "is_hidden": not road_user}
    reply = _reply_of(PilReply(0, 0, 0, unpack(struct, pack(struct, members))))
    faults = [({}, 0), ({"behaviour": "cross"}, MISMATCH), ({"conflict": None}, MISMATCH)]
    faults += [({"conflict": replace(conflict, road_user=7)}, MISMATCH)]
    faults += [
        ({"conflict": replace(conflict, **{name: getattr(conflict, name) + 0.25})}, 0.25)
        for name in ("entry", "exit", "margin")
    ]
    for fault, error in faults:
        assert (
            output_error(replace(output, **fault), output) == report_error([replace(output, **fault)], [reply]) == error
        )
