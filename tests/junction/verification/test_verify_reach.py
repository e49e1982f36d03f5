"""`verify` reaches the code that it vouches for, says how much, and judges edits and lines by what really happens."""

import json
from dataclasses import replace

import pytest
from junction_projects import copy_project
from projects import copy_with_builds, shared_project
from running import failed_checks, gpmpc_json, plant

import gpmpc_codegen as gpmpc
from gpmpc_codegen.junction.runtime.controller import Probe
from gpmpc_codegen.junction.runtime.interface import StepInputs
from gpmpc_codegen.junction.traffic.closed_loop import ego_on_route
from gpmpc_codegen.junction.verification.empty_road import drive_empty_road
from gpmpc_codegen.verification.code_coverage import Journal, measure_coverage

LINES, SHORT_EGO = "src/gpmpc_lines.c", (r"#define EGO_LENGTH \S+", "#define EGO_LENGTH REAL(-1.5)")


@pytest.fixture(scope="session")
def signalled(controlled, tmp_path_factory):
    """On one route, across oncoming traffic, under signals, and with all rounds of encounters."""
    project = controlled("signal")
    routes = f"routes = {project.settings.ego.routes}".replace("'", '"')

    def create(folder):
        copy = copy_project(project, folder, [(routes, 'route = "west:left"'), ("encounter_rounds = 1", "")])
        assert not failed_checks(gpmpc.verify(copy.project.folder, target="cortex-m7"))

    return shared_project(tmp_path_factory, "signalled", create)


def own_copy(project, tmp_path, rounds):
    """Its verification reuses the reference's judgements."""
    return copy_with_builds(project, tmp_path / "copy", [("[verify]\n", f"[verify]\nencounter_rounds = {rounds}\n")])


@pytest.mark.long
@pytest.mark.parametrize("backend", ["static", "acados"])
def test_it_executes_nearly_all_of_a_controller_with_signals(signalled, backend):
    if backend == "static":
        result = json.loads((signalled.project.results / "verify-cortex-m7-static.json").read_text())
    else:
        result = gpmpc.verify(signalled.project.folder, backend=backend)
    assert not failed_checks(result) and result["empty_roads"][0]["through"]
    coverage = result["code_coverage"]
    assert 0.95 <= coverage["lines"] == coverage["executed"] / coverage["total"] < 1
    assert "can_take_up" in {each["function"] for each in coverage["unreached"]}  # there is no other route


def test_an_image_that_was_edited_to_run_a_red_light_is_neither_passed_nor_flashed(signalled, tmp_path):
    project = own_copy(signalled, tmp_path, rounds=1)
    plant(project.build("cortex-m7"), LINES, *SHORT_EGO)
    assert "target_scenes" in failed_checks(gpmpc.verify(project.project.folder, target="cortex-m7", search=1))
    with pytest.raises(gpmpc.GpmpcError, match="failed verify"):
        gpmpc.flash(project.project.folder, target="cortex-m7", via="uds", address="simulated", dry_run=True)


def test_faults_in_the_rules_are_caught_on_the_host(signalled, tmp_path):
    """The reference sees the one in the float64 build, and the empty road the one in the float32 build."""
    project = own_copy(signalled, tmp_path, rounds=5)
    plant(project.on_host("static", "float64"), "src/gpmpc_safety.c", r"(define DRIVERS_BRAKING) 4\.6", r"\1 1.6")
    plant(project.build("host", "static"), LINES, *SHORT_EGO)
    result = gpmpc.verify(project.project.folder, backend="static")
    assert {"problem", "single_inputs", "lines"} <= failed_checks(result)
    assert "rules.approaches.west" in result["empty_roads"][0]["disobeyed"][0]


@pytest.mark.parametrize(("control", "words"), [("signal", "at a red signal"), ("stop", "without having stopped")])
def test_the_empty_road_judges_by_the_settings_and_not_by_the_controller(crossroads, controlled, control, words):
    """This controller was built for a yield sign."""
    with Probe(crossroads.build("host", "static")) as controller:
        assert not drive_empty_road(crossroads.design, controller).faults
        (fault,) = drive_empty_road(controlled(control).design, controller).faults
    assert words in fault and "rules.approaches.south" in fault


def test_the_empty_road_says_where_an_ego_stands_for_ever(crossroads):
    class Waiting(Probe):
        def step(self, ego, vehicles, **request):
            return super().step(ego, vehicles, **request, set_speed=0.0 if ego.y > -40 else None)

    with Waiting(crossroads.build("host", "static")) as controller:
        run = drive_empty_road(crossroads.design, controller)
    assert not run.through and -40 < run.ended_at[1] < -9 and "set speed" in run.held_by


def test_an_edit_passes_only_where_the_runs_reach_it(own_short):
    project = own_short()
    build = project.build("host", "static")
    plant(build, "src/gpmpc_request.c", r"= given->stop_at_end;", r"\g<0> request->set_speed *= ONE;")
    plant(build, "src/gpmpc_fallback.c", r"/\* ", "/* A comment that\n * moves every line. ")
    plant(build, "src/gpmpc_ego.c", r"(define SWITCHING_OFFSET) \S+", r"\1 9.0")  # there is no route to switch to
    plant(build, "src/gpmpc_model.c", r"\Z", "const int32_t gpmpc_added[2] = {1, 2};\n")
    result = gpmpc.verify(project.project.folder, backend="static")
    assert failed_checks(result) == {"edits"}
    edits = [each.split(":") for each in result["code_coverage"]["unreached_edits"]]
    assert [name for name, _ in edits] == ["src/gpmpc_ego.c", "src/gpmpc_model.c"]
    assert "SWITCHING_OFFSET" in (build.folder / edits[0][0]).read_text().splitlines()[int(edits[0][1]) - 1]


def test_an_edit_that_crashes_is_reported_as_a_failure(own_short):
    project = own_short()
    crash = r"\g<0> if (!within(ego->speed, 100.0)) { __builtin_trap(); }"
    plant(project.build("host", "static"), "src/gpmpc_ego.c", r"const double x = ego->x - ORIGIN_X;", crash)
    result = gpmpc_json("verify", "--backend", "static", cwd=project.project.folder, status=1)
    assert "the controller crashed (" in result["error"]


def test_clang_counts_lines_too_and_a_missing_compiler_is_named(short):
    build, host = short.build("host", "static"), short.target("host")
    journal = Journal(Probe, [("reset", ()), ("run", (StepInputs(ego_on_route(short.design, 0.0)), True))])

    def measured(command):
        compiler = host.settings.compiler.model_copy(update={"command": command})
        computer = replace(host, settings=host.settings.model_copy(update={"compiler": compiler}))
        return measure_coverage(build, build, computer, journal, None)

    coverage = measured("clang")
    unreached = {each.function for each in coverage.unreached}
    assert 0.3 < coverage.lines < 0.8 and "gpmpc_fall_back" in unreached and "gpmpc_step" not in unreached
    missing = measured("no-such-cc")
    assert missing.lines is None and "'no-such-cc' was not found" in missing.not_measured
